"""The image of each circle's centre, which under perspective or distortion is not its ellipse's centre.

The image is resampled onto the board through the warp. There each circle is round again, so its centroid is
its centre, and the warp takes that back to a pixel. Neither the intrinsics nor the circles' size is needed.
"""

import cv2
import numpy as np

from extrinsic_calib.geometry.plane_warp import PlaneWarp
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.perception.checkerboard.corners import FAINTEST, around

_SAMPLES = 32  # across the disc that is sampled about each circle
_REACH, _RIM = 1.6, 0.88  # that disc's radius, in the circles' radii; and where in it the white is read
_BLUR = 3.0  # pixels by which it reaches beyond the circle at least, if there is room
_SOFT = 0.7  # of the contrast, over which a sample goes from white to black
_ODD_SIZE = 0.25  # by which a circle's radius may differ from the usual one, as a share
_ODD_SHAPE = 0.1  # the greatest difference of its second moments, over their sum
_TICKS = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * 2 - 1
_SQUARE = np.stack(np.meshgrid(_TICKS, _TICKS), -1).reshape(-1, 2)
_DISC = _SQUARE[norm(_SQUARE) < 1]
_ON_THE_RIM = norm(_DISC) > _RIM
_PLANE = np.column_stack([_DISC, np.ones(len(_DISC))])
_LIGHT = np.linalg.pinv(_PLANE[_ON_THE_RIM]).T  # from the rim's shades to a plane through them
_RADII = np.linspace(0, 1, 49)
_SPOKES = _RADII[:, None, None] * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


class Circles:
    """Black circles of one size, which is measured near `points` of the board. They are `pitch` apart."""

    def __init__(self, grey: Array, warp: PlaneWarp, points: Array, pitch: float) -> None:
        self._grey, self._warp = grey, warp
        pixels = warp.pixels(points[:, None] + _SPOKES.reshape(-1, 2) * pitch / 2)
        spokes = np.nan_to_num(norm(pixels[:, -4:] - pixels[:, :1]))
        self.scale = max(float(np.median(spokes)) / (pitch / 2), 1.0)  # pixels to a square
        profile = np.median(np.nan_to_num(_shades(grey, pixels)).reshape(len(points), -1, 4), (0, 2))
        self._radius = pitch / 2 * _RADII[np.argmax(profile > (profile[0] + profile.max()) / 2)]
        self._reach = min(max(_REACH * self._radius, self._radius + _BLUR / self.scale), pitch / 2)

    def centres(self, points: Array) -> tuple[Array, Array]:
        """The pixels of the circles near these points, and whether each is there, round and of full size."""
        share, samples = self._radius / self._reach, self._warp.pixels(points[:, None] + self._reach * _DISC)
        # Blurring by half the distance between samples keeps the edge of a large circle from aliasing.
        shades = _shades(self._grey, samples, self.scale * self._reach / _SAMPLES)
        white = shades[:, _ON_THE_RIM] @ _LIGHT @ _PLANE.T
        with np.errstate(all="ignore"):
            dimming = 1 - shades / white
            depth = dimming[:, norm(_DISC) < max(share / 2, 2 / _SAMPLES)].mean(1)
            black = np.clip((dimming / depth[:, None] - 0.5) / _SOFT + 0.5, 0, 1)
            centroids = black @ _DISC / black.sum(1, keepdims=True)
            arms = (_DISC - centroids[:, None]) @ np.array([1, 1j])
            oddness = np.abs((black * arms**2).sum(1)) / (black * np.abs(arms) ** 2).sum(1)
            is_whole = np.abs(np.sqrt(black.mean(1)) / share - 1) < _ODD_SIZE
        real = (depth * white.mean(1) > FAINTEST) & (oddness < _ODD_SHAPE) & is_whole
        return self._warp.pixels(points + self._reach * centroids), real


def _shades(grey: Array, pixels: Array, blur: float = 0.0) -> Array:
    """At pixels [circle, sample, 2]; NaN outside the image."""
    pixels = np.nan_to_num(pixels, nan=-1.0)
    inside = ((pixels >= 0) & (pixels <= np.array(grey.shape[::-1]) - 1)).all(-1)
    if not inside.any():
        return np.full(inside.shape, np.nan)
    crop, origin = around(grey, pixels[inside], 3 * blur + 2)
    smooth = cv2.GaussianBlur(crop.astype(np.float32), (0, 0), max(blur, 0.1))
    samples = (pixels - origin).astype(np.float32)
    return np.where(inside, cv2.remap(smooth, samples[..., 0], samples[..., 1], cv2.INTER_LINEAR), np.nan)
