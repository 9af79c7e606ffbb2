"""A range sensor's points and detections, seen from above."""

from collections.abc import Iterable

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.report import overlay

_WIDTH, _HEIGHT = 640, 400
_REACHES = (2, 4, 6, 10, 20, 40, 80)  # metres from the sensor to the top of the picture
_SHOWN = 0.8  # the share of the points that a reach must hold
_SLACK = 1.25  # by which the points must shrink before the reach does, so that it does not flicker
_MOST_POINTS, _FEW_POINTS = 30_000, 3000  # few points get larger dots
_PAPER, _RING, _LABEL, _POINT = (24, 19, 14), (66, 57, 48), (170, 158, 146), (235, 200, 130)  # BGR
_PASSED_OVER = (150, 90, 150)
_LEAST_LEVEL = 0.2  # of a camera's axis that must lie in the plane for it to say where ahead is
_MARGIN = 1.3  # of a board over its outermost corners
_FINE = 4  # bits of a pixel


def map_axes(sensor: Sensor, camera: Pose | None) -> Array:
    """Rows: right and ahead, in the sensor's frame. `camera` is T_sensor_camera, if one is placed.

    The sensor's own plane stays level. A camera tells which side of it is up, and which way is ahead.
    """
    up, ahead = np.array([(0, -1, 0), (0, 0, 1)] if sensor.depth else [(0, 0, 1), (1, 0, 0)], float)
    if camera is not None:
        down, axis = camera.rotation[:, 1], camera.rotation[:, 2]
        up = -up if up @ down > 0 else up
        if norm(level := axis - up * (axis @ up)) > _LEAST_LEVEL:
            ahead = unit(level)
    return np.array([np.cross(ahead, up), ahead])


def lies_towards(curve: Array, target: Array) -> bool:
    """Whether a curve's centre is in the direction of the target. Both are in one camera's frame."""
    rays = unit(target)
    axis = unit(rays.mean(0))
    return bool(norm(unit(curve.mean(0)) - axis) < _MARGIN * norm(rays - axis).max())


class FromAbove:
    """Draws one sensor's measurements, at a scale that seldom changes. It shows no more than `farthest`."""

    def __init__(self, farthest: float = np.inf) -> None:
        self._reach, self._farthest = _REACHES[0], farthest

    def draw(
        self, points: Array, curves: Iterable[Array], axes: Array, others: Iterable[Array] = ()
    ) -> Array:
        """`curves` trace the target, and `others` the detections that are not known to be it."""
        flat = points[overlay.sample(len(points), _MOST_POINTS)] @ axes.T
        if len(flat):
            self._fit(min(float(np.quantile(norm(flat), _SHOWN)), self._farthest / _SLACK))
        centre, scale = np.array([_WIDTH, _HEIGHT]) / 2, _HEIGHT / 2 / self._reach
        picture = np.full((_HEIGHT, _WIDTH, 3), _PAPER, np.uint8)
        middle, gap = (_WIDTH // 2, _HEIGHT // 2), self._reach / 2
        for ring in range(1, 4):
            radius = round(ring * gap * scale)
            cv2.circle(picture, middle, radius, _RING, 1, cv2.LINE_AA)
            spot = middle[0] + radius - 64, middle[1] - 6
            cv2.putText(
                picture, f"{ring * gap:g} m", spot, cv2.FONT_HERSHEY_SIMPLEX, 0.7, _LABEL, 1, cv2.LINE_AA
            )
        pixels = (centre + flat * (scale, -scale)).round().astype(int)
        column, row = pixels[((pixels >= 0) & (pixels < (_WIDTH, _HEIGHT))).all(1)].T
        hit = np.zeros((_HEIGHT, _WIDTH), np.uint8)
        hit[row, column] = 1
        dot = np.ones((4, 4) if len(flat) < _FEW_POINTS else (2, 2), np.uint8)
        picture[cv2.dilate(hit, dot) > 0] = _POINT
        for group, colour, width in ((others, _PASSED_OVER, 4), (curves, overlay.DETECTED, 9)):
            for curve in group:
                fine = (centre + curve @ axes.T * (scale, -scale)).clip(-_WIDTH, 2 * _WIDTH) * 2**_FINE
                cv2.polylines(picture, [fine.astype(np.int32)], False, colour, width, cv2.LINE_AA, _FINE)
        arrow = np.array([(0, -11), (8, 9), (0, 4), (-8, 9)], np.int32) + np.array(middle, np.int32)
        cv2.fillPoly(picture, [arrow], (255, 255, 255), cv2.LINE_AA)
        return picture

    def _fit(self, distance: float) -> None:
        least, ample = (
            next((each for each in _REACHES if each >= factor * distance), _REACHES[-1])
            for factor in (1, _SLACK)
        )
        self._reach = min(max(self._reach, least), ample)
