"""The detectors of the wheels, the IMU and a 2D scanner. They only gather; the solver does the matching."""

import cmath
import math

import numpy as np

from extrinsic_calib.estimation.timing import Pacer
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND, InertialReading, Scan, WheelPose
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_BATCH = SECOND // 4  # of readings that make one observation
_LONGEST_STEP = 0.6  # seconds between two poses of the odometry
_FASTEST, _JUMP = 70.0, 0.3  # metres a second, and metres more, beyond which the odometry was reset
_SCAN_GAP = 0.17  # seconds, at least, between the scans that are kept
_MOST_RETURNS = 400  # of a scan; neighbours are averaged down to about this many
_NEAREST, _FARTHEST = 0.2, 40.0  # metres
_SAME_SURFACE = 0.04, 0.02  # metres, and a share of the range, by which such neighbours may be apart


class _Batcher:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._stamps: list[int] = []
        self._values: list[tuple[float, ...]] = []

    def _gathered(self, role: int, stamp: int, values: tuple[float, ...]) -> Array | None:
        if self._stamps and stamp <= self._stamps[-1]:
            if stamp > self._stamps[-1] - _BATCH:  # a repeat, or out of order
                return None
            self._stamps, self._values = [], []
        self._stamps.append(stamp)
        self._values.append(values)
        if stamp - self._stamps[0] < _BATCH:
            return None
        delays, rows = (np.array(self._stamps) - stamp) / SECOND, np.array(self._values)
        self._stamps, self._values = [], []
        return table.rows(role, rows[:, :3], delays, rows[:, 3:]).compress(delays > -table.LARGEST, 0)


class ImuDetector(_Batcher):
    def detect(self, reading: InertialReading) -> Array | None:
        values = (*reading.force, *reading.rate)
        is_sane = max(map(abs, values)) < table.LARGEST
        return self._gathered(table.INERTIAL, reading.stamp, values) if is_sane else None


class WheelDetector(_Batcher):
    """Gives each step from one pose to the next, along the robot's axes halfway through it."""

    _last: WheelPose | None = None

    def detect(self, now: WheelPose) -> Array | None:
        if now.pose is None or (self._last and -_BATCH < now.stamp - self._last.stamp <= 0):
            return None
        last, self._last = self._last, now
        if last is None or last.pose is None:
            return None
        span, turn = (now.stamp - last.stamp) / SECOND, math.remainder(now.pose[2] - last.pose[2], math.tau)
        step = (complex(*now.pose[:2]) - complex(*last.pose[:2])) / cmath.rect(1, last.pose[2] + turn / 2)
        if not 0 < span < _LONGEST_STEP or abs(step) > _FASTEST * span + _JUMP:
            return None
        return self._gathered(table.WHEEL_STEP, now.stamp, (step.real, step.imag, turn, span, 0.0, 0.0))


class ScanDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._pacer, self._deskewed = Pacer(), settings.deskewed

    def detect(self, scan: Scan) -> Array | None:
        if self._pacer.admit(scan.stamp, _SCAN_GAP) is None:
            return None
        scan = Scan.of(scan.where((scan.ranges > _NEAREST) & (scan.ranges < _FARTHEST)))
        delays = np.zeros(len(scan.points)) if scan.times is None or self._deskewed else scan.times
        size = max(round(len(delays) / _MOST_RETURNS), 1)
        groups = np.column_stack([scan.points, delays])[: len(delays) // size * size].reshape(-1, size, 4)
        means = groups.mean(1)
        apart = norm(groups[..., :3] - means[:, None, :3]).max(1, initial=0)
        means = means[apart < _SAME_SURFACE[0] + _SAME_SURFACE[1] * norm(means[:, :3])]
        return table.rows(table.RETURN, means[:, :3], means[:, 3])
