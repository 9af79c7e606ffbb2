"""Each sensor reports its straight lines. The solver, which sees both, decides which make the corner."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.measurements import SECOND, Cloud, Image, Sensor
from extrinsic_calib.methods.corner.junctions import find_junctions
from extrinsic_calib.methods.corner.line_fit import line_rows
from extrinsic_calib.methods.corner.line_search import LineSearch
from extrinsic_calib.methods.planar.scan_segments import segment_rows
from extrinsic_calib.settings import Settings

MOST_LINES = 18
_JUNCTIONS = 4
_UNCHANGED = 0.6  # of the change that a shift by one of the search's pixels would make
_IMAGE_GAP, _SCAN_GAP = 0.14, 0.045  # seconds, at least, between the frames that are used
_SKIRTING = 0.07  # of each segment is left out beside a corner


class EdgeDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None
        self._camera, self._search = sensor.camera, LineSearch(sensor.camera)
        self._stamp: int | None = None
        self._searched: Array | None = None
        self._lines = np.zeros((0, 2, 3))

    def detect(self, measurement: Image) -> Array | None:
        if self._stamp is not None and 0 <= measurement.stamp - self._stamp < _IMAGE_GAP * SECOND:
            return None
        self._stamp, small = measurement.stamp, self._search.shrunk(measurement.grey)
        if not self._is_unchanged(small):
            lines = self._search.lines(small)
            # A short edge of a corner matters more than one more joint of the floor.
            order = dict.fromkeys([*find_junctions(lines, _JUNCTIONS).ravel().tolist(), *range(len(lines))])
            self._searched, self._lines = small, lines[list(order)[:MOST_LINES]]
        return line_rows(measurement.grey, self._camera, self._lines, self._search.pixel)

    def _is_unchanged(self, small: Array) -> bool:
        if self._searched is None:
            return False
        now = small.astype(np.float32)
        return bool(
            np.var(now - self._searched) < _UNCHANGED**2 * min(np.var(np.diff(now, axis=a)) for a in (0, 1))
        )


class SegmentDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._max_range = settings.max_range
        self._stamp: int | None = None

    def detect(self, measurement: Cloud) -> Array | None:
        if self._stamp is not None and 0 <= measurement.stamp - self._stamp < _SCAN_GAP * SECOND:
            return None
        self._stamp = measurement.stamp
        return segment_rows(measurement.where(measurement.ranges < self._max_range), _SKIRTING)
