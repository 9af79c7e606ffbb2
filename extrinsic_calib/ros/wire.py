"""Our values as standard messages, and back."""

import array
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseWithCovarianceStamped, Quaternion, TransformStamped, Vector3
from sensor_msgs.msg import Image, PointField
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.observations import observation_from
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.pipeline.solve import check_observation
from extrinsic_calib.ros.compat import create_cloud

_CODES = {"float32": PointField.FLOAT32, "float64": PointField.FLOAT64, "uint32": PointField.UINT32}


def time_message(stamp: int) -> Any:
    return Time(sec=stamp // SECOND, nanosec=stamp % SECOND)


def header(frame: str, stamp: int) -> Any:
    return Header(frame_id=frame, stamp=time_message(stamp))


def cloud_message(frame: str, stamp: int, points: Array, others: Mapping[str, Array]) -> Any:
    """x, y and z go as float32, the only type that RViz reads."""
    columns = {**dict(zip("xyz", points.astype(np.float32).T, strict=True)), **others}
    table = np.zeros(len(points), [(name, values.dtype) for name, values in columns.items()])
    fields, offset = [], 0
    for name, values in columns.items():
        table[name] = values
        fields.append(PointField(name=name, offset=offset, datatype=_CODES[values.dtype.name], count=1))
        offset += values.itemsize
    return create_cloud(header(frame, stamp), fields, table)


def observation_message(frame: str, stamp: int, table: Array, columns: Sequence[str], label: str = "") -> Any:
    """The `label` is the name of one more field, which shares the bytes of x."""
    message = cloud_message(frame, stamp, table[:, :3], dict(zip(columns[3:], table.T[3:], strict=True)))
    if label:
        message.fields.append(PointField(name=label, offset=0, datatype=PointField.FLOAT32, count=1))
    return message


def checked_observation(message: Any, method: Method, received: int | None = None) -> Observation:
    """One that has just come from the network."""
    observation = observation_from(message, time.time_ns() if received is None else received, method.columns)
    check_observation(observation, method)
    return observation


def image_message(frame: str, stamp: int, picture: Array) -> Any:
    height, width = picture.shape[:2]
    message = Image(header=header(frame, stamp), height=height, width=width, encoding="bgr8", step=3 * width)
    message.data = array.array("B", picture.tobytes())  # any other type is checked byte by byte
    return message


def markers_message(frame: str, stamp: int, curves: Iterable[Array]) -> Any:
    markers = [Marker(header=header(frame, stamp), action=Marker.DELETEALL)]
    for index, curve in enumerate(curves, 1):
        marker = Marker(header=header(frame, stamp), id=index, type=Marker.LINE_STRIP, scale=Vector3(x=0.01))
        marker.color = ColorRGBA(r=1.0, g=0.0, b=1.0, a=1.0)
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in curve.tolist()]
        markers.append(marker)
    return MarkerArray(markers=markers)


def pose_message(reference: str, stamp: int, pose: Pose, covariance: Array | None) -> Any:
    message = PoseWithCovarianceStamped(header=header(reference, stamp))
    message.pose.pose.position, message.pose.pose.orientation = _parts(pose, Point)
    if covariance is not None:
        message.pose.covariance = covariance.ravel().tolist()
    return message


def transform_message(link: Link, stamp: int) -> Any:
    message = TransformStamped(header=header(link.parent, stamp), child_frame_id=link.child)
    message.transform.translation, message.transform.rotation = _parts(link.pose, Vector3)
    return message


def _parts(pose: Pose, vector: Any) -> tuple[Any, Any]:
    position = dict(zip("xyz", pose.translation.tolist(), strict=True))
    return vector(**position), Quaternion(**dict(zip("xyzw", pose.as_quaternion().tolist(), strict=True)))
