"""From a camera's images: features followed from one key frame to the next, and some key frames' lines."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.features.tracking import Follower

_TRACKED_PIXELS, _LINE_PIXELS = 700_000, 300_000  # a larger image is reduced to fit
_FEWEST_FEATURES = 12
_KEY_MOVING, _KEY_RESTING = 0.38, 2.0  # seconds between key frames
_AT_REST = 1.0  # pixels
_SURVIVORS = 0.5  # a key frame is due when fewer are left
_LINES_EVERY, _FIRST_KEYS = 0.9, 10  # seconds; a short recording needs the lines of every key frame
_SHORTEST_SEGMENT = 6  # pixels


class CameraDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None
        self._camera = sensor.camera
        self._halvings = max(
            int(np.ceil(np.log2(self._camera.width * self._camera.height / _TRACKED_PIXELS) / 2)), 0
        )
        self._lines = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, 1.0)
        self._follower: Follower | None = None
        self._keys = self._latest = self._keyed = self._lined = 0  # a count, and three stamps

    def detect(self, image: Image) -> Array | None:
        grey, rows = image.grey, [table.rows(table.TRACK, np.zeros((0, 3)))]
        for _ in range(self._halvings):
            grey = cv2.pyrDown(grey)
        gap, self._latest = (image.stamp - self._latest) / SECOND, image.stamp
        if self._follower is not None and 0 <= gap < STILL_GAP:
            self._follower.follow(grey)
            age = (image.stamp - self._keyed) / SECOND
            if not age or not _is_due(self._follower, age):
                return None
            earlier, later = (
                self._camera.unproject(2.0**self._halvings * each) for each in self._follower.measured()
            )
            rows += [table.rows(table.TRACK, later, -age, earlier)] * (len(later) >= _FEWEST_FEATURES)
        self._follower, self._keyed, self._keys = Follower(grey), image.stamp, self._keys + 1
        if self._keys <= _FIRST_KEYS or not 0 <= image.stamp - self._lined < _LINES_EVERY * SECOND:
            self._lined = image.stamp
            rows.append(self._segments(image.grey))
        found = np.concatenate(rows)
        return np.asarray(found[np.isfinite(found).all(1)])

    def _segments(self, grey: Array) -> Array:
        """Going from its first end to its second, a segment has the brighter side on its left."""
        scale = min(np.sqrt(_LINE_PIXELS / grey.size), 0.8)
        found = self._lines.detect(
            cv2.resize(cv2.GaussianBlur(grey, (0, 0), 0.6 / scale), None, fx=scale, fy=scale)
        )[0]
        ends = np.reshape([] if found is None else found, (-1, 2, 2)).astype(float)
        rays = self._camera.unproject(
            (ends[norm(ends[:, 0] - ends[:, 1]) >= _SHORTEST_SEGMENT] + 0.5) / scale - 0.5
        )
        return table.rows(table.SEGMENT, rays[:, 0], 0.0, rays[:, 1])


def _is_due(follower: Follower, age: float) -> bool:
    left = len(follower.places)
    moving = left < _FEWEST_FEATURES or np.median(norm(follower.places - follower.origins)) > _AT_REST
    return age >= (_KEY_MOVING if moving else _KEY_RESTING) or left < _SURVIVORS * follower.count
