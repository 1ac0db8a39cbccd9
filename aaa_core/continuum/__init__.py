"""Fitting a function on a continuous set, with samples chosen on the way."""

from .fitting import aaa_continuum

__all__ = ["aaa_continuum"]
