"""One detection of a ball, and its row in an observation's table."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array, frame_about, norm, unit

COLUMNS = (
    *("x", "y", "z", "dt", "radius", "radius_step", "radius_sigma"),
    *("slope_x", "slope_y", "slope_z", "cxx", "cxy", "cxz", "cyy", "cyz", "czz"),
)
CENTRE, TIME, RADIUS, RADIUS_STEP, RADIUS_SIGMA, SLOPE = slice(3), 3, 4, 5, 6, slice(7, 10)
RADIUS_SLACK = 1.3  # the true radius may be this many times the setting, or that much less
_UPPER = np.triu_indices(3)
_SYMMETRIC = 10 + np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
NEAREST = 1.2  # radii from a sensor to a ball's centre, at least
_OVERLAP = 0.6  # angular radii between two detections of one ball, at most; and their least ratio of sizes


@dataclass(frozen=True, eq=False)
class Ball:
    """`centre` and its `covariance` hold if the ball has this `radius`, `dt` after the stamp.

    For a LiDAR, `slope` is the centre's derivative by the radius, and the points alone would have
    the radius larger by `radius_step`, give or take `radius_sigma`. A camera cannot measure the
    radius; its `slope` is the derivative by a relative error in focal length.
    """

    centre: Array
    covariance: Array
    radius: float
    slope: Array
    dt: float = 0.0
    radius_step: float = 0.0
    radius_sigma: float = 1.0
    in_colour: bool = False  # its outline does not show in grey

    def row(self) -> Array:
        sizes = [self.dt, self.radius, self.radius_step, self.radius_sigma]
        return np.concatenate([self.centre, sizes, self.slope, self.covariance[_UPPER]])

    def overlaps(self, other: "Ball") -> bool:
        """Whether the sensor sees the two in much the same direction and at much the same size."""
        a, b = self.radius / norm(self.centre), other.radius / norm(other.centre)
        apart = norm(unit(self.centre) - unit(other.centre))
        return bool(apart < _OVERLAP * max(a, b) and _OVERLAP < a / b < 1 / _OVERLAP)


def covariances(table: Array) -> Array:
    return table[:, _SYMMETRIC]


def is_valid(table: Array) -> bool:
    """Whether a table could be a detector's: bounded, outside the ball, with positive covariances."""
    radius = table[:, RADIUS]
    outside = (radius > 0) & (norm(table[:, CENTRE]) > radius) & (table[:, RADIUS_SIGMA] > 1e-7)
    bounded = np.abs(table).max() < 1e6 and np.abs(table[:, TIME]).max() < 10
    return bool(bounded and outside.all() and (np.linalg.eigvalsh(covariances(table)) > 0).all())


def mirrored(table: Array, axis: int) -> Array:
    """With that axis negated."""
    signs = np.where(np.arange(3) == axis, -1.0, 1.0)
    return np.asarray(table * np.concatenate([signs, np.ones(4), signs, np.outer(signs, signs)[_UPPER]]))


def outline(table: Array) -> Array:
    """The circle on each ball where the sensor's rays graze it."""
    centres, radii = table[:, None, CENTRE], table[:, RADIUS, None, None]
    turn = np.linspace(0, 2 * np.pi, 97)
    around = np.stack([np.cos(turn), np.sin(turn)], 1) @ frame_about(unit(centres[:, 0]))[:, :2]
    shrink = 1 - (radii / norm(centres)[..., None]) ** 2
    return np.asarray(centres * shrink + radii * np.sqrt(shrink) * around)
