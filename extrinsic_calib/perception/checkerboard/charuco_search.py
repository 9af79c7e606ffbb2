"""Finds a ChArUco board, or any part of it, by its markers."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.perception.checkerboard.corners import Detection, around, contrasts, refine_corners
from extrinsic_calib.perception.checkerboard.marker_fit import (
    MARKER_CORNERS,
    UPRIGHT,
    MarkerFit,
    MarkerLayout,
    best_fits,
)
from extrinsic_calib.perception.checkerboard.markers import find_markers, marker_squares
from extrinsic_calib.perception.checkerboard.polarity import Polarity

_FEWEST_MARKERS = 5
_SIZES = (0.3, 0.7, 0.9)  # of a marker, in squares: the least, the usual and the greatest
_BESIDE_A_MARKER = 0.8  # squares from an inlier marker's centre, for a corner to be sought
_STRAYS = 1  # misread markers whose numbers may lie just beyond the board's


class CharucoSearch:
    """Detects a ChArUco board whose layout is not known beforehand.

    The markers may run along either side, and boards from before OpenCV 4.6 may start with a white square.
    All four layouts are tried until one of them alone explains every marker in an image. The markers are
    taken to be numbered from 0, unless another first number explains more of them.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._polarity = pattern, Polarity()
        self._from_zero: list[MarkerLayout] = []
        for upright in (False, True)[: 1 + (pattern.columns != pattern.rows)]:
            size = np.array([pattern.columns + 1, pattern.rows + 1])[:: -1 if upright else 1]
            turn = UPRIGHT if upright else np.eye(2)
            for first_is_black in (True, False)[: 2 - size[1] % 2]:
                centres = marker_squares(size[0], size[1], first_is_black) + 0.5 - size / 2
                self._from_zero.append(
                    MarkerLayout(centres @ turn, MARKER_CORNERS @ turn, _SIZES, _FEWEST_MARKERS)
                )
        self._layouts = self._from_zero
        self._first: int | None = None  # the first marker's number, once an image has proved it

    def follow(self, grey: Array, last: Detection) -> Detection | None:
        return self._within(grey, *around(grey, last.pixels, np.ptp(last.pixels, axis=0).max()))

    def search(self, grey: Array, attempts: int) -> Detection | None:
        return self._within(grey, grey, np.zeros(2))

    def _within(self, grey: Array, crop: Array, origin: Array) -> Detection | None:
        def fitted(shown: Array) -> MarkerFit | None:
            numbers, quads = find_markers(shown, self._pattern.dictionary)
            return self._fit(numbers, quads + origin)

        if (fit := self._polarity.find(crop, fitted)) is None:
            return None
        pattern, clear = self._pattern, 1.2 * (1 - fit.size) / 2
        beside = fit.near(pattern.in_squares, _BESIDE_A_MARKER)
        rough = Detection(beside, fit.warp.pixels(pattern.in_squares[beside]), fit.warp)
        black_first = np.median(contrasts(grey, pattern, rough, clear)) > 0
        return refine_corners(grey if black_first else 255 - grey, pattern, rough, clear)

    def _fit(self, numbers: Array, quads: Array) -> MarkerFit | None:
        """The one layout that explains the most markers, if there is one. It also narrows the layouts."""
        # Of several boards in a room, the one that is numbered from 0 is meant.
        is_open = self._first != 0 and 0 in numbers
        if is_open and any(0 in fit.numbers for fit in best_fits(self._from_zero, numbers, quads)):
            self._first, self._layouts = 0, self._from_zero
        fits = best_fits(self._layouts, numbers, quads)
        if self._first is None and (others := self._renumbered(numbers, quads, _inliers(fits))):
            fits, self._layouts = others, [fit.layout for fit in others]
        if len(fits) != 1:
            return None
        fit = fits[0]
        if np.ptp(fit.numbers) + 1 == len(fit.layout.centres):
            self._first = fit.layout.first
        if len(fit.numbers) == len(numbers):
            self._layouts = [fit.layout]
        return fit

    def _renumbered(self, numbers: Array, quads: Array, explained: int) -> list[MarkerFit]:
        """The best fits from any first number, if they have more inliers than `explained`."""
        if len(numbers) <= max(explained, _FEWEST_MARKERS - 1):
            return []
        firsts, layouts = np.arange(numbers.max() + 1)[:, None], []
        for layout in self._from_zero:
            held = ((numbers >= firsts) & (numbers < firsts + len(layout.centres))).sum(1)
            likely = np.flatnonzero((held > explained) & (held >= held.max() - _STRAYS))
            layouts += [replace(layout, first=int(first)) for first in likely]
        fits = best_fits(layouts, numbers, quads)
        return fits if _inliers(fits) > explained else []


def _inliers(fits: list[MarkerFit]) -> int:
    return len(fits[0].numbers) if fits else 0
