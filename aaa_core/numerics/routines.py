"""BLAS and LAPACK routines, which on small arrays take a fraction of the time of NumPy's calls."""

from functools import cache
from types import SimpleNamespace

import numpy as np


@cache
def routines_for(dtype: np.dtype) -> SimpleNamespace:
    """The routines for float64 or complex128, by their names without the prefix. Imports SciPy."""
    from scipy.linalg import get_blas_funcs, get_lapack_funcs

    blas, lapack = (
        ("axpy", "gemm", "nrm2", "scal", "trmm", "trmv", "trsm"),
        ("geev", "potrf", "potrs", "tpqrt"),
    )
    found = (*get_blas_funcs(blas, dtype=dtype), *get_lapack_funcs(lapack, dtype=dtype))
    return SimpleNamespace(**dict(zip(blas + lapack, found, strict=True)))
