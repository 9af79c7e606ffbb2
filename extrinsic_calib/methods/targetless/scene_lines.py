"""The 3D lines that a camera can see: edge points of several sweeps that line up."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, transposed, unit
from extrinsic_calib.methods.targetless.local_map import LocalMap

_SWEEPS, _WITHIN = 3, 2.1  # the nearest in time, within these seconds
_STRAIGHT = 0.3  # the most that a line's points may spread across it, against along it
_REACH = np.radians(5)
_ALIKE = np.radians(0.5)  # points of one line that are closer than this share their errors
_HIDERS = 8


@dataclass(frozen=True, eq=False)
class LinePoints:
    """Points on lines, in the frame of the LiDAR's run. `gap` is the angle between the beams that found each.

    It points outwards on an outline, and to the brighter side on paint. `share` is how much a point counts.
    """

    point: Array
    direction: Array
    gap: Array
    role: Array
    share: Array

    @classmethod
    def joined(cls, parts: Sequence["LinePoints"]) -> "LinePoints":
        vectors = np.zeros((0, 3))
        none = cls(vectors, vectors, vectors, np.zeros(0, int), np.zeros(0))
        return cls(
            *(np.concatenate([getattr(part, each.name) for part in (none, *parts)]) for each in fields(cls))
        )

    def where(self, wanted: Array) -> "LinePoints":
        return LinePoints(*(getattr(self, each.name)[wanted] for each in fields(self)))


def lines_in_view(
    local_map: LocalMap, pose: Pose, camera: Camera, margin: float, instant: float
) -> LinePoints:
    """`pose` is the camera's on the LiDAR, which may be off by the angle `margin`."""
    sweeps = local_map.nearest(instant, _SWEEPS, _WITHIN)
    if not sweeps:
        return LinePoints.joined([])
    eye = local_map.trajectory.at(np.array([instant])).one(0) @ pose

    def in_view(points: Array) -> Array:
        local = eye.inverse().apply(points)
        inside = (local[:, 2] > 0) | (camera.model == "equidistant")  # which saves projecting half
        inside[inside] = camera.contains(camera.project(local[inside]), -margin * camera.focal)
        return np.asarray(inside)

    points, gaps, roles = (
        np.concatenate(parts) for parts in zip(*(each.edges for each in sweeps), strict=True)
    )
    seen, count = in_view(points), 3 + 2 * len(sweeps)
    if seen.sum() < count:
        return LinePoints.joined([])
    points, gaps, roles = points[seen], gaps[seen], roles[seen]
    ranges, rays = norm(points - eye.translation), unit(points - eye.translation)
    # Neighbours are of one role, side and depth, and close together as the camera sees them.
    traits = np.column_stack([rays, 0.06 * np.log(ranges), 0.02 * unit(gaps), roles])
    apart, index = cKDTree(traits, balanced_tree=False).query(traits, count, distance_upper_bound=_REACH)
    present = np.isfinite(apart)
    counts, plane = present.sum(1), frame_about(rays)[:, :2]
    near = (rays[np.where(present, index, 0)] @ transposed(plane)) * present[..., None]
    near = (near - near.sum(1, keepdims=True) / counts[:, None, None]) * present[..., None]
    # As complex numbers, the mean square of points shows their main axis and how much it stands out.
    squares = ((near[..., 0] + 1j * near[..., 1]) ** 2).sum(1) / counts
    total, bearing = (near**2).sum((1, 2)) / counts, np.angle(squares) / 2
    along, across = (np.sqrt(np.maximum(total + sign * np.abs(squares), 1e-14) / 2) for sign in (1, -1))
    direction = np.cos(bearing)[:, None] * plane[:, 0] + np.sin(bearing)[:, None] * plane[:, 1]
    straight = (counts >= 3) & (across < _STRAIGHT * along)
    crossed = norm(cross(direction, unit(gaps))) > 0.25
    share = np.minimum(np.sqrt(12) * along / counts / _ALIKE, 1)
    found = LinePoints(points, direction, gaps, roles, share).where(straight & crossed)
    surface = sweeps[0].points[in_view(sweeps[0].points)]
    return found.where(~_hidden(found.point - eye.translation, surface - eye.translation, sweeps[0].voxel))


def _hidden(points: Array, surface: Array, voxel: float) -> Array:
    """Whether nearer surface lies all round the ray to each point. Both are given from the camera."""
    if len(surface) < _HIDERS or not len(points):
        return np.zeros(len(points), bool)
    rays, ranges = unit(surface), norm(surface)
    apart, index = cKDTree(rays, balanced_tree=False).query(unit(points), _HIDERS)
    nearer = (ranges[index] < 0.85 * norm(points)[:, None] - voxel) & (apart * ranges[index] < 1.2 * voxel)
    pull = (unit(rays[index] - unit(points)[:, None]) * nearer[..., None]).sum(1)
    return np.asarray((nearer.sum(1) >= 3) & (dot(pull, pull) < 0.16 * nearer.sum(1) ** 2))
