"""Reads Livox's CustomMsg from its bytes. A general reader would make an object of every point."""

import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.header import plain_header
from extrinsic_calib.model.measurement import SECOND

# Name, offset and PointField type.
_POINT = (
    ("offset_time", 0, 6), ("x", 4, 7), ("y", 8, 7), ("z", 12, 7),
    ("reflectivity", 16, 2), ("tag", 17, 2), ("line", 18, 2),
)  # fmt: skip
_POINT_BYTES = 19


def is_livox(type_name: str) -> bool:
    """Of livox_ros_driver, livox_ros_driver2 or livox_interfaces, which all lay it out alike."""
    return type_name.startswith("livox") and type_name.endswith("/CustomMsg")


def livox_cloud(raw: bytes, is_ros1: bool = False) -> Any:
    """With the fields of a PointCloud2."""
    order = ">" if not is_ros1 and raw[1:2] == b"\0" else "<"
    try:
        seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", raw, 4)
        frame, start = raw[16 : 16 + length].rstrip(b"\0").decode(), 16 + length
        start += 0 if is_ros1 else (4 - start) % 8
        timebase, _, _, count = struct.unpack_from(f"{order}QIII", raw, start)
    except (struct.error, UnicodeDecodeError) as error:
        raise InputError("the CustomMsg is damaged") from error
    step = _POINT_BYTES + (not is_ros1)
    data = (raw[start + 20 :] + b"\0" * (not is_ros1))[: count * step]  # CDR does not pad the last point
    if len(data) < count * step:
        raise InputError(f"the CustomMsg is damaged: {count} points cannot be {len(data)} bytes")
    # The points' times count from the timebase. The drivers copy it to the stamp, which relays overwrite.
    return SimpleNamespace(
        header=plain_header(frame, seconds * SECOND + nanoseconds or timebase),
        height=1,
        width=count,
        fields=[SimpleNamespace(name=name, offset=at, datatype=code, count=1) for name, at, code in _POINT],
        is_bigendian=order == ">",
        point_step=step,
        row_step=len(data),
        data=np.frombuffer(data, np.uint8),
        is_dense=False,
    )
