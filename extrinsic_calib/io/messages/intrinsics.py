"""Camera models from CameraInfo messages and from files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.io.files.intrinsics import Lens, read_lens
from extrinsic_calib.io.limits import check_pixels
from extrinsic_calib.io.messages.names import is_among, is_called, looks_rectified
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_MODEL_ALIASES = {"": "plumb_bob", "radtan": "plumb_bob", "fisheye": "equidistant"}
_MOST_SKEW = 1.0  # pixels by which ignoring it would move the image's last row
_OFF_CENTRE = 0.12  # of the image's size, both ways


class NoIntrinsicsError(InputError):
    """A camera's intrinsics are missing or all zero, as opposed to damaged."""


def given_source(sensor: Sensor, settings: Settings) -> str | None:
    """The file or topic that the user named for this camera's intrinsics."""
    given = settings.intrinsics.items()
    return next((source for name, source in given if is_called(sensor, name)), None)


def is_rectified(sensor: Sensor, settings: Settings) -> bool:
    raw, rectified = is_among(sensor, settings.raw), is_among(sensor, settings.rectified)
    if raw and rectified:
        raise InputError(f"{sensor.source} is given as both raw and rectified")
    shown = sensor.quirks.rectified
    return rectified or (not raw and (looks_rectified(sensor.source) if shown is None else shown))


def has_baseline(info: Any) -> bool:
    """Whether P is that of a stereo pair's second camera."""
    return bool(np.any(np.ravel(_lens(info).p)[3:8:4]))


def camera_from_info(info: Any, rectified: bool) -> Camera:
    """The model of the images as published, after any region of interest and binning."""
    roi = info.roi
    region = roi.x_offset, roi.y_offset, roi.width, roi.height
    binning = info.binning_x, info.binning_y
    lens = replace(_lens(info), binning=binning, region=region, rectifies_region=roi.do_rectify)
    return _as_published(lens, rectified)


def read_intrinsics(
    source: str, sensor: Sensor, settings: Settings, notes: list[str] | None = None
) -> Camera:
    """A sensor with a stand-in lens lends its size to a file that has none. `notes` gets what was assumed."""
    stand_in = None if sensor.has_intrinsics else sensor.camera
    lens = read_lens(source, sensor.source, (stand_in.width, stand_in.height) if stand_in else None)
    try:
        camera = _as_published(
            lens, lens.is_rectified if lens.is_for_the_topic else is_rectified(sensor, settings)
        )
    except InputError as error:
        raise type(error)(f"{source}: {error}") from error
    if notes is not None:
        notes += [note for each in lens.remarks if (note := f"{source}: {each}.") not in notes]
    return camera


def _as_published(lens: Lens, rectified: bool) -> Camera:
    full = _camera(lens, rectified)
    (left, top, width, height), (across, down) = lens.region, (max(each, 1) for each in lens.binning)
    if rectified and lens.rectifies_region and width and (width, height) != (full.width, full.height):
        raise InputError("where a region of interest lies once rectified is not recorded; use the raw images")
    if not (left or top or width or height) and across == down == 1:
        return full
    return replace(
        full,
        width=(width or full.width) // across,
        height=(height or full.height) // down,
        fx=full.fx / across,
        fy=full.fy / down,
        cx=(full.cx - left + 0.5) / across - 0.5,
        cy=(full.cy - top + 0.5) / down - 0.5,
    )


def camera_warnings(sensor: Sensor) -> Iterator[str]:
    """Signs that a camera's intrinsics or frame are wrong, which do not stop a calibration."""
    if (camera := sensor.camera) is None:
        return
    # A driver that changes its resolution often corrects the width and height, but not the rest.
    x, y = camera.cx / camera.width - 0.5, camera.cy / camera.height - 0.5
    if x * y > 0 and min(abs(x), abs(y)) > _OFF_CENTRE:
        yield (
            f"{sensor.source}: the principal point ({camera.cx:.0f}, {camera.cy:.0f}) is far from the middle "
            f"of {camera.width}x{camera.height}. Unless the images are cropped, the intrinsics are for "
            "another size."
        )
    if (shear := abs(camera.skew) * camera.height / 2) > _MOST_SKEW:
        yield (
            f"{sensor.source}: the camera matrix has a skew, which moves the top and bottom rows by "
            f"{shear:.1f} px. It is used here, but many programs ignore it."
        )
    if sensor.frame.endswith("link") and "optical" not in sensor.frame:
        yield (
            f"{sensor.source}: {sensor.frame} sounds like a body's frame, but a camera's pose is that of its "
            f"optical axes (z forward, x right). Name those with --frames {sensor.source}=NAME."
        )


def _lens(info: Any) -> Lens:
    d, k, r, p = (list(getattr(info, n if hasattr(info, n) else n.upper())) for n in "dkrp")  # ROS 1: DKRP
    return Lens(info.width, info.height, info.distortion_model, d, k, r, p)


def _camera(lens: Lens, rectified: bool) -> Camera:
    k, r, p, size = lens.k, lens.r, lens.p, (lens.width, lens.height)
    check_pixels(*size)
    if len(k) != 9 or (rectified and (len(r) not in (0, 9) or len(p) not in (0, 12))):
        raise InputError("the camera and rectification matrices need 9 numbers; the projection, 12")
    if rectified and any(p):  # P's last column is a stereo baseline, which the calibration measures itself
        turn = tuple(map(float, r)) if any(r) else NO_TURN
        return Camera(*size, float(p[0]), float(p[5]), float(p[2]), float(p[6]), rectification=turn)
    if not any(k[:6]):  # some drivers leave the matrix's last 1 in place
        raise NoIntrinsicsError("the camera matrix is all zero")
    if rectified and any(lens.d):
        raise InputError(
            "the images are taken as rectified, but there is no projection matrix; if they are not, "
            "name them in --raw"
        )
    if k[6] or k[7]:
        raise InputError("the camera matrix is transposed; cx and cy belong in its last column")
    name = lens.model.strip().lower()
    fx, fy, cx, cy = (float(k[index]) for index in (0, 4, 2, 5))
    model, skew = _MODEL_ALIASES.get(name, name), float(k[1]) / fx if fx else 0.0
    return Camera(*size, fx, fy, cx, cy, model, tuple(map(float, lens.d)), skew=skew)
