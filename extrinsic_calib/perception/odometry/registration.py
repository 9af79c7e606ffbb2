"""A LiDAR's own motion, by registering each sweep to the last few.

The registration is generalised ICP, which is point-to-plane with a plane on both sides. Plain
point-to-plane turned out to be four times as noisy.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from extrinsic_calib.errors import optional_library
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import nearest_rotation
from extrinsic_calib.geometry.vectors import Array, cross, norm

_MAP_SWEEPS, _MAP_EVERY = 4, 4  # sweeps in the map, and between two that may join it
_NEIGHBOURS = 8  # for each point's covariance
_LEAST_OVERLAP = 0.35  # the share of inliers below which registration has failed
_FASTEST = 30.0  # metres a second
_FIRST_REACHES = (6, 3, 1.5)  # voxels; the coarse-to-fine gates on correspondences, for a run's first step
_WIDE_REACHES = (6, 3)  # the same after a sudden move
_USUAL_REACHES = (1,)  # the same otherwise
_MAP_SPACING = 0.5  # voxels that a sweep must have moved from the map's last, to join it
_SUDDEN = 0.4  # voxels from the constant-velocity prediction
_TYPICAL_RANGE = 15  # voxels
_MOST_ITERATIONS = 12  # of GICP, at each gate


@dataclass(eq=False)
class Sweep:
    """Thinned points, and their `delays` after `time`. Its velocity is in its own frame: shift, then turn."""

    time: float
    points: Array
    delays: Array
    voxel: float
    pose: Pose
    velocity: Array

    def deskewed(self) -> Array:
        return np.asarray(
            self.points + self.delays[:, None] * (self.velocity[:3] + cross(self.velocity[3:], self.points))
        )


def thinned(points: Array, times: Array, voxel: float) -> tuple[Array, Array]:
    """The mean point and time in each voxel. The two ends of a sweep are not mixed."""
    means = voxel_means(voxels_of(points, voxel, times > (times.min() + times.max()) / 2), [*points.T, times])
    return means[:, :3], means[:, 3]


def voxels_of(points: Array, voxel: float, side: Array | bool = False) -> Array:
    """The index of each point's voxel, among those that hold any. Each `side` has voxels of its own."""
    x, y, z = np.floor(points.T / voxel).astype(np.int64)
    return np.unique((((x << 20) + y << 20) + z << 1) + side, return_inverse=True)[1]


def voxel_means(voxels: Array, columns: Iterable[Array]) -> Array:
    """[voxel, column]"""
    return np.asarray(
        np.stack([np.bincount(voxels, each) for each in columns], 1) / np.bincount(voxels)[:, None]
    )


class Odometry:
    """Scan-to-map odometry, which predicts and deskews at constant velocity.

    Poses are those at the middle of each sweep, where an error in its velocity matters least.
    """

    def __init__(self) -> None:
        self._gicp = optional_library("small_gicp", "LiDAR odometry")  # rosdep has no key for it
        self._recent: deque[Sweep] = deque(maxlen=2)
        self._mapped: deque[Sweep] = deque(maxlen=_MAP_SWEEPS)
        self._map: tuple[Pose, Any, Any] = Pose(), None, None
        self._count = 0

    def step(self, time: float, points: Array, delays: Array, voxel: float) -> Pose | None:
        """The new pose in the last one's frame. None for a first sweep, or one that could not be placed."""
        sweep = Sweep(time, points, delays, voxel, Pose(), np.zeros(6))
        last = self._recent[-1] if self._recent else None
        if last is None or not self._place(sweep, last):
            sweep.pose, sweep.velocity, self._count, last = Pose(), np.zeros(6), 0, None
            self._recent.clear()
            self._mapped.clear()
            self._add_to_map(sweep)
        else:
            sweep.velocity = _velocity(sweep, last, sweep)
            last.velocity = _velocity(last, self._recent[0], sweep)
            self._count += 1
            if (
                self._count % _MAP_EVERY == 0
                and _apart(last.pose, self._mapped[-1].pose, voxel) > _MAP_SPACING
            ):
                self._add_to_map(last)
        self._recent.append(sweep)
        return None if last is None else last.pose.inverse() @ sweep.pose

    def _place(self, sweep: Sweep, last: Sweep) -> bool:
        """Sets the sweep's pose, and says whether registration succeeded."""
        span = sweep.time - last.time
        if len(self._recent) == 1:  # the speed is unknown, but both sweeps are skewed alike
            shifts = [np.eye(6)[axis] * sense * _FASTEST * span / 2 for axis in (0, 1) for sense in (1, -1)]
            hypotheses = [Pose().moved(shift) for shift in (np.zeros(6), *shifts)]
            registered = [self._register(sweep, predicted, _FIRST_REACHES) for predicted in hypotheses]
            sweep.pose = max(registered, key=lambda each: each[1])[0]
            sweep.velocity = last.velocity = _velocity(last, last, sweep)
            self._mapped.clear()
            self._add_to_map(last)
        else:
            sweep.velocity, sweep.pose = last.velocity, last.pose @ Pose().moved(last.velocity * span)
        predicted = sweep.pose
        sweep.pose, overlap = self._register(sweep, predicted, _USUAL_REACHES)
        if overlap < _LEAST_OVERLAP or _apart(sweep.pose, predicted, sweep.voxel) > _SUDDEN:  # a sudden move
            sweep.pose = self._register(sweep, predicted, _WIDE_REACHES)[0]
            sweep.velocity = _velocity(sweep, last, sweep)
            sweep.pose, overlap = self._register(sweep, sweep.pose, _USUAL_REACHES)
        return overlap >= _LEAST_OVERLAP

    def _register(self, sweep: Sweep, predicted: Pose, reaches: tuple[float, ...]) -> tuple[Pose, float]:
        """The pose by GICP, and the share of points that are inliers within the last reach."""
        origin, target, tree = self._map
        source = self._gicp.PointCloud(sweep.deskewed())
        self._gicp.estimate_covariances(source, num_neighbors=_NEIGHBOURS)
        matrix = (origin.inverse() @ predicted).as_matrix()
        for reach in reaches:
            result = self._gicp.align(
                target, source, tree, matrix, "GICP", reach * sweep.voxel,
                rotation_epsilon=5e-4, translation_epsilon=3e-3, max_iterations=_MOST_ITERATIONS,
            )  # fmt: skip
            matrix = np.array(result.T_target_source)
        if not np.isfinite(matrix).all():
            return predicted, 0.0
        pose = origin @ Pose(matrix[:3, :3], matrix[:3, 3])
        return Pose(nearest_rotation(pose.rotation), pose.translation), result.num_inliers / source.size()

    def _add_to_map(self, sweep: Sweep) -> None:
        self._mapped.append(sweep)
        points = [(sweep.pose.inverse() @ each.pose).apply(each.deskewed()) for each in self._mapped]
        target, tree = self._gicp.preprocess_points(np.concatenate(points), sweep.voxel, _NEIGHBOURS)
        self._map = sweep.pose, target, tree


def _velocity(of: Sweep, start: Sweep, end: Sweep) -> Array:
    """The mean velocity from `start` to `end`, in the frame of `of`."""
    change = start.pose.change_to(end.pose).reshape(2, 3) @ of.pose.rotation
    return np.asarray(change.ravel() / (end.time - start.time))


def _apart(a: Pose, b: Pose, voxel: float) -> float:
    """How far a typical point moves between two poses, in voxels."""
    change = a.change_to(b)
    return float(norm(change[:3]) / voxel + _TYPICAL_RANGE * norm(change[3:]))
