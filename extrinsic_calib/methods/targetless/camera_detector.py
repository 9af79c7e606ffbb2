"""The camera's detector: features tracked between keyframes, line segments, and thumbnails at rest."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.features.tracking import FeatureTracker

_TRACKED_PIXELS, _LINE_PIXELS = 700_000, 300_000  # a larger image is reduced to fit
_FEWEST_FEATURES = 12  # for tracks to be reported
_KEYFRAME_GAP_MOVING, _KEYFRAME_GAP_RESTING = 0.38, 2.0  # seconds between keyframes
_AT_REST = 1.0  # pixels of median flow
_SURVIVORS = 0.5  # a keyframe is due when a smaller share of the features is left
_LINES_EVERY = 0.9  # seconds
_FIRST_KEYFRAMES = 10  # these all get lines, since a short recording needs every one
_SHORTEST_LINE_SEGMENT = 6  # pixels
_LARGEST_LINE_SCALE = 0.8  # an image is always reduced this much before lines are detected
_ANTIALIAS = 0.6  # pixels of the reduced image; the sigma of the blur before reducing
_THUMBNAIL_PIXEL = np.radians(0.2)  # about as fine as a LiDAR's steps
_THUMBNAIL_PIXELS = 120_000  # at most


class CameraDetector:
    """Takes the images in order, and gives an observation for each keyframe and None for the others."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None
        self._camera = sensor.camera
        self._halvings = max(
            int(np.ceil(np.log2(self._camera.width * self._camera.height / _TRACKED_PIXELS) / 2)), 0
        )
        self._lsd = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, 1.0)
        self._tracker: FeatureTracker | None = None
        self._keyframe_count = 0
        self._latest_stamp = self._keyframe_stamp = self._lines_stamp = 0

    def detect(self, image: Image) -> Array | None:
        grey, rows = image.grey, [table.rows(table.TRACK, np.zeros((0, 3)))]
        for _ in range(self._halvings):
            grey = cv2.pyrDown(grey)
        gap, self._latest_stamp = (image.stamp - self._latest_stamp) / SECOND, image.stamp
        is_still = True
        if self._tracker is not None and 0 <= gap < STILL_GAP:
            self._tracker.track(grey)
            age = (image.stamp - self._keyframe_stamp) / SECOND
            if not age or not _is_keyframe_due(self._tracker, age):
                return None
            is_still = not _is_moving(self._tracker)
            earlier, later = (
                self._camera.unproject(2.0**self._halvings * each) for each in self._tracker.refined()
            )
            rows += [table.rows(table.TRACK, later, -age, earlier)] * (len(later) >= _FEWEST_FEATURES)
        self._tracker, self._keyframe_stamp, self._keyframe_count = (
            FeatureTracker(grey),
            image.stamp,
            self._keyframe_count + 1,
        )
        if (
            self._keyframe_count <= _FIRST_KEYFRAMES
            or not 0 <= image.stamp - self._lines_stamp < _LINES_EVERY * SECOND
        ):
            self._lines_stamp = image.stamp
            rows.append(self._line_segments(image.grey))
            if is_still and len(rows[-1]):  # in motion, the features say more
                rows.append(self._thumbnail(image.grey))
        found = np.concatenate(rows)
        return np.asarray(found[np.isfinite(found).all(1)])

    def _thumbnail(self, grey: Array) -> Array:
        scale = min(1 / (self._camera.focal * _THUMBNAIL_PIXEL), np.sqrt(_THUMBNAIL_PIXELS / grey.size), 1)
        size = [max(round(scale * each), 2) for each in grey.shape[::-1]]
        return table.thumbnail_rows(cv2.resize(grey, size, interpolation=cv2.INTER_AREA))

    def _line_segments(self, grey: Array) -> Array:
        """By LSD. From its first end to its second, a line segment has the brighter side on its left."""
        scale = min(np.sqrt(_LINE_PIXELS / grey.size), _LARGEST_LINE_SCALE)
        found = self._lsd.detect(
            cv2.resize(cv2.GaussianBlur(grey, (0, 0), _ANTIALIAS / scale), None, fx=scale, fy=scale)
        )[0]
        ends = np.reshape([] if found is None else found, (-1, 2, 2)).astype(float)
        rays = self._camera.unproject(
            (ends[norm(ends[:, 0] - ends[:, 1]) >= _SHORTEST_LINE_SEGMENT] + 0.5) / scale - 0.5
        )
        return table.rows(table.LINE_SEGMENT, rays[:, 0], 0.0, rays[:, 1])


def _is_moving(tracker: FeatureTracker) -> bool:
    flow = norm(tracker.pixels - tracker.origins)
    return len(flow) < _FEWEST_FEATURES or bool(np.median(flow) > _AT_REST)


def _is_keyframe_due(tracker: FeatureTracker, age: float) -> bool:
    return (
        age >= (_KEYFRAME_GAP_MOVING if _is_moving(tracker) else _KEYFRAME_GAP_RESTING)
        or len(tracker.pixels) < _SURVIVORS * tracker.count
    )
