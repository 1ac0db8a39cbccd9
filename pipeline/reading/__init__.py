"""Stored fits as arrays and tables."""
