"""The variants of sections 7 to 10 of the paper, as pieces for the one greedy loop.

A `FitData` holds the data and says what an error is. A `Symmetry` lays out the support points, a `Space`
holds the coefficients that the symmetry and the type leave free, and `Rows` are the conditions on them.
"""

from .best_approximation import minimax
from .fit_data import remeasure
from .fitting import fit_variant
from .options import check_options

__all__ = ["check_options", "fit_variant", "minimax", "remeasure"]
