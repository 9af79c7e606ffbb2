"""Finds a plain checkerboard, which must be wholly in view, and numbers its corners alike each time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from extrinsic_calib.geometry.plane_warp import fit_warp
from extrinsic_calib.geometry.vectors import Array, norm, robust_sigma
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.perception.checkerboard.corners import (
    Detection,
    around,
    contrasts,
    refine_corners,
    x_axis_of,
)
from extrinsic_calib.perception.checkerboard.polarity import Polarity

_CLEAR = 0.5  # squares about a corner that hold nothing but its two edges
_SQUARE = 12.0  # pixels, to which a board that is being followed is shrunk
_SMALL, _MEDIUM, _LARGE = 400, 720, 1400  # pixels across, to which a whole image is shrunk
_GREATEST_ZOOM = 1.5
_SMALLEST_IMAGE = 32  # pixels across, after shrinking
_FOLLOW_REACH = 0.45  # of the board's size in the image, that it may move between images
_LEAST_SEEN = 0.5  # of the corners of every row and column
_QUARTER_TURN = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])


class PlainSearch:
    """Runs OpenCV's chessboard finders on a shrunken image, and refines the corners at full size."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._polarity = pattern, Polarity()
        self._failures = 0
        self._x_axis = np.array([1.0, 0.3])  # of the board in the image, when last seen

    def follow(self, grey: Array, last: Detection) -> Detection | None:
        expected = last.warp.pixels(self._pattern.in_squares)
        if not np.isfinite(expected).all():
            return None
        grid = expected.reshape(self._pattern.rows, -1, 2)
        square = min(float(norm(np.diff(grid, axis=axis)).mean()) for axis in (0, 1))
        reach = _FOLLOW_REACH * np.ptp(expected, axis=0).max() + 2 * square
        crop, low = around(grey, expected, reach)
        pixels = self._find(crop, min(_SQUARE / max(square, 1.0), _GREATEST_ZOOM), _by_squares)
        return None if pixels is None else self._numbered(grey, pixels + low)

    def search(self, grey: Array, attempts: int) -> Detection | None:
        """Tries that many finders, the quickest first. Asked for one, it takes the next after a failure."""
        quickest = [(_quick, _MEDIUM), (_by_sectors, _LARGE), (_quick, _SMALL)]
        every = [*quickest, (_quick, _LARGE), (_by_squares, _MEDIUM), (_equalised, _MEDIUM)]
        for finder, size in every[:attempts] if attempts > 1 else [quickest[self._failures % len(quickest)]]:
            pixels = self._find(grey, min(size / max(grey.shape), _GREATEST_ZOOM), finder)
            if pixels is not None and (found := self._numbered(grey, pixels)):
                return found
        self._failures += 1
        return None

    def _find(
        self, grey: Array, scale: float, finder: Callable[[Array, tuple[int, int]], Any]
    ) -> Array | None:
        if min(grey.shape) * scale < _SMALLEST_IMAGE:
            return None
        shrunk = 1.0
        while scale <= shrunk / 1.7:  # halving is far quicker than averaging to any other size
            grey, shrunk = cv2.resize(grey, None, None, 0.5, 0.5, cv2.INTER_AREA), shrunk / 2
        small = cv2.resize(grey, None, None, scale / shrunk, scale / shrunk, cv2.INTER_LINEAR)

        def corners(shown: Array) -> Array | None:
            found, pixels = finder(shown, (self._pattern.columns, self._pattern.rows))
            return np.asarray((pixels.reshape(-1, 2).astype(float) + 0.5) / scale - 0.5) if found else None

        # Only the finder by sectors needs no white margin, so it says nothing of the polarity.
        return corners(small) if finder is _by_sectors else self._polarity.find(small, corners)

    def _numbered(self, grey: Array, pixels: Array) -> Detection | None:
        """Numbers the corners from a black square; of symmetric choices, the nearest to the last image's."""
        pattern = self._pattern
        grid = pixels.reshape(pattern.rows, pattern.columns, 2)
        if np.linalg.det([grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]]) < 0:
            grid = grid[::-1]
        warp = fit_warp(pattern.in_squares, grid.reshape(-1, 2))
        if warp is None:
            return None
        expected = warp.pixels(pattern.in_squares).reshape(grid.shape)
        residuals = norm(grid - expected)
        grid = np.where((residuals > 1 + 2 * robust_sigma(residuals))[..., None], expected, grid)
        choices = []
        for turns in (0, 1, 2, 3) if pattern.rows == pattern.columns else (0, 2):
            turned = replace(warp, homography=np.linalg.matrix_power(_QUARTER_TURN, turns) @ warp.homography)
            rough = Detection(np.arange(len(pixels)), np.rot90(grid, turns).reshape(-1, 2), turned)
            black_first = contrasts(grey, pattern, rough, _CLEAR).sum() > 0
            choices.append((2 * black_first + x_axis_of(turned) @ self._x_axis / 2, black_first, rough))
        _, black_first, rough = max(choices, key=lambda choice: choice[0])
        return self._whole(grey if black_first else 255 - grey, rough)

    def _whole(self, grey: Array, rough: Detection) -> Detection | None:
        """Refines the corners, and refuses a grid that has slipped, which lacks a whole row or column."""
        found = refine_corners(grey, self._pattern, rough, _CLEAR)
        if found is None:
            return None
        seen = np.isin(rough.numbers, found.numbers).reshape(self._pattern.rows, -1)
        if min(seen.mean(0).min(), seen.mean(1).min()) < _LEAST_SEEN:
            return None
        self._x_axis = x_axis_of(found.warp)
        return found


def _by_squares(grey: Array, size: tuple[int, int]) -> Any:
    """Quick if the board is there, and slow if it is not."""
    return cv2.findChessboardCorners(grey, size, flags=cv2.CALIB_CB_ADAPTIVE_THRESH)


def _quick(grey: Array, size: tuple[int, int]) -> Any:
    """Gives up early on most images with no board, and also on squares under 14 pixels."""
    return cv2.findChessboardCorners(grey, size, flags=cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK)


def _by_sectors(grey: Array, size: tuple[int, int]) -> Any:
    return cv2.findChessboardCornersSB(grey, size)


def _equalised(grey: Array, size: tuple[int, int]) -> Any:
    """After local histogram equalisation (CLAHE), for uneven light."""
    return _by_squares(cv2.createCLAHE(4.0, (4, 4)).apply(grey), size)
