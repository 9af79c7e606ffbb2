"""Decodes Image and CompressedImage messages, from bags and live topics alike."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.measurements import Image, stamp_of

# OpenCV names a Bayer pattern by its second row; ROS, by its first.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2BGR,
    "bggr": cv2.COLOR_BayerRG2BGR,
    "gbrg": cv2.COLOR_BayerGR2BGR,
    "grbg": cv2.COLOR_BayerGB2BGR,
}
# encoding: channels, bytes per channel, conversion to BGR
_PACKED: dict[str, tuple[int, int, int | None]] = {
    "8uc1": (1, 1, None),
    "8uc3": (3, 1, None),
    "8uc4": (4, 1, cv2.COLOR_BGRA2BGR),
    "16uc1": (1, 2, None),
    **dict.fromkeys(("yuv422", "uyvy"), (2, 1, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (2, 1, cv2.COLOR_YUV2BGR_YUY2)),
    **{
        f"{name}{8 * size}": (channels, size, conversion)
        for size in (1, 2)
        for name, channels, conversion in [
            ("mono", 1, None),
            ("bgr", 3, None),
            ("rgb", 3, cv2.COLOR_RGB2BGR),
            ("bgra", 4, cv2.COLOR_BGRA2BGR),
            ("rgba", 4, cv2.COLOR_RGBA2BGR),
            *((f"bayer_{pattern}", 1, code) for pattern, code in _BAYER.items()),
        ]
    },
}
_PLANAR = {"nv12": cv2.COLOR_YUV2BGR_NV12, "nv21": cv2.COLOR_YUV2BGR_NV21}


def decode_image(message: Any) -> Image:
    """Faults in the pixels surface as `InputError` when they are first asked for."""
    if hasattr(message, "format"):
        return Image(stamp_of(message), partial(decompress, message.data, message.format))
    return Image(stamp_of(message), partial(_unpack, message))


def holds_depth(message: Any, topic: str) -> bool:
    """Whether the pixels are distances. 16UC1 serves infrared cameras too, so the name decides."""
    encoding = (message.format if hasattr(message, "format") else message.encoding).lower()
    if "compresseddepth" in encoding or encoding.startswith("32fc1"):
        return True
    return encoding.startswith(("16uc1", "mono16")) and "depth" in topic.lower()


def checked_against(image: Image, camera: Camera) -> Image:
    """The same image, refusing to decode to a size that the intrinsics do not describe."""
    return Image(image.stamp, partial(_sized, image.decode, camera))


def decompress(data: Any, description: str, colour: bool) -> Array:
    """Pixels from the bytes of a picture file. `description` is CompressedImage's `format`."""
    mosaic = re.match(r"bayer_(rggb|bggr|gbrg|grbg)", description)
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    if colour and not mosaic:
        flags |= cv2.IMREAD_ANYCOLOR
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError("the image is damaged, or not a JPEG, PNG or BMP")
    return _finished(pixels, _BAYER[mosaic[1]] if mosaic else None, colour)


def _sized(decode: Callable[[bool], Array], camera: Camera, colour: bool) -> Array:
    pixels = decode(colour)
    if pixels.shape[:2] != (camera.height, camera.width):
        raise InputError(
            f"the image is {pixels.shape[1]}x{pixels.shape[0]} but its intrinsics are for "
            f"{camera.width}x{camera.height}; calibrate the camera at the size it records"
        )
    return pixels


def _unpack(message: Any, colour: bool) -> Array:
    encoding, rows = message.encoding.lower(), message.height
    if encoding in _PLANAR:
        layout: tuple[int, int, int | None] = (1, 1, _PLANAR[encoding])
        rows = rows * 3 // 2
    elif encoding in _PACKED:
        layout = _PACKED[encoding]
    else:
        raise InputError(f"the image encoding '{message.encoding}' is not supported")
    channels, size, conversion = layout
    data, used = np.frombuffer(message.data, np.uint8), message.width * channels * size
    if not rows or not 0 < used <= message.step or len(data) < rows * message.step:
        raise InputError(
            f"a {message.width}x{message.height} {message.encoding} image with step "
            f"{message.step} cannot be {len(data)} bytes"
        )
    pixels: Array = np.ascontiguousarray(data[: rows * message.step].reshape(rows, -1)[:, :used])
    if size == 2:
        pixels = pixels.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
    if channels > 1:
        pixels = pixels.reshape(rows, message.width, channels)
    try:
        return _finished(pixels, conversion, colour)
    except cv2.error as error:
        size_text = f"{message.width}x{message.height}"
        raise InputError(f"a {message.encoding} image cannot be {size_text}") from error


def _finished(pixels: Array, conversion: int | None, colour: bool) -> Array:
    if conversion is not None:
        pixels = cv2.cvtColor(pixels, conversion)
    if pixels.dtype != np.uint8:  # 10, 12 and 14 bits all come as 16, so scale by what is used
        pixels = cv2.convertScaleAbs(pixels, alpha=255 / max(float(pixels.max()), 255.0))
    if pixels.ndim == 3 and not colour:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    return pixels
