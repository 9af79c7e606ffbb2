"""The stamp and the frame of a message."""

from types import SimpleNamespace
from typing import Any

from extrinsic_calib.model.measurement import SECOND


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def plain_header(frame: str, stamp: int) -> Any:
    sec, nanosec = divmod(stamp, SECOND)
    return SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)


def frame_of(message: Any) -> str:
    """As TF reads it: without a leading slash."""
    return str(message.header.frame_id).strip().lstrip("/")
