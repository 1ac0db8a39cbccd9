"""Measured frequency responses: find the order, ignore the noise, return a stable real model."""

from .fitting import fit_response

__all__ = ["fit_response"]
