"""Rotation matrices and vectors, any number at once.

SciPy has these too, but costs half a second to import and more per call than the work itself.
"""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, norm, outer, skew, transposed, unit


def exp(turns: Array) -> Array:
    """Rotation matrices from rotation vectors."""
    angles, cross = np.maximum(norm(turns), 1e-12)[..., None, None], skew(turns)
    half = np.sin(angles / 2) / angles
    return np.asarray(
        np.cos(angles) * np.eye(3) + np.sin(angles) / angles * cross + 2 * half**2 * outer(turns, turns)
    )


def log(rotations: Array) -> Array:
    """Rotation vectors from rotation matrices."""
    sines = (rotations - transposed(rotations))[..., [2, 0, 1], [1, 2, 0]] / 2
    cosines = (np.einsum("...ii->...", rotations) - 1) / 2
    if np.all(cosines > -0.9):
        return np.asarray(unit(sines) * np.arctan2(norm(sines), cosines)[..., None])
    # Near a half turn the sines vanish, and only the symmetric part shows the axis.
    symmetric = rotations + transposed(rotations) - 2 * cosines[..., None, None] * np.eye(3)
    column = np.einsum("...ii->...i", symmetric).argmax(-1)[..., None, None]
    axes = np.take_along_axis(symmetric, column, -1)[..., 0]
    axes = np.where(
        (cosines < -0.9)[..., None], axes * np.where(dot(axes, sines) < 0, -1, 1)[..., None], sines
    )
    return np.asarray(unit(axes) * np.arctan2(norm(sines), cosines)[..., None])


def left_jacobian(turns: Array) -> Array:
    """J, for which `exp(turns + small)` is `exp(J small) exp(turns)`; as a series, for small turns."""
    cross = skew(turns)
    return np.asarray(np.eye(3) + cross / 2 + cross @ cross / 6)


def nearest_rotation(matrices: Array) -> Array:
    u, _, vt = np.linalg.svd(matrices)
    u[..., 2] *= np.sign(np.linalg.det(u @ vt))[..., None]
    return np.asarray(u @ vt)
