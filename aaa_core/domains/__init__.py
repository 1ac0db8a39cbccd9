"""Continuous sets: keeping poles out of them, and fitting a function on one."""

from .sets import Circle, Disk, Domain, ImaginaryAxis, Interval, checked_domain

__all__ = ["Circle", "Disk", "Domain", "ImaginaryAxis", "Interval", "checked_domain"]
