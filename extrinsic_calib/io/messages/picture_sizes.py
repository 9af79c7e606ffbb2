"""The size that a picture file claims, read from its head. Pillow could tell, but is slow to load."""

import re
import struct
from contextlib import suppress
from typing import Any

_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}  # the markers that give the size
_TIFF_ORDERS, _TIFF_SIZE = {b"II*\0": "<", b"MM\0*": ">"}, (256, 257)
_TIFF_NUMBERS = {3: "H", 4: "I"}
_NETPBM = re.compile(rb"P[2356](?:\s|#[^\n]*\n)+([0-9]{1,9})(?:\s|#[^\n]*\n)+([0-9]{1,9})\s")


def claimed_size(data: Any) -> tuple[int, int] | None:
    """Of a PNG, BMP, TIFF, PGM, PPM or JPEG."""
    with suppress(struct.error, KeyError):
        if data[:4] == b"\x89PNG":
            return struct.unpack_from(">II", data, 16)
        if data[:2] == b"BM":
            width, height = struct.unpack_from("<HH" if data[14:15] == b"\x0c" else "<ii", data, 18)
            return abs(width), abs(height)
        if order := _TIFF_ORDERS.get(bytes(data[:4])):
            return _tiff_size(data, order)
        if found := _NETPBM.match(bytes(data[:4096])):
            return int(found[1]), int(found[2])
        at = 2
        while data[:2] == b"\xff\xd8":
            flag, marker, length, _, height, width = struct.unpack_from(">BBHBHH", data, at)
            if flag == 0xFF and marker in _JPEG_FRAMES:
                return width, height
            at += 2 + length if flag == 0xFF and marker not in (0, 0xFF) else 1
    return None


def _tiff_size(data: Any, order: str) -> tuple[int, int]:
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    (count,) = struct.unpack_from(f"{order}H", data, start)
    sizes: dict[int, int] = {}
    for at in range(start + 2, start + 2 + 12 * count, 12):
        tag, kind = struct.unpack_from(f"{order}HH", data, at)
        if tag in _TIFF_SIZE:
            sizes.setdefault(tag, struct.unpack_from(order + _TIFF_NUMBERS[kind], data, at + 8)[0])
    return sizes[_TIFF_SIZE[0]], sizes[_TIFF_SIZE[1]]
