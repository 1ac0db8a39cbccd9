"""Samples, in memory or a piece at a time, and the error of a model on them."""
