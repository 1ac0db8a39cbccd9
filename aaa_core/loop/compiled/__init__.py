"""The Numba engine. Each module here imports Numba, so the rest of the package imports them lazily."""
