"""From a camera's images: features followed from one key frame to the next, and each key frame's lines."""

from dataclasses import dataclass

import cv2
import numpy as np

from extrinsic_calib.estimation.timing import STILL_GAP
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.io.measurements import SECOND, Image, Sensor
from extrinsic_calib.methods.targetless import table
from extrinsic_calib.settings import Settings

_WINDOW = 16  # pixels
_SETTLED = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.01
_SAMPLES = np.mgrid[-6:7:2, -6:7:2].reshape(2, -1).T
_TRACKED_PIXELS = 700_000  # a larger image is halved until it fits
_FEATURES, _FEWEST_FEATURES = 300, 12
_UNLIKE = 0.5  # of a patch's contrast
_KEY_MOVING, _KEY_RESTING = 0.38, 2.0  # seconds between key frames
_LINES_EVERY, _FIRST_KEYS = 0.9, 10  # seconds; a short recording needs the lines of every key frame
_AT_REST = 1.0  # pixels
_SURVIVORS = 0.6  # a key frame is due when fewer are left
_SHORTEST_SEGMENT = 6  # pixels
_LINE_PIXELS = 300_000  # that lines are looked for in, at most


@dataclass(eq=False)
class _Followed:
    """Features of the last key frame: where they were then, where they are, and their last move."""

    stamp: int
    origins: Array
    places: Array
    flow: Array
    count: int

    def keep(self, wanted: Array) -> None:
        self.origins, self.places, self.flow = self.origins[wanted], self.places[wanted], self.flow[wanted]


class CameraDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None
        self._camera = sensor.camera
        pixels = self._camera.width * self._camera.height
        self._halvings = max(int(np.ceil(np.log2(pixels / _TRACKED_PIXELS) / 2)), 0)
        self._lines = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, 1.0)
        self._last: tuple[int, Array] | None = None
        self._followed: _Followed | None = None
        self._keys = self._lined = 0

    def detect(self, image: Image) -> Array | None:
        grey = image.grey
        for _ in range(self._halvings):
            grey = cv2.pyrDown(grey)
        last, self._last, rows = self._last, (image.stamp, grey), [table.rows(table.TRACK, np.zeros((0, 3)))]
        if last is not None and image.stamp == last[0]:
            return None
        if last is not None and self._followed is not None and 0 < image.stamp - last[0] < STILL_GAP * SECOND:
            followed = self._followed
            _follow(followed, last[1], grey)
            age, left = (image.stamp - followed.stamp) / SECOND, len(followed.places)
            moving = left < _FEWEST_FEATURES or np.median(norm(followed.places - followed.origins)) > _AT_REST
            if age < (_KEY_MOVING if moving else _KEY_RESTING) and left >= _SURVIVORS * followed.count:
                return None
            if left >= _FEWEST_FEATURES:
                later, earlier = (
                    self._rays(2**self._halvings * each) for each in (followed.places, followed.origins)
                )
                rows.append(table.rows(table.TRACK, later, -age, earlier))
        corners = _corners(grey)
        self._followed = _Followed(image.stamp, corners, corners, np.zeros_like(corners), len(corners))
        self._keys += 1
        if self._keys <= _FIRST_KEYS or not 0 <= image.stamp - self._lined < _LINES_EVERY * SECOND:
            self._lined = image.stamp
            rows.append(self._segments(image.grey))
        found = np.concatenate(rows)
        return np.asarray(found[np.isfinite(found).all(1)])

    def _rays(self, pixels: Array) -> Array:
        return self._camera.unproject(pixels.astype(float))

    def _segments(self, grey: Array) -> Array:
        """Going from its first end to its second, a segment has the brighter side on its left."""
        scale = min(np.sqrt(_LINE_PIXELS / grey.size), 0.8)
        small = cv2.resize(cv2.GaussianBlur(grey, (0, 0), 0.6 / scale), None, fx=scale, fy=scale)
        found = self._lines.detect(small)[0]
        ends = np.reshape([] if found is None else found, (-1, 2, 2))
        ends = (ends[norm(ends[:, 0] - ends[:, 1]) >= _SHORTEST_SEGMENT] + 0.5) / scale - 0.5
        return table.rows(table.SEGMENT, self._rays(ends[:, 0]), 0.0, self._rays(ends[:, 1]))


def _corners(grey: Array) -> Array:
    found = cv2.goodFeaturesToTrack(
        grey, _FEATURES, 0.003, 0.55 * np.sqrt(grey.size / _FEATURES), blockSize=5
    )
    return np.reshape([] if found is None else found, (-1, 2)).astype(np.float32)


def _follow(followed: _Followed, before: Array, now: Array) -> None:
    if not len(followed.places):
        return
    there, found, unlike = cv2.calcOpticalFlowPyrLK(
        before, now, followed.places, followed.places + followed.flow,
        winSize=(_WINDOW, _WINDOW), maxLevel=4, criteria=_SETTLED, flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )  # fmt: skip
    there, unlike = there.reshape(-1, 2), unlike.ravel()
    good = (found.ravel() > 0) & np.all(
        (there > _WINDOW / 2) & (there < np.array(now.shape[::-1]) - _WINDOW / 2 - 1), 1
    )
    # A patch that was lost differs from where it lands by about as much as its own pixels do.
    column, row = (followed.places.round().astype(int)[:, None, :] + _SAMPLES).T
    contrast = before[row.clip(0, len(before) - 1), column.clip(0, before.shape[1] - 1)].std(0)
    followed.places, followed.flow = there, there - followed.places
    followed.keep(good & (np.where(good, unlike, 0) < _UNLIKE * contrast))
