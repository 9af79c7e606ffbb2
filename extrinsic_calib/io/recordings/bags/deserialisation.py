"""From a message's bytes to its fields. The types are built in, so a bag needs no message definitions."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.io.messages.topics import CLOUD, TF, is_livox
from extrinsic_calib.io.recordings.bags.compression import ZSTD_MAGIC, unpacked
from extrinsic_calib.io.recordings.bags.storage import Topic

ENCODINGS = ("cdr", "ros1")
# Name, offset and PointField type.
_LIVOX_POINT = (
    ("offset_time", 0, 6), ("x", 4, 7), ("y", 8, 7), ("z", 12, 7),
    ("reflectivity", 16, 2), ("tag", 17, 2), ("line", 18, 2),
)  # fmt: skip
_LIVOX_BYTES = 19


@cache
def typestore(ros1: bool) -> Any:
    types = optional_library("rosbags.typesys", "a bag")
    return types.get_typestore(types.Stores.ROS1_NOETIC if ros1 else types.Stores.ROS2_HUMBLE)


def standard_type(topic: Topic) -> str:
    """What `deserialize` makes of its messages."""
    return CLOUD if is_livox(topic.type) else topic.type


def deserialize(raw: bytes, topic: Topic) -> Any:
    is_ros1 = topic.encoding == "ros1"
    with _decoding():
        if is_livox(topic.type):
            return _livox_cloud(_plain(raw, topic), is_ros1)
        if is_ros1 and topic.type != TF:  # which ROS 1's store lacks
            return typestore(True).deserialize_ros1(raw, topic.type)
        return typestore(False).deserialize_cdr(as_cdr(raw, topic), topic.type)


def as_cdr(raw: bytes, topic: Topic) -> bytes:
    """The message as ROS 2 sends it, in its standard type."""
    with _decoding():
        if is_livox(topic.type):
            return bytes(typestore(False).serialize_cdr(deserialize(raw, topic), CLOUD))
        if topic.encoding == "ros1":
            return bytes(typestore(False).ros1_to_cdr(raw, topic.type))
        return _plain(raw, topic)


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # rosbags passes on whatever struct and NumPy raise
        raise InputError("the message is damaged, or not of the type that the bag says") from error


def _plain(raw: bytes, topic: Topic) -> bytes:
    """Only metadata.yaml says that messages are compressed, but no CDR starts as zstd does."""
    return unpacked(raw, "zstd") if topic.encoding == "cdr" and raw[:4] == ZSTD_MAGIC else bytes(raw)


def _livox_cloud(raw: bytes, is_ros1: bool) -> Any:
    """A CustomMsg as a PointCloud2. A general reader would make an object of every point."""
    order = "<" if is_ros1 or raw[1] else ">"
    seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", raw, 4)
    frame, start = raw[16 : 16 + length].rstrip(b"\0").decode(), 16 + length
    start += 0 if is_ros1 else (4 - start) % 8
    timebase, _, _, count = struct.unpack_from(f"{order}QIII", raw, start)
    step = _LIVOX_BYTES + (not is_ros1)
    data = (raw[start + 20 :] + b"\0" * (not is_ros1))[: count * step]  # CDR does not pad the last point
    if len(data) < count * step:
        raise ValueError(f"{count} points cannot be {len(data)} bytes")
    # The points' times count from the timebase. The drivers copy it to the stamp, which relays overwrite.
    stamp = (seconds, nanoseconds) if seconds or nanoseconds else divmod(timebase, 10**9)
    types = typestore(False).types
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*stamp), frame)
    fields = [types["sensor_msgs/msg/PointField"](*each, 1) for each in _LIVOX_POINT]
    points = np.frombuffer(data, np.uint8)
    return types[CLOUD](header, 1, count, fields, order == ">", step, len(data), points, False)
