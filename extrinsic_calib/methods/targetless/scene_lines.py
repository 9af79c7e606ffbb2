"""The edge points of a few sweeps that a camera can see: those that line up, or those of any shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, transposed, unit
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE
from extrinsic_calib.model import targetless_table as table

_SWEEPS, _WITHIN = 3, 2.1  # the nearest in time, within these seconds
_STRAIGHT = 0.3  # the most that a line's points may spread across it, against along it
_REACH = np.radians(5)  # within which edge points are neighbours
_ALIKE = np.radians(0.5)  # points of one line that are closer than this share their errors
_CROWD = np.radians(1)  # within which edge points of any shape share their weight
_OCCLUDERS = 8  # surface points around a ray that are tested for occlusion
_RANGE_WEIGHT = 0.06  # radians that a unit of log range counts as, between neighbours
_SIDE_WEIGHT = 0.02  # the same of a unit of the gap's direction
_FEWEST_ON_LINE = 3  # points
_LEAST_CROSSING = 0.25  # the sine of the angle at which the beams must cross a line
_NEARER = 0.85  # of a point's range, at most, for a surface to hide it
_BESIDE_RAY = 1.2  # voxels, within which a surface point hides a ray
_FEWEST_OCCLUDERS = 3  # surface points
# Occluders surround a ray if the squared mean of their directions from it is below this.
_ONE_SIDED = 0.16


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
    instant: Array  # at which it was measured

    @classmethod
    def joined(cls, parts: Sequence["LinePoints"]) -> "LinePoints":
        vectors = np.zeros((0, 3))
        none = cls(vectors, vectors, vectors, np.zeros(0, int), np.zeros(0), np.zeros(0))
        return cls(
            *(np.concatenate([getattr(part, each.name) for part in (none, *parts)]) for each in fields(cls))
        )

    def where(self, wanted: Array) -> "LinePoints":
        return LinePoints(*(getattr(self, each.name)[wanted] for each in fields(self)))


Choice = Callable[[LinePoints, Array, int], LinePoints]
"""Picks and weighs edge points, given the camera's position and the number of sweeps that they are from."""


def sampled_edges(
    keyframes: Keyframes, wanted: Array, choice: Choice, state: State, lens: Camera, margin: float, most: int
) -> tuple[Array, LinePoints]:
    """About `most` edge points in view of the `wanted` keyframes: the keyframe of each, and the points.

    The state's pose may be off by the angle `margin`.
    """
    rng, parts = np.random.default_rng(0), []
    in_view = partial(_edges_in_view, keyframes.local_map, choice, state.poses[POSE], lens, margin)
    for found in side_by_side(in_view, keyframes.instants[wanted] + state.scalars[OFFSET]):
        chance = np.minimum(found.share * most / len(wanted) / max(found.share.sum(), 1), 1)
        parts.append(
            replace(found, share=np.minimum(found.share / chance, 1)).where(rng.random(len(chance)) < chance)
        )
    return np.repeat(wanted, np.array([len(each.role) for each in parts], int)).astype(
        int
    ), LinePoints.joined(parts)


def _edges_in_view(
    local_map: LocalMap, choice: Choice, pose: Pose, camera: Camera, margin: float, instant: float
) -> LinePoints:
    """The chosen edge points that are in view and not occluded. `pose` is the camera's on the LiDAR."""
    sweeps = local_map.nearest(instant, _SWEEPS, _WITHIN)
    if not sweeps:
        return LinePoints.joined([])
    viewpoint = local_map.trajectory.at(np.array([instant])).one(0) @ pose

    def in_view(points: Array) -> Array:
        local = viewpoint.inverse().apply(points)
        inside = (local[:, 2] > 0) | (camera.model == "equidistant")  # which saves projecting half
        inside[inside] = camera.contains(camera.project(local[inside]), -margin * camera.focal)
        return np.asarray(inside)

    points, gaps, roles, instants = (
        np.concatenate(parts) for parts in zip(*(each.edges for each in sweeps), strict=True)
    )
    seen, eye = in_view(points), viewpoint.translation
    if seen.sum() < _FEWEST_ON_LINE:
        return LinePoints.joined([])
    edges = LinePoints(points, unit(cross(points - eye, gaps)), gaps, roles, np.ones(len(roles)), instants)
    found = choice(edges.where(seen), eye, len(sweeps))
    surface = sweeps[0].points[in_view(sweeps[0].points)]
    return found.where(~_occluded(found.point - eye, surface - eye, sweeps[0].voxel))


def of_any_shape(edges: LinePoints, eye: Array, sweeps: int) -> LinePoints:
    """Outlines and paint, each taken to run across its gap. Crowded points count less, as in foliage."""
    edges = edges.where(edges.role != table.CREASE)
    if not len(edges.role):
        return edges
    kinds = np.column_stack([unit(edges.point - eye), edges.role, is_between_lines(edges.gap)])
    crowd = cKDTree(kinds).query_ball_point(kinds, _CROWD, return_length=True)
    return replace(edges, share=np.sqrt(1 / np.maximum(crowd, sweeps)))


def is_between_lines(gaps: Array) -> Array:
    """Whether each edge point was found between two scan lines, and not along one."""
    return np.asarray(gaps[:, 2] ** 2 > dot(gaps, gaps) / 2)


def on_straight_lines(edges: LinePoints, eye: Array, sweeps: int) -> LinePoints:
    """The edge points that line up, with the directions of their lines."""
    points, gaps, roles = edges.point, edges.gap, edges.role
    ranges, rays = norm(points - eye), unit(points - eye)
    # Neighbours are of one role, side and depth, and close together as the camera sees them.
    descriptors = np.column_stack([rays, _RANGE_WEIGHT * np.log(ranges), _SIDE_WEIGHT * unit(gaps), roles])
    apart, index = cKDTree(descriptors, balanced_tree=False).query(
        descriptors, 3 + 2 * sweeps, distance_upper_bound=_REACH
    )
    present = np.isfinite(apart)
    counts, plane = present.sum(1), frame_about(rays)[:, :2]
    near = (rays[np.where(present, index, 0)] @ transposed(plane)) * present[..., None]
    near = (near - near.sum(1, keepdims=True) / counts[:, None, None]) * present[..., None]
    # PCA in two dimensions, in closed form. With the points as complex numbers, their mean square has twice
    # the angle of the main axis, and the difference of the two eigenvalues as its size.
    squares = ((near[..., 0] + 1j * near[..., 1]) ** 2).sum(1) / counts
    total, bearing = (near**2).sum((1, 2)) / counts, np.angle(squares) / 2
    along, across = (np.sqrt(np.maximum(total + sign * np.abs(squares), 1e-14) / 2) for sign in (1, -1))
    direction = np.cos(bearing)[:, None] * plane[:, 0] + np.sin(bearing)[:, None] * plane[:, 1]
    straight = (counts >= _FEWEST_ON_LINE) & (across < _STRAIGHT * along)
    crossed = norm(cross(direction, unit(gaps))) > _LEAST_CROSSING
    share = np.minimum(np.sqrt(12) * along / counts / _ALIKE, 1)
    return replace(edges, direction=direction, share=share).where(straight & crossed)


def _occluded(points: Array, surface: Array, voxel: float) -> Array:
    """Whether nearer surface lies all round the ray to each point. Both are given from the camera."""
    if len(surface) < _OCCLUDERS or not len(points):
        return np.zeros(len(points), bool)
    rays, ranges = unit(surface), norm(surface)
    apart, index = cKDTree(rays, balanced_tree=False).query(unit(points), _OCCLUDERS)
    nearer = (ranges[index] < _NEARER * norm(points)[:, None] - voxel) & (
        apart * ranges[index] < _BESIDE_RAY * voxel
    )
    resultant = (unit(rays[index] - unit(points)[:, None]) * nearer[..., None]).sum(1)
    return np.asarray(
        (nearer.sum(1) >= _FEWEST_OCCLUDERS) & (dot(resultant, resultant) < _ONE_SIDED * nearer.sum(1) ** 2)
    )
