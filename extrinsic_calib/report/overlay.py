"""Range points drawn on camera images."""

from collections.abc import Iterable

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm

DETECTED, _RIM = (255, 0, 255), (20, 20, 20)
_TURBO = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_TURBO)[:, 0]
_WIDTH_PER_RADIUS = 500  # a dot is as large a share of any image, so it shows at any size of display
_COVERED = 0.25  # the share of a picture that dots may cover
_QUALITIES, _LEAST_SIDE = (85, 70, 55), 32  # of a JPEG that must fit a number of bytes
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
    shades = np.clip(25 + 215 * (nearness - low) / max(high - low, 1e-6), 1, 255).astype(np.uint8)
    draw_dots(picture, pixels, shades, _TURBO, max(round(picture.shape[1] / _WIDTH_PER_RADIUS), 2))


def draw_dots(picture: Array, pixels: Array, shades: Array, palette: Array, largest: int) -> int:
    """Discs of up to that radius, with a dark rim that sets them off from any background. Gives their count.

    `shades` index the BGR `palette`, from 1. The denser the points, the smaller the discs; and of a very
    dense cloud only a sample is drawn, so that the image still shows between them.
    """
    size, smallest = np.array(picture.shape[1::-1]), (largest + 1) // 2
    inside = np.flatnonzero(((pixels > -0.5) & (pixels < size - 0.5)).all(1))
    room = _COVERED * size.prod() / np.pi
    inside = inside[sample(len(inside), int(room / (smallest + 1) ** 2))]
    radius = int(np.clip(np.sqrt(room / max(len(inside), 1)) - 1, smallest, largest))
    layer = np.zeros(picture.shape[:2], np.uint8)
    column, row = pixels[inside].round().astype(int).T
    layer[row, column] = shades[inside]
    # Dilation grows every point into a disc at once; where two overlap, the higher shade wins.
    square = np.moveaxis(np.indices((2 * radius + 1,) * 2), 0, -1) - radius
    dots = cv2.dilate(layer, (norm(square) < radius + 0.4).astype(np.uint8))
    colours = np.zeros((256, 1, 3), np.uint8)
    colours[: len(palette), 0], colours[0] = palette, _RIM
    cv2.copyTo(cv2.applyColorMap(dots, colours), cv2.dilate(dots, np.ones((3, 3), np.uint8)), picture)
    return len(inside)


def sample(count: int, most: int) -> Array:
    """Indices of at most so many. They are random, since a stride would alias with a scan's pattern."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def draw_outlines(picture: Array, camera: Camera, curves: Iterable[Array], width: int = 1) -> None:
    for curve in curves:
        pixels = camera.project(curve)
        pixels = pixels[camera.contains(pixels, -camera.width)]
        cv2.polylines(
            picture, [np.round(16 * pixels).astype(np.int32)], False, DETECTED, width, cv2.LINE_AA, 4
        )


def resized(picture: Array, scale: float) -> Array:
    width, height = (max(round(scale * side), 1) for side in picture.shape[1::-1])
    how = cv2.INTER_CUBIC if scale > 1 else cv2.INTER_LINEAR if scale >= 0.5 else cv2.INTER_AREA
    return cv2.resize(picture, (width, height), interpolation=how)


def jpeg(picture: Array, quality: int) -> bytes:
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1].tobytes()


def jpeg_within(picture: Array, most_bytes: int) -> bytes:
    """At the best quality that fits; and if none does, smaller."""
    for quality in _QUALITIES:
        if len(data := jpeg(picture, quality)) <= most_bytes:
            return data
    return jpeg_within(resized(picture, 0.8), most_bytes) if min(picture.shape[:2]) > _LEAST_SIDE else data
