"""Each sensor's picture on the page: a camera's image with all that is known drawn on it, or a map."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.measurement import Cloud, Image
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import KIND_NAMES
from extrinsic_calib.report import overlay
from extrinsic_calib.report.live.from_above import FromAbove, lies_towards, map_axes
from extrinsic_calib.ros.live_rig import SAME_MOMENT, LiveRig, Pairing

_HELD = 1.5  # seconds that a detection stays; detectors pass over what they have just measured
_WIDTH, _QUALITY = 960, 75  # of a JPEG, at most
_WIDTH_PER_LINE = 300  # of an outline
_TARGET_RANGE = 6.0  # metres that a map shows at most, so that a target is more than a speck


class Pictures:
    def __init__(self, rig: LiveRig, method: Method) -> None:
        self._rig, self._method = rig, method
        self._has_target = method.deskew is None
        self._outlined: dict[str, int | None] = {}  # the stamp of the detection on each picture
        self._maps = defaultdict[str, FromAbove](
            lambda: FromAbove(_TARGET_RANGE if self._has_target else np.inf)
        )

    def caption(self, frame: str) -> tuple[str, bool]:
        """What the sensor is and what it finds, and whether that is the target."""
        sensor, target = self._rig.sensors[frame], self._method.target
        kind = "depth camera" if sensor.depth else KIND_NAMES[sensor.kind]
        if not self._has_target:
            return kind, False
        sure, unsure, _ = self._sorted(frame, self._rig.last_found(frame, _HELD))
        return f"{kind}: {'sees a' if sure else 'may see a' if unsure else 'no'} {target}", bool(sure)

    def jpeg(self, frame: str) -> bytes | None:
        """None if the sensor has nothing new."""
        found = self._rig.last_found(frame, _HELD)
        if (pairing := self._rig.pairing(frame, found.stamp if found else None)) is None:
            return None
        own = pairing.measurement
        if found and abs(found.stamp - own.stamp) > SAME_MOMENT * self._has_target:
            # On a later measurement, it would look like a false detection. The picture that has it stays.
            if self._outlined.get(frame) == found.stamp:
                return None
            found = None
        self._outlined[frame] = found.stamp if found else None
        if isinstance(own, Image):
            return overlay.jpeg(self._image(pairing, own, found), _QUALITY)
        assert isinstance(own, Cloud)
        cameras = sorted(camera.frame for camera, _ in pairing.partners)
        calibration = self._rig.calibration
        axes = map_axes(
            pairing.sensor, calibration.between(frame, cameras[0]) if calibration and cameras else None
        )
        points = self._rig.sweep(pairing.sensor, own, own.stamp).points()
        sure, unsure, others = self._sorted(frame, found)
        return overlay.jpeg(self._maps[frame].draw(points, sure, axes, unsure + others), _QUALITY)

    def _sorted(self, frame: str, found: Observation | None) -> tuple[list[Array], list[Array], list[Array]]:
        """The curves that are the target, those that may be, and those that are not.

        A range sensor reports every flat patch of a board's size. Only a placed camera can tell which it is.
        """
        rig, curves = self._rig, self._curves(found)
        if self._method.target != "board" or rig.sensors[frame].camera:
            return curves, [], []
        boards = [
            (rig.calibration.between(camera, frame), board)
            for camera in rig.sensors
            if rig.calibration and rig.pairs(frame, camera)
            for board in self._curves(rig.last_found(camera, _HELD))
        ]
        if not boards:
            return [], curves, []
        is_board = [any(lies_towards(pose.apply(each), board) for pose, board in boards) for each in curves]
        return list(compress(curves, is_board)), [], list(compress(curves, np.logical_not(is_board)))

    def _image(self, pairing: Pairing, image: Image, found: Observation | None) -> Array:
        """It is reduced before it is drawn on, which is quicker and keeps thin lines."""
        sensor = pairing.sensor
        assert sensor.camera is not None
        picture = overlay.canvas(overlay.resized(image.colour, min(_WIDTH / image.colour.shape[1], 1.0)))
        if points := [self._rig.in_image(sensor, image, *each) for each in pairing.partners]:
            overlay.draw_points(picture, _fitted(self._rig.lens(sensor), picture), points)
        width = max(round(picture.shape[1] / _WIDTH_PER_LINE), 1)
        overlay.draw_outlines(picture, _fitted(sensor.camera, picture), self._curves(found), width)
        return picture

    def _curves(self, found: Observation | None) -> list[Array]:
        return list(self._method.outline(found.table)) if found else []


def _fitted(lens: Camera, picture: Array) -> Camera:
    """The lens of an image that was resized to this picture."""
    height, width = picture.shape[:2]
    x, y = width / lens.width, height / lens.height
    centre = {"cx": (lens.cx + 0.5) * x - 0.5, "cy": (lens.cy + 0.5) * y - 0.5}
    return replace(lens, width=width, height=height, fx=lens.fx * x, fy=lens.fy * y, **centre)
