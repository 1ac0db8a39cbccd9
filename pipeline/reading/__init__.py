"""Stored fits as objects, arrays and tables."""
