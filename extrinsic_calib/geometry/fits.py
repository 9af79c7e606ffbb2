"""Closed-form fits. Leading axes hold separate problems, which is how RANSAC uses them."""

import numpy as np

from extrinsic_calib.geometry.rotations import nearest_rotation
from extrinsic_calib.geometry.vectors import Array, dot, norm, times, transposed, unit


def align(source: Array, target: Array) -> tuple[Array, Array]:
    """The rotation and translation that carry points [..., n, 3] nearest to their partners."""
    source_mean, target_mean = source.mean(-2), target.mean(-2)
    cross = transposed(target - target_mean[..., None, :]) @ (source - source_mean[..., None, :])
    rotation = nearest_rotation(cross)
    return rotation, target_mean - times(rotation, source_mean)


def principal_axes(points: Array) -> tuple[Array, Array]:
    """The spread of points [n, 3] along their axes, widest first, and those axes as rows.

    The first axis is the direction of the best line and the last is the best plane's normal.
    """
    centred = points - points.mean(0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(points))
    return np.sqrt(np.maximum(variances[::-1], 0)), axes.T[::-1]


def sphere_through(triples: Array, radius: Array) -> Array:
    """Centres of spheres through three points [..., 3, 3], on the side away from the origin.

    NaN where the points are too far apart for the radius, or in line.
    """
    first = triples[..., 0, :]
    a, b = triples[..., 1, :] - first, triples[..., 2, :] - first
    normal = np.cross(a, b)
    with np.errstate(all="ignore"):
        chord = dot(a, a)[..., None] * b - dot(b, b)[..., None] * a
        to_middle = np.cross(chord, normal) / (2 * dot(normal, normal))[..., None]
        height = np.sqrt(radius**2 - norm(to_middle) ** 2) * np.sign(dot(normal, first))
    return np.asarray(first + to_middle + height[..., None] * unit(normal))
