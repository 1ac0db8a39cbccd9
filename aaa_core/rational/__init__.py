"""The bare barycentric quotient: its values, poles and zeros."""
