"""The LiDAR's detector: its motion at every sweep, and its surface and edge points at keyframes."""

from collections import deque

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Cloud
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.cloud_edges import edge_rows
from extrinsic_calib.perception.lines.scan_pattern import point_times
from extrinsic_calib.perception.odometry.odometry import Odometry
from extrinsic_calib.perception.odometry.point_map import thinned

_ODOMETRY_POINTS, _MOST_POINTS = 2800, 14_000  # after thinning, and before
_FINEST, _COARSEST = 0.1, 1.0  # voxels, in metres
_FINER = 0.5  # the voxels of reported surfaces, against the odometry's
_FEWEST_POINTS, _FEWEST_VOXELS = 300, 30  # for a sweep to be used
_NOTHING = table.rows(table.SURFACE, np.zeros((0, 3)))
_NEAREST, _FARTHEST = 0.8, 60.0  # metres
_KEYFRAME_GAP_MOVING, _KEYFRAME_GAP_RESTING = 0.48, 2.0  # seconds between keyframes
_AT_REST = 0.03  # metres
_VOXELS_IN_RANGE = 12  # the first voxel size is the median range over this
_VOXEL_GAIN = 0.2  # the exponent by which the voxel size is steered towards `_ODOMETRY_POINTS`
_GAPS_KEPT = 20  # between sweeps, to estimate the period from


class LidarDetector:
    """Takes the sweeps in order. The odometry begins again after a gap, or when time jumps back."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._deskewed, self._odometry = settings.deskewed, Odometry()
        self._last: tuple[int, float] | None = None  # a stamp, and the middle of its sweep after it
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._voxel = 0.0
        self._since_keyframe, self._moved = np.inf, Pose()
        self._origin = 0

    def detect(self, cloud: Cloud) -> Array | None:
        near = np.flatnonzero((cloud.ranges > _NEAREST) & (cloud.ranges < _FARTHEST))
        if len(near) < _FEWEST_POINTS:
            return _NOTHING
        gap = np.inf if self._last is None else (cloud.stamp - self._last[0]) / SECOND
        if gap == 0:
            return None
        if 0 < gap < STILL_GAP:
            self._gaps.append(gap)
        else:
            self._odometry, self._origin = Odometry(), cloud.stamp
            self._voxel = float(np.clip(np.median(cloud.ranges[near]) / _VOXELS_IN_RANGE, _FINEST, _COARSEST))
        times = point_times(cloud, self._deskewed, self._gaps)
        middle = float(times.min() + times.max()) / 2
        points, delays = _thinned(cloud, times, near, _MOST_POINTS, self._voxel)
        if len(points) < _FEWEST_VOXELS:  # a covered sensor sees only its cover
            return _NOTHING
        delays -= middle
        step = self._odometry.step(
            (cloud.stamp - self._origin) / SECOND + middle, points, delays, self._voxel
        )
        self._voxel = float(
            np.clip(self._voxel * (len(points) / _ODOMETRY_POINTS) ** _VOXEL_GAIN, _FINEST, _COARSEST)
        )

        change = np.zeros(6) if step is None else Pose().change_to(step)
        span = 0.0 if step is None or self._last is None else gap + middle - self._last[1]
        rows = [
            table.rows(table.STEP, change[None, :3], middle, change[3:]),
            table.rows(table.SPAN, np.zeros((1, 3)), middle, np.array([span, _FINER * self._voxel, 0])),
        ]
        self._last = cloud.stamp, middle
        if self._is_keyframe(step, gap):
            surface = _thinned(cloud, times, near, 3 * _MOST_POINTS, _FINER * self._voxel)
            rows += [table.rows(table.SURFACE, *surface), edge_rows(cloud, times)]
        return np.concatenate(rows)

    def _is_keyframe(self, step: Pose | None, gap: float) -> bool:
        if step is not None:
            self._since_keyframe, self._moved = self._since_keyframe + gap, self._moved @ step
            moving = table.size_of_move(Pose().change_to(self._moved)) > _AT_REST
            if self._since_keyframe < (_KEYFRAME_GAP_MOVING if moving else _KEYFRAME_GAP_RESTING):
                return False
        self._since_keyframe, self._moved = 0.0, Pose()
        return True


def _thinned(cloud: Cloud, times: Array, rows: Array, most: int, voxel: float) -> tuple[Array, Array]:
    rows = rows[:: len(rows) // most | 1]  # an odd stride visits every beam
    return thinned(cloud.points.T.take(rows, 1).T, times[rows], voxel)
