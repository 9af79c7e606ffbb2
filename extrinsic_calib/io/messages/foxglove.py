"""Gives Foxglove's messages the fields of the ROS messages that they stand for.

They come as ROS messages, as Protobuf or as JSON. All three name their fields alike, but for a time's.
"""

import base64
from collections.abc import Callable
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.clouds import FIELD_TYPES, unpack_fields
from extrinsic_calib.io.messages.header import plain_header
from extrinsic_calib.model.measurement import SECOND

_SWAPPED = {1: 2, 2: 1, 3: 4, 4: 3, 5: 6, 6: 5}  # it numbers unsigned before signed; PointField, after
_LATEST = 2**31 * SECOND


def schema_of(type_name: str) -> str:
    """RawImage for foxglove.RawImage and for foxglove_msgs/msg/RawImage. Empty if it is not read."""
    name = type_name.replace("/", ".").rpartition(".")[2]
    return name if type_name.startswith(("foxglove.", "foxglove_msgs/")) and name in _READERS else ""


def standard_name(schema: str) -> str:
    return _READERS[schema][0]


def from_foxglove(schema: str, message: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            return _READERS[schema][1](message)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, OverflowError) as error:  # JSON can hold anything
        raise InputError(f"the message is damaged, or no Foxglove {schema}") from error


def _field(message: Any, *names: str, default: Any = None) -> Any:
    return next((getattr(message, name) for name in names if hasattr(message, name)), default)


def _header(message: Any, frame: str = "frame_id") -> Any:
    time = _field(message, "timestamp")
    seconds = int(_field(time, "sec", "seconds", default=0))
    stamp = seconds * SECOND + int(_field(time, "nanosec", "nanos", "nsec", default=0))
    if not 0 <= stamp < _LATEST:
        raise InputError("the message's stamp is impossible")
    return plain_header(str(_field(message, frame, default="")), stamp)


def _data(message: Any) -> Array:
    data = message.data
    return np.frombuffer(base64.b64decode(data) if isinstance(data, str) else data, np.uint8)


def _sizes(message: Any, *names: str) -> dict[str, int]:
    sizes = {name: int(getattr(message, name)) for name in names}
    if min(sizes.values()) < 0:
        raise ValueError("a negative size")
    return sizes


def _numbers(values: Any, kind: str = "f8") -> Array:
    return np.array([*values], kind).ravel()


def _vector(value: Any, axes: str) -> list[float]:
    return [float(_field(value, axis, default=0.0)) for axis in axes]


def _pose(message: Any) -> Pose:
    """Of the data's origin in its frame. One that was left unset is all zeros."""
    pose = _field(message, "pose")
    shift, turn = _vector(_field(pose, "position"), "xyz"), _vector(_field(pose, "orientation"), "xyzw")
    if not np.isfinite([*shift, np.square(turn).sum()]).all():
        raise InputError("the message's pose is not made of numbers")
    return Pose.from_quaternion(shift, turn if np.square(turn).sum() else [0, 0, 0, 1])


def _raw_image(message: Any) -> Any:
    sizes, encoding = _sizes(message, "width", "height", "step"), str(message.encoding)
    return Fields(header=_header(message), encoding=encoding, is_bigendian=0, data=_data(message), **sizes)


def _compressed(message: Any) -> Any:
    return Fields(header=_header(message), format=str(message.format), data=_data(message))


def _cloud(message: Any) -> Any:
    data, step = _data(message), _sizes(message, "point_stride")["point_stride"]
    fields = [
        Fields(name=str(f.name), datatype=_SWAPPED.get(f.type, int(f.type)), count=1, **_sizes(f, "offset"))
        for f in message.fields
    ]
    cloud = Fields(header=_header(message), fields=fields, is_bigendian=False, is_dense=False, data=data)
    vars(cloud).update(height=1, width=len(data) // max(step, 1), point_step=step, row_step=len(data))
    if not (pose := _pose(message)).is_near(Pose()):
        _move(cloud, pose)
    return cloud


def _move(cloud: Any, pose: Pose) -> None:
    """Into its frame, in place."""
    columns, cloud.data = unpack_fields(cloud), cloud.data.copy()
    axes = [next((each for each in cloud.fields if each.name == axis), None) for axis in "xyz"]
    if not all(each and FIELD_TYPES.get(each.datatype) in ("f4", "f8") for each in axes):
        raise InputError("a cloud with a pose needs x, y and z as floats")
    points = np.stack([columns[axis] for axis in "xyz"], 1)
    moved = np.where(points.any(1, keepdims=True), pose.apply(points), np.nan)
    for axis, values in zip(axes, moved.T, strict=True):
        if axis and len(values):
            kind = "<" + FIELD_TYPES[axis.datatype]
            np.ndarray(len(values), kind, cloud.data, axis.offset, cloud.point_step)[:] = values


def _scan(message: Any) -> Any:
    if not _pose(message).is_near(Pose()):
        raise InputError("the scan has a pose within its frame; record it in the scanner's own frame")
    ranges, first, last = _numbers(message.ranges, "f4"), float(message.start_angle), float(message.end_angle)
    return Fields(
        header=_header(message),
        angle_min=first,
        angle_max=last,
        angle_increment=(last - first) / max(len(ranges) - 1, 1),
        ranges=ranges,
        intensities=_numbers(_field(message, "intensities", default=()), "f4"),
        **dict.fromkeys(("time_increment", "scan_time", "range_min", "range_max"), 0.0),
    )


def _calibration(message: Any) -> Any:
    given = {name: _numbers(_field(message, name, name.upper(), default=())) for name in "dkrp"}
    sized = {
        name: np.append(given[name], np.zeros(12))[:n] for name, n in zip("krp", (9, 9, 12), strict=True)
    }
    model = str(_field(message, "distortion_model", default=""))
    return Fields(
        header=_header(message),
        distortion_model={"kannala_brandt": "equidistant"}.get(model, model),
        binning_x=0,
        binning_y=0,
        roi=Fields(x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
        **_sizes(message, "width", "height"),
        **given | sized,
    )


def _transform(message: Any) -> Any:
    shift, turn = (
        Fields(**dict(zip(axes, _vector(value, axes), strict=True)))
        for value, axes in ((message.translation, "xyz"), (message.rotation, "xyzw"))
    )
    return Fields(
        header=_header(message, "parent_frame_id"),
        child_frame_id=str(message.child_frame_id),
        transform=Fields(translation=shift, rotation=turn),
    )


_TF = "tf2_msgs/msg/TFMessage"
_READERS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "RawImage": ("sensor_msgs/msg/Image", _raw_image),
    "CompressedImage": ("sensor_msgs/msg/CompressedImage", _compressed),
    "CompressedVideo": ("sensor_msgs/msg/CompressedImage", _compressed),
    "PointCloud": ("sensor_msgs/msg/PointCloud2", _cloud),
    "LaserScan": ("sensor_msgs/msg/LaserScan", _scan),
    "CameraCalibration": ("sensor_msgs/msg/CameraInfo", _calibration),
    "FrameTransform": (_TF, lambda message: Fields(transforms=[_transform(message)])),
    "FrameTransforms": (_TF, lambda message: Fields(transforms=[*map(_transform, message.transforms)])),
}
