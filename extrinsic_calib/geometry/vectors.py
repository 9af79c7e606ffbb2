"""Small operations on arrays of vectors. Coordinates run along the last axis."""

from functools import cache
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
_ones = cache(np.ones)


def dot(a: Array, b: Array) -> Array:
    products = a * b  # a matrix product sums a short axis several times faster than `sum` does
    return np.asarray(products @ _ones(products.shape[-1], products.dtype))


def norm(vectors: Array) -> Array:
    return np.asarray(np.sqrt(dot(vectors, vectors)))


def unit(vectors: Array) -> Array:
    """A zero vector stays zero."""
    return np.asarray(vectors / np.maximum(norm(vectors), 1e-30)[..., None])


def outer(a: Array, b: Array) -> Array:
    return np.asarray(a[..., :, None] * b[..., None, :])


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def skew(vectors: Array) -> Array:
    """Matrices for which `skew(a) @ b` is the cross product of a and b."""
    matrices = np.zeros((*vectors.shape, 3))
    for row, column, axis in ((2, 1, 0), (0, 2, 1), (1, 0, 2)):
        matrices[..., row, column] = vectors[..., axis]
        matrices[..., column, row] = -vectors[..., axis]
    return matrices


def frame_about(directions: Array) -> Array:
    """Rotation matrices whose rows are two vectors across each unit direction, then the direction."""
    x, y, z = directions.T
    sign = 1.0 - 2.0 * (z < 0)
    a = -1 / (sign + z)
    b = x * y * a
    rows = [1 + sign * x * x * a, sign * b, -sign * x, b, sign + y * y * a, -y, x, y, z]
    return np.array(rows).T.reshape(*directions.shape, 3)


def robust_sigma(residuals: Array) -> float:
    """The standard deviation of zero-mean noise, from the median size."""
    sizes = np.abs(residuals).ravel()
    return 1.4826 * float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])


def cross(a: Array, b: Array) -> Array:
    """As `np.cross`, whose overhead is several times the work on short arrays."""
    x, y, z, u, v, w = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    return np.stack([y * w - z * v, z * u - x * w, x * v - y * u], -1)


def upwards(points: Array) -> Array:
    """The unit vectors in which points move as their elevation grows."""
    rays = unit(points)
    return unit(np.array([0.0, 0.0, 1.0]) - rays[..., 2:] * rays)
