"""Passive models of S, Z and Y parameters.

`activity` judges the data, and `enforcement` scales it and certifies the result. `search` chooses among sets
of poles. On each set the best passive model is a convex problem, posed in `fixed_poles`. `lagrangian` solves
the easy and the large ones, and `interior` the rest, moving the poles as it goes. `pins` holds the values
that none of them may change.
"""

from .activity import check_data
from .enforcement import Enforced
from .start import made_passive

__all__ = ["Enforced", "check_data", "made_passive"]
