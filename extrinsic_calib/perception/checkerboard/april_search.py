"""Finds Kalibr's AprilGrid, or any part of it, by its tags."""

import cv2
import numpy as np

from extrinsic_calib.geometry.plane_warp import PlaneWarp
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.checkerboard import AprilGrid
from extrinsic_calib.perception.checkerboard.corners import Detection, around, refine_corners
from extrinsic_calib.perception.checkerboard.marker_fit import (
    MARKER_CORNERS,
    UPRIGHT,
    MarkerFit,
    MarkerLayout,
    best_fits,
)
from extrinsic_calib.perception.checkerboard.markers import TAG_BORDER, TAG_CELLS, TAGS, find_markers
from extrinsic_calib.perception.checkerboard.polarity import Polarity

_FEWEST_TAGS = 4  # as in Kalibr
_SIZES = (0.7, 1.0, 1.1)  # of a tag as it is found, which the light and the erosion change
# Pixels by which the black is thinned, to part the tags from the small squares; a half is for small tags.
EROSIONS = (0.0, 1.0, 0.5, 2.0, 4.0)
_LARGEST_DOUBLED = 1400  # pixels across an image that is doubled in size, for half a pixel's erosion
_ENOUGH = 0.5  # of the tags that should be in view, for no other erosion to be tried
_BESIDE_A_TAG = 1.5  # tags from an inlier's centre, for a corner to be sought in the first pass


def find_tags(grey: Array, erosion: float) -> tuple[Array, Array]:
    """Their numbers, and their corners clockwise from the top left of the grid as Kalibr prints it."""
    zoom = 2 if erosion % 1 and max(grey.shape) <= _LARGEST_DOUBLED else 1
    side = int(zoom * erosion) + 1
    thinned = cv2.dilate(cv2.resize(grey, None, None, zoom, zoom), np.ones((side, side), np.uint8))
    numbers, quads = find_markers(thinned, TAGS, TAG_BORDER)
    # Kalibr's tags are OpenCV's turned by half. A kernel of even size shifts the image by half a pixel.
    return numbers, (np.roll(quads, 2, 1) + side % 2 / 2) / zoom - 0.5


class AprilSearch:
    """Detects an AprilGrid whose rows of tags may run along either side.

    The tags only say where the corners are. Each is then refined as a checkerboard's, between its tag and
    the small square beside it, so the corners of tags that are too small or blurred to read count too.
    """

    def __init__(self, pattern: AprilGrid) -> None:
        self._pattern, self._polarity = pattern, Polarity()
        self._erosions = list(EROSIONS)  # the one that worked last comes first
        self._layouts = []
        for upright in (False, True)[: 1 + (pattern.columns != pattern.rows)]:
            across, up = (pattern.columns // 2, pattern.rows // 2)[:: -1 if upright else 1]
            row, column = np.divmod(np.arange(across * up), across)
            centres = np.column_stack([column - column.mean(), row.mean() - row]) * (1 + pattern.spacing)
            turn = UPRIGHT if upright else np.eye(2)
            for sign in (1, -1):  # a grid that was drawn with OpenCV has each tag turned by half
                corners = sign * MARKER_CORNERS @ turn
                self._layouts.append(MarkerLayout(centres @ turn, corners, _SIZES, _FEWEST_TAGS))

    def follow(self, grey: Array, last: Detection) -> Detection | None:
        crop, origin = around(grey, last.pixels, np.ptp(last.pixels, axis=0).max())
        return self._within(grey, crop, origin, len(EROSIONS))

    def search(self, grey: Array, attempts: int) -> Detection | None:
        """Asked for one attempt, it takes the next erosion after a failure."""
        found = self._within(grey, grey, np.zeros(2), len(EROSIONS) if attempts > 1 else 1)
        if found is None and attempts == 1:
            self._erosions.append(self._erosions.pop(0))
        return found

    def _within(self, grey: Array, crop: Array, origin: Array, attempts: int) -> Detection | None:
        fit = self._polarity.find(crop, lambda shown: self._fit(shown, origin, attempts))
        if fit is None:
            return None
        grey = 255 - grey if self._polarity.is_negative else grey
        points = self._pattern.in_squares
        near = self._refined(grey, fit.near(points, _BESIDE_A_TAG), fit.warp)
        if near is None or len(near.numbers) == len(points):
            return near
        # The corners give a far better warp than the tags did, which reaches the rest of the grid.
        whole = self._refined(grey, np.arange(len(points)), near.warp)
        return whole if whole and len(whole.numbers) > len(near.numbers) else near

    def _fit(self, grey: Array, origin: Array, attempts: int) -> MarkerFit | None:
        best: MarkerFit | None = None
        for erosion in self._erosions[:attempts]:
            numbers, quads = find_tags(grey, erosion)
            fits = best_fits(self._layouts, numbers, quads + origin)
            if len(fits) == 1 and (best is None or len(fits[0].numbers) > len(best.numbers)):
                best = fits[0]
                self._erosions.insert(0, self._erosions.pop(self._erosions.index(erosion)))
                centres = best.warp.pixels(best.layout.centres) - origin
                if len(best.numbers) >= _ENOUGH * ((centres > 0) & (centres < grey.shape[::-1])).all(1).sum():
                    break
        return best

    def _refined(self, grey: Array, numbers: Array, warp: PlaneWarp) -> Detection | None:
        rough = Detection(numbers, warp.pixels(self._pattern.in_squares[numbers]), warp)
        return refine_corners(grey, self._pattern, rough, min(self._pattern.spacing, TAG_BORDER / TAG_CELLS))
