"""ROS's camera_info file, as camera_calibration_parsers reads it, and the numbers of a CameraInfo."""

from typing import Any

import numpy as np

from extrinsic_calib.export.selection import Export, Selection, camera_matrix, plain, yaml_text
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.text import plain_name
from extrinsic_calib.model.projection import padded_distortion, size_of
from extrinsic_calib.report.corrections import has_rectified_images

RECTIFIED = (
    "its images are rectified, and a driver needs the lens of the raw ones; calibrate on those, "
    "or take this lens from export --format matrix"
)
_KEYS = {
    "k": "camera_matrix",
    "d": "distortion_coefficients",
    "r": "rectification_matrix",
    "p": "projection_matrix",
}
_PREAMBLE = "# The lens that the calibrated poses hold for. P undistorts with the same K.\n"


def camera_info(chosen: Selection) -> Export:
    """A file for each camera. It is that of a lone camera, since a result keeps no stereo rectification."""
    chosen.require("camera_info", "camera")
    files: dict[str, str] = {}
    notes, left_out = [], {}
    for frame, lens in chosen.cameras().items():
        sensor, name = chosen.rig[frame], plain_name(frame)
        if has_rectified_images(sensor):
            left_out[frame] = RECTIFIED
            continue
        while f"{name}.yaml".lower() in map(str.lower, files):
            name += "_"
        files[f"{name}.yaml"] = _text(name, lens)
        notes.append(f"The lens of {frame} is for {sensor.source} as recorded, at {size_of(lens)}.")
        if sensor.has_intrinsics and sensor.camera and not any(sensor.camera.distortion):
            notes.append(
                f"{frame} was given no distortion. If its images are rectified after the driver, do not give "
                "the driver this file."
            )
    if files:
        notes.append(
            "A driver that bins or crops needs the lens of its whole sensor, which the live apply_intrinsics "
            "service works out. R and P are those of a lone camera: rectify a stereo pair again."
        )
    return Export(files, tuple(notes), left_out)


def info_numbers(lens: Camera) -> tuple[str, dict[str, Array]]:
    """CameraInfo's distortion model, and its K, D, R and P, for raw images.

    P keeps K, so that undistorted images have the pixels that the other formats' P gives.
    """
    distortion, k = padded_distortion(lens), camera_matrix(lens)
    model = "rational_polynomial" if len(distortion) > 5 else lens.model  # ROS's plumb_bob has five
    return model, {"k": k, "d": np.array([distortion]), "r": np.eye(3), "p": k @ np.eye(3, 4)}


def _text(name: str, lens: Camera) -> str:
    model, matrices = info_numbers(lens)
    content: dict[str, Any] = {
        "image_width": int(lens.width),
        "image_height": int(lens.height),
        "camera_name": name,
        "distortion_model": model,
    }
    for key, each in matrices.items():
        content[_KEYS[key]] = {"rows": each.shape[0], "cols": each.shape[1], "data": plain(each.ravel())}
    return yaml_text(_PREAMBLE, content)
