"""A delay for each component: the factor exp(−xτ) on a rational function."""

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers


def checked_delay(delay: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Seconds for each component of a sample of this shape."""
    seconds = as_numbers(delay, "delay")
    if seconds.shape not in ((), shape):
        raise ValueError(f"delay must be one number, or shaped {shape} like one sample, not {seconds.shape}")
    if np.iscomplexobj(seconds) or not (np.isfinite(seconds) & (seconds >= 0)).all():
        raise ValueError("delay must be real, finite and not negative: no system answers before it is asked")
    return np.broadcast_to(seconds, shape).copy()


def delay_factors(x: np.ndarray, delay: ArrayLike) -> np.ndarray:
    """exp(−xτ), with the axes of the delay after those of x. Without a delay it is 1, at infinity too."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.equal(delay, 0), 1, np.exp(-np.multiply.outer(x, delay)))


def splits_by_port(delay: np.ndarray) -> bool:
    """Whether each delay of a square matrix is one at its input plus one at its output.

    Those are lossless lines at the ports, which change no singular value of S.
    """
    matrix = np.atleast_2d(delay)
    left_over = matrix - matrix[:, :1] - matrix[:1] + matrix[0, 0]
    return bool(np.abs(left_over).max() <= 8 * np.spacing(matrix.max()))
