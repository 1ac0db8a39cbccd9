"""Continuous sets, and whether a rational function has a pole in one."""

from .sets import Circle, Disk, Domain, ImaginaryAxis, Interval, checked_domain

__all__ = ["Circle", "Disk", "Domain", "ImaginaryAxis", "Interval", "checked_domain"]
