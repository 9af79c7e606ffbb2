"""The stamp and the frame of a message."""

from typing import Any

from extrinsic_calib.model.measurement import SECOND


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def frame_of(message: Any) -> str:
    """As TF reads it: without a leading slash."""
    return str(message.header.frame_id).strip().lstrip("/")
