"""Range points drawn on camera images."""

from collections.abc import Iterable

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm

_OUTLINE = (255, 0, 255)
_ROW_PASSES = 2
_HIDDEN_WITHIN = np.radians(0.5)
_OCCLUSION_RATIO = 1.25  # a point is hidden from this multiple of the nearest range around it


def as_exposed(lens: Camera, first: Array, last: Array) -> Array:
    """Each point when its own row was exposed, from the points [n, 3] at the top row's time and the bottom's.

    The row depends on the time in turn, so this is a fixed-point iteration from the middle row.
    """
    points = (first + last) / 2
    for _ in range(_ROW_PASSES):
        share = np.nan_to_num((lens.project(points)[:, 1] + 0.5) / lens.height, nan=0.5).clip(0, 1)
        points = first + share[:, None] * (last - first)
    return np.asarray(points)


def visible(points: Array, camera: Camera) -> tuple[Array, Array]:
    """Indices and pixels of the points that are in the image and pass a coarse z-buffer test."""
    pixels = camera.project(points)
    inside = np.flatnonzero(camera.contains(pixels))
    ranges = norm(points[inside]).astype(np.float32)
    cell = max(camera.focal * _HIDDEN_WITHIN / 1.5, 1.0)
    column, row = (pixels[inside] / cell).astype(int).T
    nearest = np.full((int(camera.height / cell) + 1, int(camera.width / cell) + 1), 1e9, np.float32)
    order = np.argsort(-ranges)
    nearest[row[order], column[order]] = ranges[order]
    shown = inside[ranges < _OCCLUSION_RATIO * cv2.erode(nearest, np.ones((3, 3), np.uint8))[row, column]]
    return shown, pixels[shown]


def canvas(pixels: Array) -> Array:
    return cv2.cvtColor(pixels, cv2.COLOR_GRAY2BGR) if pixels.ndim == 2 else pixels.copy()


def draw_points(picture: Array, camera: Camera, clouds: Iterable[Array]) -> None:
    """Near points are red and far ones blue."""
    points = np.concatenate([np.zeros((0, 3)), *clouds])
    shown, pixels = visible(points, camera)
    if not len(shown):
        return
    nearness = -np.log(norm(points[shown]))
    low, high = np.quantile(nearness, [0.02, 0.995])
    shades = np.clip(25 + 215 * (nearness - low) / max(high - low, 1e-6), 0, 255).astype(np.uint8)
    layer = np.zeros(picture.shape[:2], np.uint8)
    column, row = np.round(pixels).astype(int).T
    layer[row, column] = np.maximum(shades, 1)
    size = 2 * max(round(camera.focal / 1200), 1) + 1
    dots = cv2.dilate(layer, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size)))
    cv2.copyTo(cv2.applyColorMap(dots, cv2.COLORMAP_TURBO), dots, picture)


def draw_outlines(picture: Array, camera: Camera, curves: Iterable[Array]) -> None:
    for curve in curves:
        pixels = camera.project(curve)
        pixels = pixels[camera.contains(pixels, -camera.width)]
        cv2.polylines(picture, [np.round(16 * pixels).astype(np.int32)], False, _OUTLINE, 1, cv2.LINE_AA, 4)
