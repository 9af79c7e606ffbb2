"""The model of a real corner, with skewed planes and skirting boards, and each sensor's term."""

import numpy as np

from extrinsic_calib.estimation.camera_errors import LOST
from extrinsic_calib.estimation.planar.association import Association
from extrinsic_calib.estimation.planar.terms import Comparison, PatchTerm, Plane, ViewTerm
from extrinsic_calib.estimation.planar.views import Instants, Located, Views
from extrinsic_calib.estimation.problem import Key, State
from extrinsic_calib.geometry.lens_errors import pixels_by_points
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, times, transposed, unit
from extrinsic_calib.methods.corner.detections import Lines

PLANES = [Plane(-axis, np.zeros(3), f"plane {index}") for index, axis in enumerate(np.eye(3))]


def _towards(plane: int, axis: int) -> Key:
    """The unknown that tilts a plane's normal towards an axis."""
    return PLANES[plane].keys[int(np.abs(frame_about(PLANES[plane].normal)[:2, axis]).argmax())]


# Skews: how far from square the planes meet at each edge. Their other unknowns would only move the corner.
SKEWS = [_towards(2, 1), _towards(2, 0), _towards(1, 0)]
# Trims: how far the line that a camera takes for each edge is from it, along the other two axes. Skirting
# boards and covings put it centimetres away.
TRIMS: dict[Key, tuple[int, int]] = {
    (f"trim_{'xyz'[axis]}", f"edge {edge}"): (edge, axis)
    for edge in range(3)
    for axis in range(3)
    if axis != edge
}


# Lips: how far each plane stands out beside each other one, as a scan that crosses a skirting board finds.
LIPS: dict[Key, tuple[int, int]] = {(f"lip_{'xyz'[b]}", f"plane {a}"): (a, b) for a, b in TRIMS.values()}
_LIP_WIDTH = 0.1  # metres


def edges_of(state: State) -> tuple[Array, Array]:
    """A point on each edge, and its direction, in the corner's frame."""
    normals, points = np.array([plane.at(state)[0] for plane in PLANES]), np.zeros((3, 3))
    for key, index in TRIMS.items():
        points[index] = state.scalars[key]
    return points, cross(normals[[1, 2, 0]], normals[[2, 0, 1]])


class SegmentTerm(PatchTerm):
    """A scan's segments on one plane of the corner, with the lips that they run over."""

    def __init__(self, association: Association, views: Views, plane: int) -> None:
        super().__init__(association.instants(views), association.patches, PLANES[plane])
        finder, along = association.structure.inverse(), np.sqrt(3) * np.linspace(-1, 1, 41)
        supports = finder.apply(association.patches.points)
        shares = np.stack([1 - along, 1 + along], 1) / 2  # of each support in each spot of the segment
        gain = association.patches.distances / np.maximum(finder.translation[:, plane], 0.05)
        self._by_lips = {
            key: gain[:, None] * (supports[..., beside] @ shares.T < _LIP_WIDTH) @ np.linalg.pinv(shares).T
            for key, (own, beside) in LIPS.items()
            if own == plane
        }

    def _compare(self, located: Located) -> Comparison:
        residuals, by_pose, by_scalars = super()._compare(located)
        for key, by_lip in self._by_lips.items():
            residuals = residuals + located.state.scalars[key] * by_lip
        return residuals, by_pose, {**by_scalars, **self._by_lips}


class EdgeTerm(ViewTerm):
    """The residuals of one edge's lines: how far their support pixels are from the edge's image.

    Each pixel's ray is dropped onto the edge's interpretation plane (the paper's Sec. III-A), which holds the
    camera and the edge, and is projected again. A rolling shutter adds the edge's speed across the image,
    taken at the initial `state`, times the delay of the pixel's row.
    """

    def __init__(
        self, instants: Instants, lines: Lines, images: Array, line: Array, edge: int, state: State
    ) -> None:
        super().__init__(instants, lines.stamp[images], [(0.1, 0.03)])
        self._errors, self._edge = lines.errors, edge
        self._pixels, self._sigma = lines.pixels[images, line], lines.sigma[images, line]
        rays, given = self._errors.camera.unproject(self._pixels), self._errors.camera
        along = times(pixels_by_points(given, rays), (rays[:, 1] - rays[:, 0])[:, None])
        self._across = np.nan_to_num(unit(along[..., ::-1] * (1, -1)))  # the line's normal in the image
        located = instants.locate(state)
        speeds = times(self._at_the_stamp(located)[1], located.rates)
        self._by_readout = speeds * self._errors.row_shares(self._pixels)

    def _compare(self, located: Located) -> Comparison:
        residuals, by_pose, by_scalars = self._at_the_stamp(located)
        key = self._errors.readout_key
        residuals = residuals + located.state.scalars[key] * self._by_readout
        return residuals, by_pose, {**by_scalars, key: self._by_readout}

    def _at_the_stamp(self, located: Located) -> Comparison:
        state, sensor = located.state, located.sensor
        point, direction = (each[self._edge] for each in edges_of(state))
        arms = point - sensor.translation
        raw = cross(arms, direction)
        normals = unit(raw)[:, None] @ sensor.rotation
        rays, rays_by_lens = self._errors.unproject(state, self._pixels)
        angles = dot(rays, normals)[..., None]
        pixels, *jacobians = self._errors.project(state, rays - angles * normals)
        seen = np.isfinite(jacobians[0].sum((2, 3)))
        by_dropped, by_lens = (
            np.where(seen[..., None], times(transposed(each), self._across), 0.0) for each in jacobians
        )
        gains = dot(by_dropped, normals)[..., None]
        by_ray = by_dropped - gains * normals
        by_normal = -angles * by_ray - gains * (rays - angles * normals)
        by_raw = by_normal @ transposed(sensor.rotation) / norm(raw)[:, None, None]
        by_point, by_direction = cross(direction, by_raw), cross(by_raw, arms[:, None])
        by_turn = cross(point, by_point) + cross(direction, by_direction)
        by_pose = np.stack([by_point, by_turn], 2).reshape(-1, 4, 3) @ transposed(located.poses.rotation)
        by_scalars = {key: by_point[..., axis] for key, (edge, axis) in TRIMS.items() if edge == self._edge}
        first, second = PLANES[self._edge - 2], PLANES[self._edge - 1]
        for plane, other, sign in ((first, second, 1), (second, first, -1)):
            for key, by_tilt in zip(plane.keys, plane.at(state)[2], strict=False):
                by_scalars[key] = by_direction @ (sign * cross(by_tilt, other.at(state)[0]))
        by_scalars |= self._errors.by_lens(by_lens + times(transposed(rays_by_lens), by_ray))
        residuals = np.where(seen, dot(pixels - self._pixels, self._across), LOST)
        return residuals, by_pose.reshape(-1, 2, 6), by_scalars

    def _own_shapes(self, located: Located) -> list[Array]:
        return [self._sigma[:, None, None] ** 2 * np.eye(2), np.eye(2)]
