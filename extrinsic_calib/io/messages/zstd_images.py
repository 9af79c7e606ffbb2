"""Unpacks what image_transport's zstd plugin publishes. Despite its name, that is zlib's work."""

import struct
import zlib
from types import SimpleNamespace
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES, check_pixels
from extrinsic_calib.io.messages.picture_sizes import claimed_size

_HEAD = struct.Struct("<IIBII")  # height, width, byte order, step, and the length of the encoding's name
_LONGEST_NAME = 32
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_DAMAGED = "the image is damaged, or not of image_transport's zstd plugin; record it raw or compressed"


def is_zstd(message: Any) -> bool:
    return getattr(message, "format", "") == "zstd" and claimed_size(memoryview(message.data)) is None


def encoding_of(message: Any) -> str:
    data = bytes(message.data[: _HEAD.size + _LONGEST_NAME]).ljust(_HEAD.size, b"\0")
    return data[_HEAD.size :][: _HEAD.unpack_from(data)[-1]].decode("ascii", "replace")


def from_zstd(message: Any) -> Any:
    """With the fields of an Image."""
    data = bytes(message.data)
    height, width, is_bigendian, step, length = _HEAD.unpack_from(data.ljust(_HEAD.size, b"\0"))
    if not 0 < length <= _LONGEST_NAME:
        raise InputError(_DAMAGED)
    check_pixels(width, height)
    start, most = _HEAD.size + length, min(3 * height * step + 1, MOST_MESSAGE_BYTES)  # NV24 has 3 planes
    try:
        pixels = zlib.decompressobj(_GZIP_OR_ZLIB).decompress(data[start:], most)
    except zlib.error as error:
        raise InputError(_DAMAGED) from error
    sizes = {"height": height, "width": width, "step": step, "is_bigendian": is_bigendian}
    return SimpleNamespace(header=message.header, encoding=encoding_of(message), data=pixels, **sizes)
