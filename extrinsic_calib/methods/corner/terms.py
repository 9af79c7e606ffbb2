"""A corner as real rooms have them, and the residuals of a camera that sees its edges."""

import numpy as np

from extrinsic_calib.estimation.problem import Key, State
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, times, transposed, unit
from extrinsic_calib.methods.corner.sightings import Lines
from extrinsic_calib.methods.planar.terms import Comparison, Plane, ViewTerm
from extrinsic_calib.methods.planar.views import Instants, Located

PLANES = [Plane(-axis, np.zeros(3), f"plane {index}") for index, axis in enumerate(np.eye(3))]


def _towards(plane: int, axis: int) -> Key:
    """The unknown that tilts a plane's normal towards an axis."""
    return PLANES[plane].keys[int(np.abs(frame_about(PLANES[plane].normal)[:2, axis]).argmax())]


# How far from square the planes meet at each edge. The planes' other unknowns would only move the corner.
SKEWS = [_towards(2, 1), _towards(2, 0), _towards(1, 0)]
# How far the line that a camera takes for each edge is from it, along the other two axes. Skirting
# boards and covings put it centimetres away.
TRIMS: dict[Key, tuple[int, int]] = {
    (f"trim_{'xyz'[axis]}", f"edge {edge}"): (edge, axis)
    for edge in range(3)
    for axis in range(3)
    if axis != edge
}


def edges_of(state: State) -> tuple[Array, Array]:
    """A point on each edge, and its direction, in the corner's frame."""
    normals, points = np.array([plane.at(state)[0] for plane in PLANES]), np.zeros((3, 3))
    for key, place in TRIMS.items():
        points[place] = state.scalars[key]
    return points, cross(normals[[1, 2, 0]], normals[[2, 0, 1]])


class EdgeTerm(ViewTerm):
    """How far each support ray of a line is from the plane through the camera and its edge, in pixels."""

    def __init__(self, instants: Instants, lines: Lines, frames: Array, line: Array, edge: Array) -> None:
        super().__init__(instants, lines.stamp[frames], [(0.1, 0.03)])
        self._rays, self._by_focal = lines.rays[frames, line], lines.by_focal[frames, line]
        self._sigma, self._focal, self.edge = lines.sigma[frames, line], lines.focal, edge

    def _compare(self, located: Located) -> Comparison:
        state, sensor = located.state, located.sensor
        points, directions = (each[self.edge] for each in edges_of(state))
        error = state.scalars["focal_error", self.frame]
        rays = (self._rays + error * self._by_focal) @ transposed(sensor.rotation)
        arms = points - sensor.translation
        raw = cross(arms, directions)
        normals, focal = unit(raw)[:, None], self._focal * (1 + error)
        angles = dot(rays, normals)
        by_raw = focal * (rays - angles[..., None] * normals) / norm(raw)[:, None, None]
        by_point, by_direction = cross(directions[:, None], by_raw), cross(by_raw, arms[:, None])
        by_turn = cross(points[:, None], by_point) + cross(directions[:, None], by_direction)
        by_pose = np.stack([by_point, by_turn], 2).reshape(-1, 4, 3) @ transposed(located.poses.rotation)
        by_scalars = {
            key: by_point[..., axis] * (self.edge == edge)[:, None] for key, (edge, axis) in TRIMS.items()
        }
        at = [plane.at(state) for plane in PLANES]
        for index, plane in enumerate(PLANES):
            for key, by_tilt in zip(plane.keys, at[index][2], strict=False):
                changes = np.zeros((3, 3))
                changes[index - 1], changes[index - 2] = (
                    cross(by_tilt, at[index - 2][0]),
                    cross(at[index - 1][0], by_tilt),
                )
                by_scalars[key] = times(by_direction, changes[self.edge])
        drift = dot(self._by_focal @ transposed(sensor.rotation), normals)
        by_scalars["focal_error", self.frame] = self._focal * angles + focal * drift
        return focal * angles, by_pose.reshape(-1, 2, 6), by_scalars

    def _own_shapes(self, located: Located) -> list[Array]:
        return [self._sigma[:, None, None] ** 2 * np.eye(2), np.eye(2)]
