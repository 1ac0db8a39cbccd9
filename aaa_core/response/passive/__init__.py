"""Passive models of S, Z and Y parameters.

`enforcement` chooses among sets of `poles`. On each set the best passive model is a convex problem, posed in
`fixed_poles` and solved by `interior` or, when it is large, by `lagrangian`.
"""

from .activity import check_data
from .enforcement import Enforced, enforce

__all__ = ["Enforced", "check_data", "enforce"]
