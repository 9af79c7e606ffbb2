"""A LiDAR's own motion, by registering each sweep to a map of the last few."""

from collections import deque
from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.perception.odometry.point_map import PointMap
from extrinsic_calib.perception.odometry.registration import MotionPrior, Sweep, register

_MAP_SWEEPS, _MAP_EVERY = 6, 4  # sweeps in the map, and between two that may join it
_LEAST_OVERLAP = 0.25  # the share of points on the map's surfaces below which registration has failed
_DROP = 0.8  # of the last sweep's overlap, below which the prediction may have been too far off
_FASTEST = 30.0  # metres a second
# All in voxels.
_MAP_VOXEL = 0.6
_MAP_SPACING = 0.5  # that a sweep must have moved from the map's last, to join it
_WIDE_SLACKS = (2, 1, 0.5, 0.25, 0.1)  # for a run's first step, and after a sudden move
_USUAL_SLACKS = (0.05, 0)
_SUDDEN = 0.4  # from the constant-velocity prediction
_TYPICAL_RANGE = 15
# One sigma, in m/s^2 and rad/s^2: at first, and the least. They follow the errors of the recent predictions.
_FIRST_ACCELERATIONS = np.array([3.0, 1.0])
_LEAST_ACCELERATIONS, _ADAPTION = _FIRST_ACCELERATIONS / 3, 0.2
_SEARCH_POINTS = 700  # with which a first step is looked for


class Odometry:
    """Scan-to-map odometry. Poses are those at the middle of each sweep, where its velocity matters least."""

    def __init__(self) -> None:
        self._recent: deque[Sweep] = deque(maxlen=2)
        self._mapped: deque[Sweep] = deque(maxlen=_MAP_SWEEPS)
        self._count, self._overlap, self._accelerations = 0, 0.0, _FIRST_ACCELERATIONS

    def step(self, time: float, points: Array, delays: Array, voxel: float) -> Pose | None:
        """The new pose in the last one's frame. None for a first sweep, or one that could not be placed."""
        first = Sweep(time, points, delays, voxel, Pose(), np.zeros(6))
        if not self._recent or (sweep := self._placed(first)) is None:
            self._start_at(first)
            return None
        last, self._count = self._recent[-1], self._count + 1
        if self._count % _MAP_EVERY == 0 and _apart(last.pose, self._mapped[-1].pose, voxel) > _MAP_SPACING:
            self._add_to_map(replace(last, velocity=last.velocity_between(self._recent[0], sweep)))
        self._recent.append(sweep)
        return last.pose.inverse() @ sweep.pose

    def _start_at(self, sweep: Sweep) -> None:
        self._count, self._recent = 0, deque([sweep], 2)
        self._mapped.clear()
        self._add_to_map(sweep)

    def _placed(self, sweep: Sweep) -> Sweep | None:
        if len(self._recent) == 1:
            self._start_at(replace(self._recent[0], velocity=self._first_velocity(sweep)))
        last = self._recent[-1]
        prior = MotionPrior(last, self._accelerations)
        predicted = replace(sweep, pose=prior.predicted(sweep.time), velocity=last.velocity)
        sweep, overlap = register(predicted, self._map, _USUAL_SLACKS, prior)
        is_sudden = _apart(sweep.pose, predicted.pose, sweep.voxel) > _SUDDEN
        if is_sudden or overlap < max(_DROP * self._overlap, _LEAST_OVERLAP):
            sweep = register(predicted, self._map, _WIDE_SLACKS)[0]
            prior = MotionPrior(last, np.maximum(self._accelerations, _needed(predicted, sweep, last)))
            sweep = replace(sweep, velocity=sweep.velocity_between(last, sweep))
            sweep, overlap = register(sweep, self._map, _USUAL_SLACKS, prior)
        recent = _needed(predicted, sweep, last) ** 2 + _LEAST_ACCELERATIONS**2
        self._accelerations = np.sqrt((1 - _ADAPTION) * self._accelerations**2 + _ADAPTION * recent)
        self._overlap = overlap
        return sweep if overlap >= _LEAST_OVERLAP else None

    def _first_velocity(self, sweep: Sweep) -> Array:
        """From several starts, since the speed is unknown. Both sweeps are skewed alike, so that cancels."""
        last, some = self._recent[0], slice(None, None, len(sweep.points) // _SEARCH_POINTS + 1)
        few = replace(sweep, points=sweep.points[some], delays=sweep.delays[some])
        shifts = np.vstack([np.zeros(6), np.eye(2, 6), -np.eye(2, 6)]) * _FASTEST / 2
        starts = [replace(few, pose=Pose().moved(each * (sweep.time - last.time))) for each in shifts]
        best = max((register(each, self._map, _WIDE_SLACKS) for each in starts), key=lambda each: each[1])[0]
        sweep = register(replace(sweep, pose=best.pose), self._map, _USUAL_SLACKS)[0]
        return last.velocity_between(last, sweep)

    def _add_to_map(self, sweep: Sweep) -> None:
        self._mapped.append(sweep)
        points = np.concatenate([each.pose.apply(each.deskewed()) for each in self._mapped])
        self._map = PointMap(points, _MAP_VOXEL * sweep.voxel)


def _needed(predicted: Sweep, found: Sweep, last: Sweep) -> Array:
    """The linear and the angular acceleration that would explain the error of a prediction."""
    return np.asarray(
        norm(predicted.pose.change_to(found.pose).reshape(2, 3)) / (found.time - last.time) ** 2
    )


def _apart(a: Pose, b: Pose, voxel: float) -> float:
    """How far a typical point moves between two poses, in voxels."""
    change = a.change_to(b)
    return float(norm(change[:3]) / voxel + _TYPICAL_RANGE * norm(change[3:]))
