"""Finds balls in images."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, frame_about, norm, unit
from extrinsic_calib.methods.sphere.circle_fit import PLAIN_VIEW, Outline, find_outline, polish, settled
from extrinsic_calib.methods.sphere.circle_search import SMALLEST, Cone, Screen, hough
from extrinsic_calib.methods.sphere.table import NEAREST, Ball
from extrinsic_calib.methods.sphere.tracker import Prediction
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_LARGEST_ANGLE = np.radians(35)  # the ball's angular radius
_MOST_HYPOTHESES = 10  # Hough circles that are fitted in one search
_COLOUR_CHECK_EVERY = 8  # searches
_LEAST_CHROMA = 12  # levels between a pixel's channels, above which an image has colour
_COLOUR_GAIN = 0.1  # of the outline, that colour must show beyond what grey does
_STILL_SPEED = 0.02  # m/s across the ray
_STILL_CORRECTION = 1.5  # steps by which a still ball's outline may have moved
_FARTHEST_REACH = 4.0  # radii around a prediction that are searched, at most


class CameraFinder:
    """A camera's `Finder`: Hough circles as hypotheses, then a sub-pixel fit of each one's outline."""

    steady_interval = 0.26  # seconds; a camera locates the ball some ten times better than a LiDAR

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        assert sensor.camera is not None and settings.radius is not None
        self._camera, self._radius = sensor.camera, settings.radius
        self._smallest_angle = max(self._radius / settings.max_range, SMALLEST / self._camera.focal)
        self._screen = Screen(self._camera, self._smallest_angle, _LARGEST_ANGLE)
        self._rng = np.random.default_rng(0)
        self._has_colour, self._searches = False, 0

    def search(self, image: Image, known: list[Ball]) -> list[Ball]:
        if not self._has_colour and self._searches % _COLOUR_CHECK_EVERY == 0:  # the lights may have been off
            self._has_colour = _has_colour(image.colour)
        self._searches += 1
        pixels = image.colour if self._has_colour else image.grey
        found: list[Ball] = []
        for cone in self._screen.circles(pixels, _MOST_HYPOTHESES):
            rough = Ball(cone.axis * self._radius / np.sin(cone.angle), np.eye(3), self._radius, cone.axis)
            if any(rough.overlaps(other) for other in [*known, *found]):
                continue
            ball = self._measure(image, cone, True, settle=True)
            if ball is not None and not any(ball.overlaps(other) for other in [*known, *found]):
                found.append(ball)
        return found

    def follow(self, image: Image, predicted: Prediction) -> Ball | None:
        centre, colour = predicted.state[:3], predicted.last.in_colour
        if norm(centre) < NEAREST * self._radius:
            return None
        cone = Cone(unit(centre), float(np.arcsin(self._radius / norm(centre))))
        # A still ball whose outline is nearly complete needs only the fine fit.
        is_still = norm(np.cross(cone.axis, predicted.state[3:])) < _STILL_SPEED and not colour
        outline = polish(image.grey, self._camera, cone) if is_still else None
        if outline and outline.completeness > PLAIN_VIEW and outline.correction < _STILL_CORRECTION:
            return self._ball(outline, False)
        ball = self._measure(image, cone, colour)
        if ball is None:
            across = frame_about(cone.axis)[:2]
            sigma = np.sqrt(np.trace(across @ predicted.covariance[:3, :3] @ across.T)) / self._radius
            nearby = self._nearby(image.colour if colour else image.grey, cone, 3 * sigma + 0.5)
            ball = None if nearby is None else self._measure(image, nearby, True)
        return ball

    def _nearby(self, pixels: Array, cone: Cone, reach: float) -> Cone | None:
        """The best circle of about the cone's size within `reach` radii, on a small local screen."""
        size = 1.5 * SMALLEST
        half, fine = int(size * (1.3 + min(reach, _FARTHEST_REACH))), 2
        axes, per_pixel = frame_about(cone.axis), np.tan(cone.angle) / size
        ticks = (np.arange(2 * half * fine) / fine - half) * per_pixel
        rays = ticks[None, :, None] * axes[0] + ticks[:, None, None] * axes[1] + cone.axis
        where = np.nan_to_num(self._camera.project(rays), nan=-1.0).clip(-1, 3e4).astype(np.float32)
        patch = cv2.remap(pixels, where, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        for _, x, y, radius in hough(cv2.pyrDown(patch), size * np.array([0.88, 1, 1.12]), 1):
            tilt = (np.array([x, y]) - half) * per_pixel
            return Cone(unit(cone.axis + tilt @ axes[:2]), cone.angle * radius / size)
        return None

    def _measure(self, image: Image, cone: Cone, try_colour: bool, settle: bool = False) -> Ball | None:
        """Grey is preferred: JPEG and Bayer images hold it at twice the resolution of colour.

        It is worth the time to `settle` an outline that may be one of only a few, as in still views.
        """
        outline, in_colour = find_outline(image.grey, self._camera, cone, self._rng), False
        completeness = outline.completeness if outline else 0.0
        if try_colour and self._has_colour and completeness < PLAIN_VIEW:
            coloured = find_outline(image.colour, self._camera, cone, self._rng)
            if coloured and coloured.completeness > completeness + _COLOUR_GAIN:
                outline, in_colour = coloured, True
        if outline and settle:
            outline = settled(image.colour if in_colour else image.grey, self._camera, outline)
        return None if outline is None else self._ball(outline, in_colour)

    def _ball(self, outline: Outline, in_colour: bool) -> Ball | None:
        """The centre that an outline implies, with the outline's covariance propagated to it."""
        # Filter (a) of the paper's Sec. III-A: the radius must be in range.
        if not 0.9 * self._smallest_angle < outline.cone.angle < _LARGEST_ANGLE:
            return None
        cone = outline.cone
        distance = self._radius / np.sin(cone.angle)  # the paper's Eq. 1
        to_centre = frame_about(cone.axis).T * distance * [1, 1, -1 / np.tan(cone.angle)]
        covariance = to_centre @ outline.covariance @ to_centre.T
        slope = to_centre @ outline.by_focal
        return Ball(distance * cone.axis, covariance, self._radius, slope, in_colour=in_colour)


def _has_colour(pixels: Array) -> bool:
    return pixels.ndim == 3 and bool(np.ptp(pixels[::8, ::8], axis=2).max() > _LEAST_CHROMA)
