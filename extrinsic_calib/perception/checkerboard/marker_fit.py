"""Fits a warp to the markers of one image, under each way in which they may be laid out on the board."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.plane_warp import PlaneWarp, fit_warp
from extrinsic_calib.geometry.vectors import Array, norm

MARKER_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2  # clockwise from the top left
UPRIGHT = np.array([[0, -1], [1, 0]])  # turns the points of a board that is taller than wide onto its side
_INLIER_GATE = 0.12  # squares between a marker and where the warp puts it
_INLIER_SHARE = 0.8  # of the markers
_ROUNDS = 3  # of fitting the warp and dropping outliers
_OUTLIER_MEDIANS = 3  # the gate in those rounds, if it is wider


@dataclass(frozen=True, eq=False)
class MarkerLayout:
    """Where the markers are, in `Pattern.in_squares`. They are numbered on from `first`."""

    centres: Array
    corners: Array  # of a marker of unit size, about its centre
    sizes: tuple[float, float, float]  # of a marker, in squares: the least, the usual and the greatest
    fewest: int  # markers that make a detection
    first: int = 0


@dataclass(frozen=True, eq=False)
class MarkerFit:
    """The warp, and the inlier markers' numbers and measured size."""

    layout: MarkerLayout
    warp: PlaneWarp
    numbers: Array
    size: float

    def near(self, points: Array, reach: float) -> Array:
        """Which of the board's points are within `reach` of an inlier's centre."""
        centres = self.layout.centres[self.numbers - self.layout.first]
        return np.flatnonzero(norm(points[:, None] - centres).min(1) < reach)


def best_fits(layouts: Iterable[MarkerLayout], numbers: Array, quads: Array) -> list[MarkerFit]:
    """Those with the most inliers. With more than one, this image does not tell the layout."""
    fits = [fit for each in layouts if (fit := _fit(each, numbers, quads))]
    most = max((len(fit.numbers) for fit in fits), default=0)
    return [fit for fit in fits if len(fit.numbers) == most]


def _fit(layout: MarkerLayout, numbers: Array, quads: Array) -> MarkerFit | None:
    """None unless most of the markers that the layout has are inliers."""
    least, size, greatest = layout.sizes
    kept = (numbers >= layout.first) & (numbers < layout.first + len(layout.centres))
    numbers, quads = numbers[kept], quads[kept]
    needed = max(layout.fewest, _INLIER_SHARE * len(numbers))
    for _ in range(_ROUNDS):
        if len(numbers) < needed:
            return None
        centres = layout.centres[numbers - layout.first]
        warp = fit_warp((centres[:, None] + size * layout.corners).reshape(-1, 2), quads.reshape(-1, 2))
        if warp is None:
            return None
        on_board = warp.points(quads)
        residuals = np.nan_to_num(norm(on_board.mean(1) - centres), nan=9.0)
        inliers = residuals < max(_INLIER_GATE, _OUTLIER_MEDIANS * np.median(residuals))
        numbers, quads = numbers[inliers], quads[inliers]
        size = float(np.clip(np.nanmedian(norm(on_board - np.roll(on_board, 1, 1))), least, greatest))
    is_sound = len(numbers) >= needed and residuals[inliers].max() < _INLIER_GATE
    return MarkerFit(layout, warp, numbers, size) if warp and is_sound else None
