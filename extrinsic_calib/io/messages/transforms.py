"""Decodes the transforms of a TF message."""

from typing import Any

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.model.frame_tree import Link

_NORM_TOLERANCE = 0.01  # how far from 1 a quaternion's squared length may be


def link_from(message: Any, is_static: bool) -> Link | None:
    """From a TransformStamped; None for one that TF itself would refuse."""
    t, q = message.transform.translation, message.transform.rotation
    parent, child = frame_of(message), message.child_frame_id.lstrip("/")
    numbers = np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
    if not parent or child in ("", parent) or not np.isfinite(numbers).all():
        return None
    if abs(numbers[3:] @ numbers[3:] - 1) > _NORM_TOLERANCE:
        return None
    return Link(parent, child, Pose.from_quaternion(numbers[:3], numbers[3:]), is_static)
