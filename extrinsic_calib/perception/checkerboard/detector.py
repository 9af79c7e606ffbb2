"""The camera's detector: follows the board, and searches the whole image only when it is lost."""

import numpy as np

from extrinsic_calib.estimation.timing import Pacer
from extrinsic_calib.geometry.plane_pose import pose_from
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import AprilGrid, CircleGrid, Pattern
from extrinsic_calib.model.measurement import STILL_GAP, Image
from extrinsic_calib.model.sensor import Sensor, stand_in
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.april_search import AprilSearch
from extrinsic_calib.perception.checkerboard.charuco_search import CharucoSearch
from extrinsic_calib.perception.checkerboard.circle_search import CircleSearch
from extrinsic_calib.perception.checkerboard.corners import Detection, unmoved
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.perception.checkerboard.plain_search import PlainSearch

_FIRST_ATTEMPTS, _EVERY_ATTEMPT = 3, 9  # of a search: in the first image, and in a snapshot
_SHORTEST_GAP, _SEARCH_GAP = 0.09, 0.38  # seconds between the images that are used, and that are searched


def _finder_of(pattern: Pattern) -> AprilSearch | CharucoSearch | CircleSearch | PlainSearch:
    if isinstance(pattern, AprilGrid):
        return AprilSearch(pattern)
    if isinstance(pattern, CircleGrid):
        return CircleSearch(pattern)
    return CharucoSearch(pattern) if pattern.dictionary else PlainSearch(pattern)


class PatternDetector:
    """Gives a row for each inner corner that it finds, with its pixel and its position in the camera."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None
        self._pattern = pattern_of(settings)
        self._camera = sensor.camera
        self._stand_in = stand_in(sensor.camera.width, sensor.camera.height)
        self._finder = _finder_of(self._pattern)
        self._last: Detection | None = None
        self._pacer = Pacer()

    def detect(self, measurement: Image) -> Array | None:
        is_first = self._pacer.is_fresh
        if (
            gap := self._pacer.admit(measurement.stamp, _SHORTEST_GAP if self._last else _SEARCH_GAP)
        ) is None:
            return None
        # After a long first search, a live detector would take the next image that it gets for a snapshot.
        attempts = _FIRST_ATTEMPTS if is_first else 1 if gap < STILL_GAP else _EVERY_ATTEMPT
        found = self._last and (
            unmoved(measurement.grey, self._last) or self._finder.follow(measurement.grey, self._last)
        )
        found = self._last = found or self._finder.search(measurement.grey, attempts)
        if found is None or (points := self._positions(found)) is None:
            return table.nothing()
        return table.rows(table.CORNER, points, found.numbers, pixels=found.pixels)

    def _positions(self, found: Detection) -> Array | None:
        """On their pixels' rays, so that they are drawn in the right place even through a wrong lens."""
        rays, corners = self._camera.unproject(found.pixels), self._pattern.corners[found.numbers]
        is_whole = np.isfinite(rays).all()  # wrong intrinsics may have no ray for a pixel
        pose = pose_from(self._camera if is_whole else self._stand_in, corners, found.pixels)
        if pose is None:
            return None
        points = pose.apply(corners)
        return np.where(np.isfinite(rays), rays * norm(points)[:, None], points)
