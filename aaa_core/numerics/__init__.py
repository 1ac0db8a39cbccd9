"""Arithmetic that knows nothing of rational functions: scaling, factorisations, norms and argument checks."""
