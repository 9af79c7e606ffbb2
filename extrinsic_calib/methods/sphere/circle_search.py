"""Finds circles on a spherical screen, by a Hough transform of Canny edges.

The screen is unrolled stereographically, which keeps every circle on it a circle, whatever the lens.
"""

from dataclasses import dataclass
from functools import reduce

import cv2
import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, norm

SMALLEST = 8.0  # pixels of radius. Each level of the pyramid looks for one octave above this.
_RADII = SMALLEST * 2 ** (np.arange(6) / 6)
_WIDEST = np.radians(110)  # from the optical axis
_LEAST_VOTES = 30  # per cent of a whole circle's
_GAMMA = 0.7
_FAINTEST = 12.0  # the least value of Canny's lower threshold, in Sobel's units


@dataclass(frozen=True, eq=False)
class Cone:
    """The rays that graze a ball: a unit axis, and the angle from it to each."""

    axis: Array
    angle: float


class Screen:
    """The spherical screen of the paper's Sec. III-A, at the least resolution that shows the ball."""

    def __init__(self, camera: Camera, smallest_angle: float, largest_angle: float) -> None:
        self._largest_angle = largest_angle
        self._scale = min(camera.focal, SMALLEST / smallest_angle)  # screen pixels per radian
        self._shrink = max(int(np.log2(camera.focal / self._scale) + 0.3), 0)
        grid = np.meshgrid(np.linspace(0, camera.width - 1, 65), np.linspace(0, camera.height - 1, 65))
        rays = camera.unproject(np.stack(grid, -1).reshape(-1, 2))
        rays = rays[rays[:, 2] > np.cos(_WIDEST)]
        if not len(rays):
            raise InputError("a camera's intrinsics give no ray for any pixel; check its distortion")
        flat = 2 * self._scale * rays[:, :2] / (1 + rays[:, 2:])
        margin = 2 * SMALLEST  # for the centre of a ball that the border cuts
        self._corner = flat.min(0) - margin
        width, height = np.ceil(flat.max(0) + margin - self._corner).astype(int)
        # The map is smooth, so it is worked out for every fourth pixel and enlarged.
        coarse = np.meshgrid(np.arange(0, width, 4) + 1.5, np.arange(0, height, 4) + 1.5)
        pixels = cv2.resize(camera.project(self._rays(np.stack(coarse, -1))), None, fx=4, fy=4)
        self._inside = camera.contains(pixels).astype(np.uint8)
        self._map = np.nan_to_num(pixels / 2**self._shrink, nan=-1.0).clip(-1, 3e4).astype(np.float32)

    def circles(self, pixels: Array, most: int) -> list[Cone]:
        """The most complete circles in an image, best first."""
        for _ in range(self._shrink):
            pixels = cv2.pyrDown(pixels)
        screen = cv2.remap(pixels, self._map, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        # A gamma curve raises the contrast in shadows, so that one threshold serves dark and bright parts.
        screen = cv2.LUT(screen, (255 * (np.arange(256) / 255) ** _GAMMA).astype(np.uint8))
        found, level = [], 1
        while min(screen.shape[:2]) > 2 * SMALLEST:
            inside = cv2.erode(self._inside[::level, ::level], np.ones((3, 3), np.uint8))
            for votes, x, y, radius in hough(screen, _RADII, most, inside):
                found.append((votes, self._cone(level * np.array([x, y]), level * radius)))
            screen, level = cv2.pyrDown(screen), 2 * level
        found.sort(key=lambda each: -each[0])
        return [cone for _, cone in found if cone.angle < self._largest_angle][:most]

    def _rays(self, screen_pixels: Array) -> Array:
        """The inverse stereographic projection."""
        flat = (screen_pixels + self._corner) / (2 * self._scale)
        squared = np.sum(flat**2, -1, keepdims=True)
        return np.asarray(np.concatenate([2 * flat, 1 - squared], -1) / (1 + squared))

    def _cone(self, centre: Array, radius: float) -> Cone:
        """The cone of a circle on the screen. The projection keeps circles, but not their centres."""
        flat = centre + self._corner
        away = max(float(norm(flat)), 1e-9)
        near, far = 2 * np.arctan(np.array([away - radius, away + radius]) / (2 * self._scale))
        middle = (near + far) / 2
        return Cone(np.append(np.sin(middle) * flat / away, np.cos(middle)), (far - near) / 2)


def hough(
    pixels: Array, radii: Array, most: int, inside: Array | None = None
) -> list[tuple[float, float, float, float]]:
    """Circles as (per cent of the outline that is there, x, y, radius), best first.

    `cv2.HoughCircles` sums the votes of all radii and takes no colour, so clutter outvotes a faint
    ball. Here each radius has its own accumulator.
    """
    smooth = cv2.GaussianBlur(pixels, (3, 3), 0.7)
    dx, dy = cv2.Sobel(smooth, cv2.CV_16S, 1, 0), cv2.Sobel(smooth, cv2.CV_16S, 0, 1)
    faint = max(2 * float(np.median(np.abs(dx[::4, ::4]) + np.abs(dy[::4, ::4]))), _FAINTEST)
    edges = cv2.Canny(dx, dy, faint, 1.5 * faint, L2gradient=True)
    rows, columns = np.nonzero(edges if inside is None else edges * inside)
    gx, gy = dx[rows, columns].astype(np.float32), dy[rows, columns].astype(np.float32)
    if pixels.ndim == 3:
        strongest = np.arange(len(gx)), np.argmax(gx * gx + gy * gy, 1)
        gx, gy = gx[strongest], gy[strongest]
    length = np.maximum(np.hypot(gx, gy), 1)
    # Both ways along the gradient: the ball may be lighter or darker than what is behind it.
    gx, gy = np.append(gx / length, -gx / length), np.append(gy / length, -gy / length)
    pad = int(radii.max()) + 2
    x, y = (np.tile(each, 2).astype(np.float32) + np.float32(pad + 0.5) for each in (columns, rows))
    height, width = edges.shape[0] + 2 * pad, edges.shape[1] + 2 * pad

    layers = []
    for radius in radii.tolist():
        cells = (y + radius * gy).astype(np.int32) * width + (x + radius * gx).astype(np.int32)
        votes = np.bincount(cells, minlength=height * width).astype(np.uint8).reshape(height, -1)
        sums = cv2.boxFilter(votes, -1, (3, 3), normalize=False)
        layers.append(cv2.convertScaleAbs(sums, alpha=100 / (2 * np.pi * radius)))  # per cent
    best = reduce(cv2.max, layers)
    peaks = np.flatnonzero((best >= _LEAST_VOTES) & (best == cv2.dilate(best, np.ones((7, 7), np.uint8))))
    peaks = peaks[np.argsort(255 - best.flat[peaks], kind="stable")[:most]]
    chosen = np.argmax([layer.flat[peaks] for layer in layers], 0)
    return [
        (float(best.flat[peak]), float(peak % width - pad), float(peak // width - pad), float(radius))
        for peak, radius in zip(peaks, radii[chosen], strict=True)
    ]
