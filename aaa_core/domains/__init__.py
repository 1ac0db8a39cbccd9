"""Continuous sets: keeping poles out of them, and fitting a function on one."""

from .continuum import aaa_continuum
from .sets import Circle, Disk, Domain, ImaginaryAxis, Interval, checked_domain

__all__ = ["Circle", "Disk", "Domain", "ImaginaryAxis", "Interval", "aaa_continuum", "checked_domain"]
