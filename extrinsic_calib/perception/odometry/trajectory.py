"""Where a LiDAR was at any time, from the steps that its detector reported."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, times

_SLICES = 200  # of a sweep, each with a pose of its own
_SMOOTHINGS = 6  # passes of a [1, 2, 1] filter over the twists
_OVERHANG = 0.12  # seconds beyond a run's ends at which it still holds
_STEP_TOLERANCE = 1e-3  # seconds; a step whose span differs more from the gap before it begins a new run


class Trajectory:
    """Poses at any instant, by quadratic interpolation.

    A run is a sequence of sweeps with no step missing. Each run has a frame of its own, so poses of different
    runs cannot be compared.
    """

    def __init__(self, instants: Array, spans: Array, steps: Sequence[Pose]) -> None:
        """Each step is the pose at its instant in the frame of `span` seconds before."""
        starts = np.append(True, np.abs(np.diff(instants) - spans[1:]) > _STEP_TOLERANCE)
        poses = [Pose()]
        for step, start in zip(steps[1:], starts[1:], strict=True):
            poses.append(Pose() if start else poses[-1] @ step)
        self.instants, self.runs = instants, np.cumsum(starts) - 1
        self._poses = Poses.joined([Poses.of(each) for each in poses])

        # The parabola through each pose and its neighbours.
        gaps = np.where(starts[1:], np.nan, np.diff(instants))[:, None]
        rates = np.pad(
            self._poses[:-1].change_to(self._poses[1:]) / gaps, ((1, 1), (0, 0)), constant_values=np.nan
        )
        gaps = np.pad(gaps, ((1, 1), (0, 0)), constant_values=np.nan)
        self._bend = np.nan_to_num(np.diff(rates, axis=0) / (gaps[1:] + gaps[:-1]))
        before, after = rates[:-1] + self._bend * gaps[:-1], rates[1:] - self._bend * gaps[1:]
        self._velocity = np.nan_to_num(np.where(np.isnan(before), after, before))

        self._twists = self._velocity.reshape(-1, 2, 3) @ self._poses.rotation
        for _ in range(_SMOOTHINGS):
            flow = np.diff(self._twists, axis=0) / 4 * ~starts[1:, None, None]
            self._twists[:-1] += flow
            self._twists[1:] -= flow

    def at(self, instants: Array) -> Poses:
        knot, since = self._nearest(instants)
        return self._poses[knot].moved(since * (self._velocity[knot] + since * self._bend[knot]))

    def at_delays(self, instants: Array, index: Array, delays: Array) -> Poses:
        """At `instants[index] + delays`, which is quick if there are no delays."""
        return self.at(instants[index] + delays) if delays.any() else self.at(instants)[index]

    def deskew(self, origin: float, delays: Array, points: Array) -> Array:
        """Points that were each measured a delay after an instant, in the frame of their run."""
        if not len(points):
            return np.zeros((0, 3))
        first, pace = float(delays.min()), max(float(np.ptp(delays)), 1e-6) / _SLICES
        poses = self.at(origin + first + pace * np.arange(_SLICES + 1))[
            np.round((delays - first) / pace).astype(int)
        ]
        return np.asarray(times(poses.rotation, points) + poses.translation)

    def twist(self, instants: Array) -> Array:
        """Velocity and rate of turn [n, 2, 3], in the LiDAR's own frame.

        They are smoothed. Otherwise the odometry's noise would pass for changes of speed, and make the clock
        offset seem observable.
        """
        return np.asarray(self._twists[self._nearest(instants)[0]])

    def between(self, starts: Array, ends: Array) -> Poses:
        """T_end_start."""
        return self.at(ends).inverse() @ self.at(starts)

    def run_at(self, instants: Array) -> Array:
        """The index of the run at each instant, or -1 where the LiDAR's pose is not known."""
        knot, since = self._nearest(instants)
        other = np.clip(knot + np.sign(since[:, 0]).astype(int), 0, len(self.runs) - 1)
        inside = (other != knot) & (self.runs[other] == self.runs[knot])
        return np.where(inside | (np.abs(since[:, 0]) < _OVERHANG), self.runs[knot], -1)

    def _nearest(self, instants: Array) -> tuple[Array, Array]:
        knot = np.searchsorted((self.instants[1:] + self.instants[:-1]) / 2, instants)
        return knot, (instants - self.instants[knot])[:, None].clip(-1, 1)
