"""Decodes Image and CompressedImage messages, from bags and live topics alike."""

import re
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import cv2
import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_pixels
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.picture_sizes import claimed_size
from extrinsic_calib.io.messages.video import codec_of
from extrinsic_calib.io.messages.zstd_images import from_zstd, is_zstd
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.sensor import Sensor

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
    "16sc1": (1, 2, None),
    "32fc1": (1, 4, None),
    "16uc3": (3, 2, None),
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
_STRAY = 2000  # one pixel in so many may be dead or hot
_OFFSET, _LEAST_SPAN = 0.25, 32  # the darkest pixel over the brightest; and counts
_DAMAGED = "the image is damaged, or not a JPEG, PNG, BMP, TIFF, PGM or PPM"


def decode_image(message: Any) -> Image:
    """Faults in the pixels surface as `InputError` when they are first asked for."""
    if is_zstd(message):
        return Image(stamp_of(message), lambda colour: _unpack(from_zstd(message), colour))
    if hasattr(message, "format"):
        return Image(stamp_of(message), partial(decompress, message.data, message.format))
    return Image(stamp_of(message), partial(_unpack, message))


def image_from_array(stamp: int, pixels: Array) -> Image:
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    if (
        pixels.ndim not in (2, 3)
        or channels not in (1, 3, 4)
        or pixels.dtype not in (np.uint8, np.uint16)
        or not pixels.size
    ):
        raise InputError(
            f"an image is uint8 or uint16 with 1, 3 or 4 channels, not {pixels.dtype} {list(pixels.shape)}"
        )
    plain = np.ascontiguousarray(pixels.reshape(pixels.shape[:2]) if channels == 1 else pixels)
    return Image(stamp, partial(_finished, plain, cv2.COLOR_BGRA2BGR if channels == 4 else None))


def checked_against(image: Image, sensor: Sensor) -> Image:
    """The same image, refusing to decode to a size other than the camera's, if that is known."""
    return Image(image.stamp, partial(_sized, image.decode, sensor))


def decompress(data: Any, description: str, colour: bool) -> Array:
    """Pixels from the bytes of a picture file. `description` is CompressedImage's `format`."""
    if codec := codec_of(SimpleNamespace(format=description, data=data)):
        raise InputError(f"it is a frame of {codec} video, which cannot be read without those before it")
    mosaic = re.match(r"bayer_(rggb|bggr|gbrg|grbg)", description)
    pixels = picture_file(data, colour and not mosaic)
    try:
        return _finished(pixels, _BAYER[mosaic[1]] if mosaic else None, colour)
    except cv2.error as error:
        raise InputError(f"the image is not what its format, '{description}', says") from error


def picture_file(data: Any, colour: bool) -> Array:
    """As deep as the file has them. Its size is checked first, since a small file can claim any."""
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION | cv2.IMREAD_ANYCOLOR * colour
    buffer = np.frombuffer(data, np.uint8)
    if (size := claimed_size(buffer.data)) is None:
        raise InputError(_DAMAGED)
    check_pixels(*size)
    try:
        pixels = cv2.imdecode(buffer, flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(_DAMAGED)
    return pixels


def check_size(pixels: Array, camera: Camera) -> None:
    if pixels.shape[:2] != (camera.height, camera.width):
        raise InputError(
            f"the image is {pixels.shape[1]}x{pixels.shape[0]} but its intrinsics are for "
            f"{camera.width}x{camera.height}; calibrate the camera at the size it records"
        )


def rows_of(message: Any, rows: int, pixel_bytes: int) -> Array:
    """An Image's bytes, without the padding after each row."""
    check_pixels(message.width, message.height)
    data, used = np.frombuffer(message.data, np.uint8), message.width * pixel_bytes
    if not rows or not 0 < used <= message.step or len(data) < rows * message.step:
        raise InputError(
            f"a {message.width}x{message.height} {message.encoding} image with step "
            f"{message.step} cannot be {len(data)} bytes"
        )
    return np.ascontiguousarray(data[: rows * message.step].reshape(rows, -1)[:, :used])


def _sized(decode: Callable[[bool], Array], sensor: Sensor, colour: bool) -> Array:
    pixels, camera = decode(colour), sensor.camera
    if camera and sensor.has_intrinsics:
        check_size(pixels, camera)
    elif camera and pixels.shape[:2] != (camera.height, camera.width):
        raise InputError(
            f"the image is {pixels.shape[1]}x{pixels.shape[0]} but the camera's first was "
            f"{camera.width}x{camera.height}; record at one size"
        )
    return cv2.flip(pixels, 1) if sensor.quirks.is_mirrored else pixels


def _unpack(message: Any, colour: bool) -> Array:
    encoding, rows = message.encoding.lower(), message.height
    if encoding == "nv24":
        return _finished(_from_nv24(message), None, colour)
    if encoding in _PLANAR:
        layout: tuple[int, int, int | None] = (1, 1, _PLANAR[encoding])
        rows = rows * 3 // 2
    elif encoding in _PACKED:
        layout = _PACKED[encoding]
    else:
        raise InputError(f"the image encoding '{message.encoding}' is not supported")
    channels, size, conversion = layout
    pixels = rows_of(message, rows, channels * size)
    if size > 1:
        kind = {"16sc1": "i2", "32fc1": "f4"}.get(encoding, "u2")
        pixels = pixels.view("<>"[bool(message.is_bigendian)] + kind).astype(kind)
    if channels > 1:
        pixels = pixels.reshape(rows, message.width, channels)
    try:
        return _finished(pixels, conversion, colour)
    except cv2.error as error:
        size_text = f"{message.width}x{message.height}"
        raise InputError(f"a {message.encoding} image cannot be {size_text}") from error


def _from_nv24(message: Any) -> Array:
    """OpenCV has no such conversion, but has that of YUYV, so each pixel is doubled into one of those."""
    height, width = message.height, message.width
    luma = rows_of(message, 3 * height, 1)[:height]
    rest = np.frombuffer(message.data, np.uint8)[height * message.step : 3 * height * message.step]
    chroma = rest.reshape(height, -1)[:, : 2 * width]
    pairs = np.stack([luma.repeat(2, 1), chroma], -1)
    return np.ascontiguousarray(cv2.cvtColor(pairs, cv2.COLOR_YUV2BGR_YUY2)[:, ::2])


def _finished(pixels: Array, conversion: int | None, colour: bool) -> Array:
    """In 8 bits, and grey unless `colour`."""
    if conversion is not None:
        pixels = cv2.cvtColor(pixels, conversion)
    if pixels.dtype != np.uint8:
        pixels = _in_eight_bits(pixels)
    if pixels.ndim == 3 and not colour:
        pixels = cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY)
    return pixels


def _in_eight_bits(pixels: Array) -> Array:
    """10, 12 and 14 bits all come as 16, so it scales by what is used. A thermal camera's counts or
    temperatures use a narrow band far from zero, and that band is stretched.
    """
    is_float = pixels.dtype.kind == "f"
    values = pixels.ravel()[:: pixels.size // (20 * _STRAY) | 1]
    values = np.sort(values[np.isfinite(values)]) if np.isfinite(values).any() else np.zeros(1)
    low, high = (float(values[index]) for index in (len(values) // _STRAY, -1 - len(values) // _STRAY))
    if pixels.ndim == 2 and (is_float or low < 0 or low > _OFFSET * high):
        span = max(high - low, 1e-6 if is_float else _LEAST_SPAN)
    else:
        low, span = 0.0, max(high, 1.0 if is_float else 255.0)
    with np.errstate(all="ignore"):
        scaled = (pixels.astype(np.float32) - np.float32(low)) * np.float32(255 / span)
    return np.asarray((np.nan_to_num(scaled).clip(0, 255) + 0.5).astype(np.uint8))
