"""Decodes depth images into clouds in the camera's optical frame."""

import math
import struct
from functools import lru_cache
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.clouds import cloud_from_columns
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.images import check_size, picture_file, rows_of
from extrinsic_calib.io.messages.names import words_of
from extrinsic_calib.io.messages.zstd_images import encoding_of, from_zstd, is_zstd
from extrinsic_calib.model.measurement import Cloud

_MOST_POINTS = 40_000  # neighbouring pixels share their errors, so more would add only time
_THERMAL = {"thermal", "temperature", "radiometric", "lwir"}
_PNG, _HEAD = b"\x89PNG", 12  # compressedDepth has a number and two floats before the file


def holds_depth(message: Any, topic: str) -> bool:
    """Whether the pixels are distances. 16UC1 serves infrared cameras too, so the name decides."""
    encoding = (message.format if hasattr(message, "format") else message.encoding).lower()
    if is_zstd(message):
        encoding = encoding_of(message).lower()
    if words_of(topic) & _THERMAL and "depth" not in topic.lower().replace("compresseddepth", ""):
        return False
    if "compresseddepth" in encoding or encoding.startswith("32fc1"):
        return True
    return encoding.startswith(("16uc1", "mono16")) and "depth" in topic.lower()


def decode_depth(message: Any, camera: Camera) -> Cloud:
    message = from_zstd(message) if is_zstd(message) else message
    depth = _compressed(message) if hasattr(message, "format") else _raw(message)
    return cloud_from_depth(stamp_of(message), depth, camera)


def cloud_from_depth(stamp: int, depth: Array, camera: Camera) -> Cloud:
    """REP 118: distances along z, in millimetres if whole numbers and else in metres."""
    check_size(depth, camera)
    stride, rays = _rays(camera)
    along = depth[::stride, ::stride].ravel()
    with np.errstate(all="ignore"):
        metres = along if along.dtype.kind == "f" else np.where(along < 65535, along, 0) / 1000
        return cloud_from_columns(stamp, dict(zip("xyz", rays * metres, strict=True)))


@lru_cache(16)
def _rays(camera: Camera) -> tuple[int, Array]:
    """The pixels' spacing, and where a depth of one puts each of them: [3, n]."""
    stride = math.ceil(math.sqrt(camera.width * camera.height / _MOST_POINTS))
    grid = np.meshgrid(np.arange(0.0, camera.width, stride), np.arange(0.0, camera.height, stride))
    rays = camera.unproject(np.stack(grid, -1).reshape(-1, 2))
    with np.errstate(all="ignore"):  # depth is along the axis of the image, rectified or not
        return stride, (rays.T / (rays @ camera.rectification[6:])).astype(np.float32)


def _raw(message: Any) -> Array:
    kind = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4"}.get(message.encoding.lower())
    if kind is None:
        raise InputError(f"a depth image cannot have the encoding '{message.encoding}'")
    return rows_of(message, message.height, int(kind[1])).view("<>"[bool(message.is_bigendian)] + kind)


def _compressed(message: Any) -> Array:
    data, description = bytes(message.data), message.format.lower()
    if "rvl" in description:
        raise InputError("depth in RVL is not read; republish it raw or as PNG with image_transport")
    has_head = data[_HEAD:].startswith(_PNG)
    pixels = picture_file(data[_HEAD * has_head :], False)
    if has_head and description.startswith("32fc1"):
        scale, offset = struct.unpack_from("<ff", data, 4)
        with np.errstate(all="ignore"):
            return np.where(pixels > 0, scale / (pixels - np.float32(offset)), 0.0)
    if pixels.dtype == np.uint8:
        raise InputError("the depth was compressed to 8 bits; record it raw or as compressedDepth")
    return pixels
