"""Camera models from CameraInfo messages and camera_info.yaml files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.io.files import read_yaml
from extrinsic_calib.io.measurements import Sensor
from extrinsic_calib.io.messages import is_called, is_rectified
from extrinsic_calib.settings import Settings

_MODEL_ALIASES = {"": "plumb_bob", "fisheye": "equidistant"}


def given_source(sensor: Sensor, settings: Settings) -> str | None:
    """The file or topic that the user named for this camera's intrinsics."""
    given = settings.intrinsics.items()
    return next((source for name, source in given if is_called(sensor, name)), None)


def camera_from_info(info: Any, image_topic: str) -> Camera:
    """The model of the images as published, after any region of interest and binning."""
    d, k, r, p = (getattr(info, n if hasattr(info, n) else n.upper()) for n in "dkrp")  # ROS 1: DKRP
    size = (info.width, info.height)
    full = _camera(size, info.distortion_model, d, k, r, p, is_rectified(image_topic))
    roi, across, down = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    return replace(
        full,
        width=(roi.width or full.width) // across,
        height=(roi.height or full.height) // down,
        fx=full.fx / across,
        fy=full.fy / down,
        cx=(full.cx - roi.x_offset + 0.5) / across - 0.5,
        cy=(full.cy - roi.y_offset + 0.5) / down - 0.5,
    )


def read_camera_info(path: Path, image_source: str) -> Camera:
    content, rectified = read_yaml(path), is_rectified(image_source)

    def numbers(key: str) -> list[float]:
        entry = content[key]
        return [float(x) for x in np.ravel(entry["data"] if isinstance(entry, dict) else entry)]

    try:
        return _camera(
            (int(content["image_width"]), int(content["image_height"])),
            str(content.get("distortion_model") or ""),
            numbers("distortion_coefficients"),
            numbers("camera_matrix"),
            numbers("rectification_matrix") if rectified else (),
            numbers("projection_matrix") if rectified else (),
            rectified,
        )
    except KeyError as error:
        raise InputError(f"{path} has no {error}; it should be a ROS camera_info file") from error
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: {first_line(error)}") from error


def _camera(size: tuple[int, int], model: str, d: Any, k: Any, r: Any, p: Any, rectified: bool) -> Camera:
    if len(k) != 9 or (rectified and (len(r), len(p)) != (9, 12)):
        raise InputError("the camera and rectification matrices need 9 numbers; the projection, 12")
    if rectified:  # P's last column is a stereo baseline, which the calibration measures itself
        turn = tuple(map(float, r)) if np.any(r) else NO_TURN
        return Camera(*size, float(p[0]), float(p[5]), float(p[2]), float(p[6]), rectification=turn)
    name = model.strip().lower()
    fx, fy, cx, cy = (float(k[index]) for index in (0, 4, 2, 5))
    return Camera(*size, fx, fy, cx, cy, _MODEL_ALIASES.get(name, name), tuple(map(float, d)))
