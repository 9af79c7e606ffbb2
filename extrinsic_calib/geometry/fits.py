"""Closed-form fits. Leading axes hold separate problems, which is how RANSAC uses them."""

import numpy as np

from extrinsic_calib.geometry.rotations import nearest_rotation
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, times, transposed, unit


def align(source: Array, target: Array) -> tuple[Array, Array]:
    """The rotation and translation that carry points [..., n, 3] nearest to their partners."""
    source_mean, target_mean = source.mean(-2), target.mean(-2)
    moments = transposed(target - target_mean[..., None, :]) @ (source - source_mean[..., None, :])
    rotation = nearest_rotation(moments)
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


def spread_of(clusters: Array) -> tuple[Array, Array, Array]:
    """Of many clusters [3, point, n]: the means, the principal variances in rising order, and their axes.

    The axes are columns. Cardano's formula is several times quicker here than `np.linalg.eigh`.
    """
    means = clusters.mean(1)
    x, y, z = clusters - means[:, None]
    xx, yy, zz, xy, xz, yz = (
        np.einsum("kn,kn->n", a, b) / len(x) for a, b in ((x, x), (y, y), (z, z), (x, y), (x, z), (y, z))
    )
    mean = (xx + yy + zz) / 3
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    size = np.sqrt((xx * xx + yy * yy + zz * zz) / 6 + (xy * xy + xz * xz + yz * yz) / 3) + 1e-30
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    angle = np.arccos(np.clip(determinant / (2 * size**3), -1, 1)) / 3
    roots = 2 * size * np.cos(angle + np.array([[2], [4], [0]]) * np.pi / 3)

    def axis(root: Array) -> Array:
        """Every column of the adjugate is along it, and that with the largest diagonal is the surest."""
        a, b, c = xx - root, yy - root, zz - root
        ab, ac, bc = xz * yz - xy * c, xy * yz - xz * b, xy * xz - a * yz
        columns = np.array([[b * c - yz * yz, ab, ac], [ab, a * c - xz * xz, bc], [ac, bc, a * b - xy * xy]])
        return unit(columns[np.abs(columns[[0, 1, 2], [0, 1, 2]]).argmax(0), :, np.arange(len(root))])

    normal = axis(roots[0])
    middle = unit(cross(axis(roots[2]), normal))
    return means.T, (mean + roots).T, np.stack([normal, middle, cross(normal, middle)], 2)
