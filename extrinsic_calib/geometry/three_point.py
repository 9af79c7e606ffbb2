"""The three-point problem: where three points at known distances lie on three lines through one vertex."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, norm


def depths_on_lines(directions: Array, points: Array) -> Array:
    """Signed depths [n, 8, 3] along unit `directions` [n, 3, 3] that form the triangles `points` [n, 3, 3].

    Noise can turn two close solutions into a complex pair, so the real part of each root is kept:
    check a solution before trusting it. It is NaN where there is none.
    """
    following, after = [1, 2, 0], [2, 0, 1]
    cos_a, cos_b, cos_c = dot(directions[:, following], directions[:, after]).T
    a, b, c = (norm(points[:, following] - points[:, after]) ** 2).T
    zero, one = np.zeros_like(a), np.ones_like(a)
    with np.errstate(all="ignore"):
        # With depths s (1, u, v), the three cosine laws give u as a ratio of polynomials in v.
        span = np.stack([one, -2 * cos_b, one], 1)
        top = ((a - c) / b)[:, None] * span + [-1, 0, 1]
        bottom = np.stack([zero, -2 * cos_a, 2 * cos_c], 1)
        rest = [0, 0, 1] - (c / b)[:, None] * span
        quartic = _product(top, top) - 2 * cos_c[:, None] * _product(top, bottom)
        quartic += _product(rest, _product(bottom, bottom)[:, 2:])
        companion = np.tile(np.eye(4, k=-1), (len(a), 1, 1))
        companion[:, 0] = np.nan_to_num(-quartic[:, 1:] / quartic[:, :1], posinf=0, neginf=0)
        v = np.linalg.eigvals(companion).real
        powers = np.stack([v * v, v, np.ones_like(v)], -1)
        u = dot(powers, top[:, None]) / dot(powers, bottom[:, None])
        depths = (
            np.stack([np.ones_like(v), u, v], -1)
            * np.sqrt(b[:, None] / dot(powers, span[:, None]))[..., None]
        )
    return np.concatenate([depths, -depths], 1)


def _product(first: Array, second: Array) -> Array:
    """Of quadratics [n, 3], highest power first."""
    result = np.zeros((len(first), 5))
    for power in range(3):
        result[:, power : power + 3] += first[:, power, None] * second
    return result
