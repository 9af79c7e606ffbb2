"""Finds one of OpenCV's grids of circles, which must be wholly in view, and numbers it alike each time."""

import numpy as np

from extrinsic_calib.geometry.plane_warp import PlaneWarp, fit_warp
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.checkerboard import CircleGrid
from extrinsic_calib.perception.checkerboard.blobs import blob_groups
from extrinsic_calib.perception.checkerboard.circle_centres import Circles
from extrinsic_calib.perception.checkerboard.corners import Detection, around, without_outliers, x_axis_of
from extrinsic_calib.perception.checkerboard.lattice import grow_lattice, match_lattice
from extrinsic_calib.perception.checkerboard.polarity import Polarity

SEARCH_WIDTHS = (800, 1600)  # pixels across, to which a whole image is shrunk
_FOLLOW_WIDTH = 640  # and the part of it where the board was
_FOLLOW_REACH = 0.5  # of the board's size in the image, that it may move between images
_LEAST_SEEN, _LEAST_OF_A_SIDE = 0.8, 0.5  # of all the circles, and of those along each side
_UNMOVED = 0.03  # of the distance between circles, by which one may have moved for the last warp to hold


class CircleSearch:
    """Puts blobs in the grid's order, and then measures each circle's true centre."""

    def __init__(self, pattern: CircleGrid) -> None:
        self._pattern, self._polarity = pattern, Polarity()
        self._failures = 0
        self._x_axis = np.array([1.0, 0.3])  # of the board in the image, when last seen
        points = pattern.in_squares
        self._cells = ((points - points[0]) @ np.linalg.inv(pattern.steps[:2])).round().astype(int)
        beyond = np.unique((points[:, None] + pattern.steps).reshape(-1, 2), axis=0)
        self._beyond = beyond[norm(beyond[:, None] - points).min(1) > 0]  # where a larger grid has circles
        self._sides = np.hstack([points == points.min(0), points == points.max(0)]).astype(int)

    def follow(self, grey: Array, last: Detection) -> Detection | None:
        found = self._measured(255 - grey if self._polarity.is_negative else grey, last.warp)
        if found and len(found.numbers) == len(self._pattern.corners):
            moved = norm(last.warp.points(found.pixels) - self._pattern.in_squares)
            if moved.max() < _UNMOVED * self._pattern.pitch:
                return found
        reach = _FOLLOW_REACH * np.ptp(last.pixels, axis=0).max()
        return self._polarity.find(
            grey, lambda shown: self._within(shown, *around(shown, last.pixels, reach), _FOLLOW_WIDTH)
        )

    def search(self, grey: Array, attempts: int) -> Detection | None:
        """Asked for one attempt, it takes the other size of image after a failure."""
        widths = SEARCH_WIDTHS[: 1 + (max(grey.shape) > SEARCH_WIDTHS[0])]

        def at_any_width(shown: Array) -> Detection | None:
            tried = widths if attempts > 1 else [widths[self._failures % len(widths)]]
            return next(filter(None, (self._within(shown, shown, np.zeros(2), each) for each in tried)), None)

        found = self._polarity.find(grey, at_any_width)
        self._failures += found is None
        return found

    def on_lattice(self, grey: Array, pixels: Array, cells: Array) -> Detection | None:
        """The grid in a lattice of blobs; of symmetric numberings, the nearest to the last image's."""
        own, numbers = match_lattice(cells, self._cells)
        if len(numbers) < _LEAST_SEEN * len(self._cells):
            return None
        points, turns = self._pattern.in_squares[numbers], self._pattern.symmetries.rotation[:, :2, :2]
        warps = filter(None, (fit_warp(points @ turn, pixels[own]) for turn in turns))
        warp = max(warps, key=lambda each: float(x_axis_of(each) @ self._x_axis), default=None)
        if found := self._measured(grey, warp) if warp else None:
            self._x_axis = x_axis_of(found.warp)
        return found

    def _within(self, grey: Array, crop: Array, origin: Array, width: int) -> Detection | None:
        groups = blob_groups(crop, int(_LEAST_SEEN * len(self._cells)), width)
        return next(
            filter(None, (self.on_lattice(grey, *grow_lattice(each + origin)) for each in groups)), None
        )

    def _measured(self, grey: Array, warp: PlaneWarp) -> Detection | None:
        points = self._pattern.in_squares
        circles = Circles(grey, warp, points, self._pattern.pitch)
        pixels, real = circles.centres(points)
        # A grid that has slipped, or is miscounted, lacks a row at one side or has a further one.
        if (
            real.mean() < _LEAST_SEEN
            or (real @ self._sides < _LEAST_OF_A_SIDE * self._sides.sum(0)).any()
            or circles.centres(self._beyond)[1].sum() >= _LEAST_OF_A_SIDE * self._sides.sum(0).min() + 1
        ):
            return None
        found = Detection(np.arange(len(points)), pixels, warp)
        return without_outliers(self._pattern, found, real, circles.scale)
