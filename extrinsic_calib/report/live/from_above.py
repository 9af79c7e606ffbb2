"""A range sensor's points and detections, seen from above."""

from collections.abc import Iterable

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.report import overlay

_WIDTH, _HEIGHT = 800, 500
_REACHES = (2, 4, 6, 10, 20, 40, 80)  # metres from the sensor to the top of the picture
_SHOWN = 0.8  # the share of the points that a reach must hold
_SLACK = 1.25  # by which the points must shrink before the reach does, so that it does not flicker
_MOST_POINTS = 30_000
_PAPER, _RING, _LABEL, _POINT = (24, 19, 14), (66, 57, 48), (170, 158, 146), (235, 200, 130)  # BGR
_LEAST_LEVEL = 0.2  # of a camera's axis that must lie in the plane for it to say where ahead is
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


class FromAbove:
    """Draws one sensor's measurements, at a scale that seldom changes."""

    def __init__(self) -> None:
        self._reach = _REACHES[0]

    def draw(self, points: Array, curves: Iterable[Array], axes: Array) -> Array:
        flat = points[overlay.sample(len(points), _MOST_POINTS)] @ axes.T
        outlines = [curve @ axes.T for curve in curves]
        if len(flat):
            self._fit(float(np.quantile(norm(flat), _SHOWN)))
        centre, scale = np.array([_WIDTH, _HEIGHT]) / 2, _HEIGHT / 2 / self._reach
        picture = np.full((_HEIGHT, _WIDTH, 3), _PAPER, np.uint8)
        middle, gap = (_WIDTH // 2, _HEIGHT // 2), self._reach / 2
        for ring in range(1, 4):
            radius = round(ring * gap * scale)
            cv2.circle(picture, middle, radius, _RING, 1, cv2.LINE_AA)
            spot = middle[0] + radius - 52, middle[1] - 6
            cv2.putText(
                picture, f"{ring * gap:g} m", spot, cv2.FONT_HERSHEY_SIMPLEX, 0.55, _LABEL, 1, cv2.LINE_AA
            )
        pixels = (centre + flat * (scale, -scale)).round().astype(int)
        column, row = pixels[((pixels >= 0) & (pixels < (_WIDTH, _HEIGHT))).all(1)].T
        hit = np.zeros((_HEIGHT, _WIDTH), np.uint8)
        hit[row, column] = 1
        picture[cv2.dilate(hit, np.ones((2, 2), np.uint8)) > 0] = _POINT
        for outline in outlines:
            fine = (centre + outline * (scale, -scale)).clip(-_WIDTH, 2 * _WIDTH) * 2**_FINE
            cv2.polylines(picture, [fine.astype(np.int32)], False, overlay.DETECTED, 5, cv2.LINE_AA, _FINE)
        arrow = np.array([(0, -11), (8, 9), (0, 4), (-8, 9)], np.int32) + np.array(middle, np.int32)
        cv2.fillPoly(picture, [arrow], (255, 255, 255), cv2.LINE_AA)
        return picture

    def _fit(self, distance: float) -> None:
        least, ample = (
            next((each for each in _REACHES if each >= factor * distance), _REACHES[-1])
            for factor in (1, _SLACK)
        )
        self._reach = min(max(self._reach, least), ample)
