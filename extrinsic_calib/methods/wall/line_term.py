"""Refinement on the line where two planes meet, which a scan sees as a corner (Bok et al., section IV-B)."""

import numpy as np

from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.terms import ROUGHNESS, Comparison, Plane, ViewTerm
from extrinsic_calib.estimation.planar.views import Instants, Located
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.geometry.vectors import (
    Array,
    cross,
    dot,
    frame_about,
    norm,
    outer,
    skew,
    times,
    transposed,
    unit,
)
from extrinsic_calib.methods.wall.closed_form import corners_of

_PRIORS = {"shift_u": Prior(10.0), "shift_v": Prior(10.0), "tilt_u": Prior(1.0), "tilt_v": Prior(1.0)}


class LineTerm(ViewTerm):
    """Where the line crosses the scan's plane, less the corner of two segments; in the sensor's x and y."""

    def __init__(
        self, instants: Instants, sides: tuple[Patches, Patches], planes: tuple[Plane, Plane]
    ) -> None:
        super().__init__(instants, sides[0].stamp, [ROUGHNESS])
        self.priors: dict[Key, Prior] = {
            (what, f"line of {self.frame}"): each for what, each in _PRIORS.items()
        }
        self._corners = corners_of(*sides)
        self._axes = frame_about(unit(cross(planes[0].normal, planes[1].normal)))
        normals = np.array([planes[0].normal, planes[1].normal, self._axes[2]])
        self._point = np.linalg.solve(
            normals, dot(normals, np.array([each.point for each in (*planes, planes[0])]))
        )
        # How far each segment's line moves at the corner: by noise in its support points, and by a bias.
        shares = [_barycentric(side, self._corners) for side in sides]
        noise = np.stack([norm(share) * side.sigma for share, side in zip(shares, sides, strict=True)], 1)
        bias = [
            dot(share, side.distances[:, None] / norm(side.points))
            for share, side in zip(shares, sides, strict=True)
        ]
        to_corner = np.linalg.inv(np.stack([side.normals[:, :2] for side in sides], 1))
        self._covariance = to_corner * noise[:, None] ** 2 @ transposed(to_corner)
        self._by_bias = times(to_corner, np.stack(bias, 1))

    def in_metres(self, residuals: Array) -> tuple[Array, Array]:
        return np.pad(residuals, ((0, 0), (0, 1))), self._corners

    def _compare(self, located: Located) -> Comparison:
        scalars, in_sensor = located.state.scalars, located.sensor.inverse()
        shift, tilt = np.reshape([scalars[key] for key in self.priors], (2, 2)) @ self._axes[:2]
        point, direction = self._point + shift, self._axes[2] + tilt
        origin, heading = in_sensor.apply(point[None])[:, 0], in_sensor.rotation @ direction
        along = -origin[:, 2] / heading[:, 2]
        flatten = (np.eye(3) - outer(heading / heading[:, 2:], np.array([0.0, 0.0, 1.0])))[:, :2]
        by_point = flatten @ in_sensor.rotation  # by a shift of the line, along the structure's axes
        by_own = np.concatenate([by_point, -by_point @ skew(point + along[:, None] * direction)], 2)
        by_pose = (by_own.reshape(len(along), -1, 3) @ transposed(located.poses.rotation)).reshape(
            by_own.shape
        )
        by_shifts = list(np.moveaxis(by_point @ self._axes[:2].T, 2, 0))
        by_scalars = dict(
            zip(self.priors, [*by_shifts, *(each * along[:, None] for each in by_shifts)], strict=True)
        )
        by_scalars["range_bias", self.frame] = self._by_bias
        residuals = (origin + along[:, None] * heading - self._corners)[:, :2]
        return residuals + scalars["range_bias", self.frame] * self._by_bias, by_pose, by_scalars

    def _own_shapes(self, located: Located) -> list[Array]:
        return [self._covariance, np.eye(2)]


def _barycentric(side: Patches, corners: Array) -> Array:
    """The weights that give each corner from its segment's two support points."""
    span = side.points[:, 1] - side.points[:, 0]
    second = dot(corners - side.points[:, 0], span) / dot(span, span)
    return np.stack([1 - second, second], 1)
