"""Each sensor reports its straight lines. The solver, which sees both, decides which make the corner."""

import cv2
import numpy as np

from extrinsic_calib.estimation.timing import Pacer
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.corner.junctions import find_junctions
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import STILL_GAP, Cloud, Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.image_fit import line_rows
from extrinsic_calib.perception.lines.image_search import LineSearch
from extrinsic_calib.perception.planes.scan_segments import segment_rows

MOST_LINES = 18  # in one observation
_JUNCTIONS = 4  # whose lines are kept before any others
_UNCHANGED = 0.6  # of the search's pixels: an image that moved less is at rest
_ENOUGH, _LONGEST_WAIT = 40, 2.0  # searches after which moving images are skipped, and for how many seconds
_IMAGE_GAP, _SCAN_GAP = 0.14, 0.045  # seconds, at least, between the measurements that are used
_SKIRTING = 0.07  # the share of a segment that is dropped beside a corner


class EdgeDetector:
    """Detects an image's straight lines, searching again only when the image has changed.

    Images in motion mainly give the clock offset. Once there are enough, it waits for the next rest.
    """

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None
        self._camera, self._search = sensor.camera, LineSearch(sensor.camera)
        self._pacer = Pacer()
        self._searched: Array | None = None
        self._previous: Array | None = None
        self._lines = np.zeros((0, 2, 3))
        self._searches, self._since_rest = 0, _LONGEST_WAIT

    def detect(self, measurement: Image) -> Array | None:
        if (gap := self._pacer.admit(measurement.stamp, _IMAGE_GAP)) is None:
            return None
        small = self._search.shrunk(measurement.grey)
        previous, self._previous = self._previous, small
        # Scaled by how much a shift of one pixel changes this image, along the axis where that is least.
        bound = _UNCHANGED * min(cv2.norm(small[1:], small[:-1]), cv2.norm(small[:, 1:], small[:, :-1]))
        had_rested, rests = self._since_rest == 0, previous is not None and cv2.norm(small, previous) < bound
        self._since_rest = 0.0 if rests else self._since_rest + gap
        if (
            not had_rested
            and 0 < self._since_rest < _LONGEST_WAIT
            and gap < STILL_GAP
            and self._searches > _ENOUGH
        ):
            return table.nothing()
        if self._searched is None or cv2.norm(small, self._searched) >= bound:
            lines = self._search.lines(small)
            # A short edge of a corner matters more than one more joint of the floor.
            order = dict.fromkeys([*find_junctions(lines, _JUNCTIONS).ravel().tolist(), *range(len(lines))])
            self._searched, self._lines = small, lines[list(order)[:MOST_LINES]]
            self._searches += 1
        return line_rows(measurement.grey, self._camera, self._lines, self._search.pixel)


class SegmentDetector:
    """Detects a scan's straight segments."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._max_range = settings.max_range
        self._pacer = Pacer()

    def detect(self, measurement: Cloud) -> Array | None:
        if self._pacer.admit(measurement.stamp, _SCAN_GAP) is None:
            return None
        return segment_rows(measurement.where(measurement.ranges < self._max_range), _SKIRTING)
