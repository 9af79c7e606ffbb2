"""Finds a ChArUco board, or any part of it, by its markers."""

import numpy as np

from extrinsic_calib.geometry.plane_warp import PlaneWarp, fit_warp
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.perception.checkerboard.corners import Detection, contrasts, refine_corners
from extrinsic_calib.perception.checkerboard.markers import find_markers, marker_squares

_FEWEST_MARKERS = 5
_INLIER_GATE = 0.12  # squares between a marker and where the warp puts it
_MARKER_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
_USUAL_SIZE = 0.7  # of a marker, in squares
_INLIER_SHARE = 0.8  # of the markers
_ROUNDS = 3  # of fitting the warp and dropping outliers
_OUTLIER_MEDIANS = 3  # the gate in those rounds, if it is wider
_BESIDE_A_MARKER = 0.8  # squares from an inlier marker's centre, for a corner to be sought


class CharucoSearch:
    """Detects a ChArUco board whose layout is not known beforehand.

    The markers may run along either side, and boards from before OpenCV 4.6 may start with a white square.
    All four layouts are tried until one of them alone explains every marker in an image.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        self._layouts: list[tuple[Array, Array]] = []
        for upright in (False, True)[: 1 + (pattern.columns != pattern.rows)]:
            size = np.array([pattern.columns + 1, pattern.rows + 1])[:: -1 if upright else 1]
            turn = np.array([[0, -1], [1, 0]]) if upright else np.eye(2)
            for first_is_black in (True, False)[: 2 - size[1] % 2]:
                centres = marker_squares(size[0], size[1], first_is_black) + 0.5 - size / 2
                self._layouts.append((centres @ turn, _MARKER_CORNERS @ turn))

    def follow(self, grey: Array, last: Detection) -> Detection | None:
        reach = np.ptp(last.pixels, axis=0).max()
        low = np.maximum(last.pixels.min(0) - reach, 0).astype(int)
        high = (last.pixels.max(0) + reach).astype(int)
        numbers, quads = find_markers(grey[low[1] : high[1], low[0] : high[0]], self._pattern.dictionary)
        return self._from_markers(grey, numbers, quads + low)

    def search(self, grey: Array, attempts: int) -> Detection | None:
        return self._from_markers(grey, *find_markers(grey, self._pattern.dictionary))

    def _from_markers(self, grey: Array, numbers: Array, quads: Array) -> Detection | None:
        fits = [(each, fit) for each in self._layouts if (fit := self._fit(each, numbers, quads))]
        if not fits:
            return None
        most = max(len(fit[1]) for _, fit in fits)
        fits = [(layout, fit) for layout, fit in fits if len(fit[1]) == most]
        if len(fits) > 1:
            return None
        layout, (warp, centres, size) = fits[0]
        if most == len(numbers):
            self._layouts = [layout]
        pattern, clear = self._pattern, 1.2 * (1 - size) / 2
        beside = np.flatnonzero(norm(pattern.in_squares[:, None] - centres).min(1) < _BESIDE_A_MARKER)
        rough = Detection(beside, warp.pixels(pattern.in_squares[beside]), warp)
        black_first = np.median(contrasts(grey, pattern, rough, clear)) > 0
        return refine_corners(grey if black_first else 255 - grey, pattern, rough, clear)

    def _fit(
        self, layout: tuple[Array, Array], numbers: Array, quads: Array
    ) -> tuple[PlaneWarp, Array, float] | None:
        """The warp, the inlier markers' centres and their size; None unless most markers are inliers."""
        size, kept = _USUAL_SIZE, numbers < len(layout[0])
        centres, quads = layout[0][numbers[kept]], quads[kept]
        needed = max(_FEWEST_MARKERS, _INLIER_SHARE * len(centres))
        for _ in range(_ROUNDS):
            if len(centres) < needed:
                return None
            warp = fit_warp((centres[:, None] + size * layout[1]).reshape(-1, 2), quads.reshape(-1, 2))
            if warp is None:
                return None
            on_board = warp.points(quads)
            residuals = np.nan_to_num(norm(on_board.mean(1) - centres), nan=9.0)
            inliers = residuals < max(_INLIER_GATE, _OUTLIER_MEDIANS * np.median(residuals))
            centres, quads = centres[inliers], quads[inliers]
            size = float(np.clip(np.nanmedian(norm(on_board - np.roll(on_board, 1, 1))), 0.3, 0.9))
        return (
            (warp, centres, size)
            if warp and residuals[inliers].max() < _INLIER_GATE and len(centres) >= needed
            else None
        )
