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
from extrinsic_calib.perception.odometry.batches import BATCH, Batcher

_LONGEST_STEP = 0.6  # seconds between two poses of the odometry
_FASTEST, _JUMP = 70.0, 0.3  # metres a second, and metres more, beyond which the odometry was reset
_SCAN_GAP = 0.17  # seconds, at least, between the scans that are kept
_MOST_RETURNS = 400  # of a scan; neighbours are averaged down to about this many
_NEAREST, _FARTHEST = 0.2, 40.0  # metres
_SAME_SURFACE = 0.04, 0.02  # metres, and a share of the range, by which such neighbours may be apart


def _rows(role: int, batch: tuple[Array, Array] | None) -> Array | None:
    return None if batch is None else table.rows(role, batch[1][:, :3], batch[0], batch[1][:, 3:])


class ImuDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._batcher = Batcher()

    def detect(self, reading: InertialReading) -> Array | None:
        return _rows(table.INERTIAL, self._batcher.add(reading.stamp, [*reading.force, *reading.rate]))


class WheelDetector:
    """Gives each step from one pose to the next, along the robot's axes halfway through it."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._batcher = Batcher()
        self._last: WheelPose | None = None

    def detect(self, now: WheelPose) -> Array | None:
        if now.pose is None or (self._last and -BATCH < now.stamp - self._last.stamp <= 0):
            return None
        last, self._last = self._last, now
        if last is None or last.pose is None:
            return None
        span, turn = (now.stamp - last.stamp) / SECOND, math.remainder(now.pose[2] - last.pose[2], math.tau)
        step = (complex(*now.pose[:2]) - complex(*last.pose[:2])) / cmath.rect(1, last.pose[2] + turn / 2)
        if not 0 < span < _LONGEST_STEP or abs(step) > _FASTEST * span + _JUMP:
            return None
        return _rows(table.WHEEL_STEP, self._batcher.add(now.stamp, [step.real, step.imag, turn, span, 0, 0]))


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
