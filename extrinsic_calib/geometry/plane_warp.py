"""How a plane appears in one image, with nothing known of the lens."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, norm

FREEDOMS = 11
_RIDGE = 1e-8  # on the bend, for each point; it settles what a few points in two rows leave open


@dataclass(frozen=True, eq=False)
class PlaneWarp:
    """A homography with radial distortion about any centre, in Fitzgibbon's division model.

    The plane's point (x, y, 1) is proportional to `homography @ ((u, v, 1) + bend * (u*u + v*v))`, where
    (u, v) is the pixel less `middle`, over `size`. That is linear in its unknowns, and holds for long
    lenses and fisheyes alike.
    """

    homography: Array
    bend: Array
    middle: Array
    size: float

    def pixels(self, points: Array) -> Array:
        """Of points [..., 2] of the plane; NaN where there is none."""
        straight = _homogeneous(points) @ np.linalg.inv(self.homography).T
        with np.errstate(all="ignore"):
            start = straight[..., :2] / straight[..., 2:]
            along = start * self.bend[2] - self.bend[:2]
            # The pixel is `start + along * square`, which gives a quadratic for its own square.
            a, b, c = dot(along, along), 1 - 2 * dot(start, along), dot(start, start)
            square = 2 * c / (b + np.sqrt(b * b - 4 * a * c))
            return np.asarray(self.middle + self.size * (start + along * square[..., None]))

    def points(self, pixels: Array) -> Array:
        """The inverse of `pixels`."""
        lifted = _lifted((pixels - self.middle) / self.size)
        mapped = (lifted[..., :3] + self.bend * lifted[..., 3:]) @ self.homography.T
        with np.errstate(all="ignore"):
            return np.asarray(mapped[..., :2] / mapped[..., 2:])


def fit_warp(points: Array, pixels: Array) -> PlaneWarp | None:
    """By the normalised direct linear transform, from six or more points [n, 2]. None if they are in line."""
    middle, centre = pixels.mean(0), points.mean(0)
    size, spread = float(norm(pixels.std(0))), float(norm(points.std(0)))
    if not (size > 0 and spread > 0):
        return None
    lifted, plane = _lifted((pixels - middle) / size), (points - centre) / spread
    design = np.zeros((len(points), 2, 3, 4))
    design[:, 0, 0], design[:, 1, 1], design[:, :, 2] = lifted, lifted, -plane[..., None] * lifted[:, None]
    rows = design.reshape(-1, 12)
    ridge = np.diag(np.tile([0, 0, 0, _RIDGE * len(points)], 3))
    matrix = np.linalg.eigh(rows.T @ rows + ridge)[1][:, 0].reshape(3, 4)
    if abs(np.linalg.det(matrix[:, :3])) < 1e-6:
        return None
    back = np.array([[spread, 0, centre[0]], [0, spread, centre[1]], [0, 0, 1]])
    return PlaneWarp(back @ matrix[:, :3], np.linalg.solve(matrix[:, :3], matrix[:, 3]), middle, size)


def _homogeneous(points: Array) -> Array:
    return np.concatenate([points, np.ones_like(points[..., :1])], -1)


def _lifted(pixels: Array) -> Array:
    return np.concatenate([_homogeneous(pixels), dot(pixels, pixels)[..., None]], -1)
