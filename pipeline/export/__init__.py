"""Fits in forms that other programs read: tables, Touchstone files and state-space matrices."""
