"""Mode shapes, and the modal assurance criterion that compares them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers

# Above this MAC, two poles have one shape. It is below the usual 0.9, as a split mode's residues are rough.
SAME_SHAPE = 0.8


def shape_axes(components: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of a sample along which a shape runs. The others hold the references.

    A test has more points than references, whether the hammer roves or the sensors do. The last axis is
    one of the two, and all before it are the other.
    """
    axes = tuple(range(len(components)))
    if len(axes) < 2:
        return axes
    return axes[:-1] if math.prod(components[:-1]) >= components[-1] else axes[-1:]


def shapes_of(residues: np.ndarray) -> np.ndarray:
    """A unit vector for each of (n, ...) residues, as real as it can be and with its largest entry positive.

    A mode's residue is its shape at the points times its shape at the references, so the leading singular
    vector is the best estimate from all references.
    """
    components = residues.shape[1:]
    axes = shape_axes(components)
    points = math.prod(components[axis] for axis in axes)
    matrices = np.moveaxis(residues, [axis + 1 for axis in axes], range(1, len(axes) + 1))
    matrices = matrices.reshape(len(residues), points, math.prod(components) // points)
    shapes = np.linalg.svd(matrices.astype(complex), full_matrices=False)[0][:, :, 0]
    shapes = shapes * np.exp(-0.5j * np.angle((shapes**2).sum(axis=1, keepdims=True)))
    largest = np.take_along_axis(shapes.real, np.abs(shapes.real).argmax(axis=1, keepdims=True), axis=1)
    return shapes * np.sign(largest)


def mac(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The modal assurance criterion: 1 for shapes that are multiples of each other, 0 for orthogonal ones.

    Parameters
    ----------
    a, b : (n, points) and (m, points) array_like
        One shape a row, as `mode_shapes` gives them, or a single shape. They need not have norm 1.

    Returns
    -------
    (n, m) ndarray
        |aᴴ b|² / (|a|² |b|²), without the axis of a single shape. NaN where a shape is zero or has a NaN.

    Examples
    --------
    >>> mac([[1, 1], [1, -1]], [[2j, 2j], [0, 1]]).round(3)
    array([[1. , 0.5],
           [0. , 0.5]])
    """
    a, b = as_numbers(a, "a"), as_numbers(b, "b")
    if not (a.ndim in (1, 2) and b.ndim in (1, 2) and a.shape[-1] == b.shape[-1] > 0):
        raise ValueError(
            f"a and b must hold shapes at the same points, one a row, not {a.shape} and {b.shape}"
        )
    return np.minimum(np.abs(_unit(a).conj() @ _unit(b).T) ** 2, 1)


def _unit(shapes: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        shapes = shapes / np.abs(shapes).max(axis=-1, keepdims=True)  # so that no square overflows
        return shapes / np.linalg.norm(shapes, axis=-1, keepdims=True)
