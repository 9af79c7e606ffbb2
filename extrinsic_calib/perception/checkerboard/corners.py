"""Turns a board's rough corners into sub-pixel ones, and checks that they are really there.

The intrinsics take no part, since they may be missing or wrong. Each image has a warp of its own instead.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from extrinsic_calib.geometry.plane_warp import PlaneWarp, fit_warp
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.model.checkerboard import FEWEST_CORNERS, Pattern

_WIDEST_WINDOW = 11  # pixels from the corner
FAINTEST = 6.0  # grey levels between black and white
_SUB_PIXEL_STOP = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 12, 0.005)
_AROUND = np.stack([np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)], 1)
_QUADRANTS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1], [0, 0]])
_UNEVEN = 0.8  # of the contrast, by which two squares of one colour may differ
_BORDER = 4  # pixels from the image's edge within which no corner is sought
_OUTLIER_MEDIANS = 5  # times the median reprojection error, beyond which a corner is an outlier
_LEAST_GATE = 1.0  # pixels, below which none is
_POOR_FIT = 0.15  # squares of median reprojection error, beyond which it is no board
_CHANGED = 0.4  # of the shades' spread about a corner, by which they change if the board has moved
_UNMOVED = 1  # pixels


@dataclass(frozen=True, eq=False)
class Detection:
    """A board in one image: the numbers and pixels of its corners, and its warp."""

    numbers: Array
    pixels: Array
    warp: PlaneWarp  # from `Pattern.in_squares`
    window: int = 0  # pixels to each side of a corner that it was found in
    surroundings: Array | None = None  # shades around each corner


def contrasts(grey: Array, pattern: Pattern, rough: Detection, clear: float) -> Array:
    """At each corner, how much whiter the squares are that should be white; zero if it is no corner."""
    around = rough.warp.pixels(pattern.in_squares[rough.numbers, None] + _QUADRANTS * 0.6 * clear)
    samples = np.fmax(around[:, :4] - around[:, 4:] + rough.pixels[:, None], -9).astype(np.float32)
    shades = cv2.remap(grey, samples[..., 0], samples[..., 1], cv2.INTER_LINEAR).astype(float)
    shades *= 1 - 2 * (pattern.grid[rough.numbers].sum(1, keepdims=True) % 2)
    contrast = (shades[:, 2:].sum(1) - shades[:, :2].sum(1)) / 2
    uneven = np.maximum(np.abs(shades[:, 0] - shades[:, 1]), np.abs(shades[:, 2] - shades[:, 3]))
    return np.asarray(contrast * (uneven < _UNEVEN * np.abs(contrast)) * (np.abs(contrast) > FAINTEST))


def refine_corners(grey: Array, pattern: Pattern, rough: Detection, clear: float) -> Detection | None:
    """Refines the corners to sub-pixel, and drops those that lack contrast or are outliers of the warp.

    `clear` is how far from a corner, in squares, there is nothing but its two edges.
    """
    inside = _is_inside(grey, rough.pixels, _BORDER)
    numbers, pixels = rough.numbers[inside], rough.pixels[inside]
    if len(numbers) < FEWEST_CORNERS:
        return None
    points = pattern.in_squares[numbers]
    ends = rough.warp.pixels(points[:, None] + np.eye(3, 2))
    u, v = np.nan_to_num(ends[:, 0] - ends[:, 2]), np.nan_to_num(ends[:, 1] - ends[:, 2])
    widths = np.abs(u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / np.maximum(np.maximum(norm(u), norm(v)), 1e-9)
    window = int(np.clip(0.75 * clear * widths.min(), 2, _WIDEST_WINDOW))

    def from_seeds(seeds: Array) -> Detection | None:
        fine = Detection(numbers, sub_pixel(grey, seeds, window), rough.warp)
        real = (contrasts(grey, pattern, fine, clear) > 0) & _is_inside(grey, fine.pixels, window + 1)
        return without_outliers(pattern, fine, real, float(widths.mean()))

    found = from_seeds(pixels)
    if found and len(found.numbers) < len(numbers):  # a rough corner may have been beyond the window
        seeds = found.warp.pixels(points)
        again = from_seeds(np.where(_is_inside(grey, seeds, _BORDER)[:, None], seeds, pixels))
        found = again if again and len(again.numbers) > len(found.numbers) else found
    return found and replace(found, window=window, surroundings=_surroundings(grey, found.pixels, window))


def without_outliers(pattern: Pattern, found: Detection, real: Array, square: float) -> Detection | None:
    """Those of the `real` corners that fit a warp of their own. A square is `square` pixels wide."""
    numbers, pixels, points = found.numbers, found.pixels, pattern.in_squares[found.numbers]
    warp = fit_warp(points[real], pixels[real]) if real.sum() >= FEWEST_CORNERS else None
    if warp is None:
        return None
    residuals = np.nan_to_num(norm(warp.pixels(points) - pixels), nan=np.inf)
    typical = np.sort(residuals[real])[real.sum() // 2]
    real = real & (residuals < max(_OUTLIER_MEDIANS * typical, _LEAST_GATE))
    spread = real.any() and np.ptp(pattern.grid[numbers[real]], axis=0).all()
    if real.sum() < FEWEST_CORNERS or not spread or typical > _POOR_FIT * square:
        return None
    return Detection(numbers[real], pixels[real], warp)


def unmoved(grey: Array, last: Detection) -> Detection | None:
    """The same corners, if the board is within a pixel of where it was. Its warp is kept, as a rough one."""
    if last.surroundings is None:
        return None
    change = np.abs(_surroundings(grey, last.pixels, last.window) - last.surroundings).mean(1)
    if np.any(change > _CHANGED * last.surroundings.std(1)):
        return None
    pixels = sub_pixel(grey, last.pixels, last.window)
    return replace(last, pixels=pixels) if np.abs(pixels - last.pixels).max() < _UNMOVED else None


def x_axis_of(warp: PlaneWarp) -> Array:
    """The direction of the board's x axis in the image."""
    behind, ahead = warp.pixels(np.array([[-0.5, 0], [0.5, 0]]))
    return unit(ahead - behind)


def around(grey: Array, pixels: Array, reach: float) -> tuple[Array, Array]:
    """The part of the image within `reach` of these pixels' bounding box, and its origin."""
    low, high = (np.maximum(each, 0).astype(int) for each in (pixels.min(0) - reach, pixels.max(0) + reach))
    return grey[low[1] : high[1], low[0] : high[0]], low


def _is_inside(grey: Array, pixels: Array, margin: int) -> Array:
    return np.asarray(((pixels >= margin) & (pixels <= np.array(grey.shape[::-1]) - 1 - margin)).all(1))


def _surroundings(grey: Array, pixels: Array, window: int) -> Array:
    samples = (pixels[:, None] + window * _AROUND).astype(np.float32)
    return np.asarray(cv2.remap(grey, samples[..., 0], samples[..., 1], cv2.INTER_LINEAR), float)


def sub_pixel(grey: Array, pixels: Array, window: int) -> Array:
    # Blurring first keeps the corners from leaning towards pixel centres.
    low = np.maximum(pixels.min(0).astype(int) - 2 * window - 6, 0)
    high = pixels.max(0).astype(int) + 2 * window + 7
    crop = cv2.GaussianBlur(
        grey[low[1] : high[1], low[0] : high[0]].astype(np.float32), (7, 7), min(0.3 * window, 1.5)
    )
    initial = np.ascontiguousarray(pixels - low, np.float32).reshape(-1, 1, 2)
    found = cv2.cornerSubPix(crop, initial, (window, window), (-1, -1), _SUB_PIXEL_STOP)
    return np.asarray(found.reshape(-1, 2).astype(float) + low)
