"""From a message's bytes to its fields. The types are built in, so a bag needs no message definitions."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.io.messages.foxglove import from_foxglove, schema_of
from extrinsic_calib.io.messages.livox import is_livox, livox_cloud
from extrinsic_calib.io.messages.topics import TF, standard_type
from extrinsic_calib.io.recordings.bags.compression import ZSTD_MAGIC, unpacked
from extrinsic_calib.io.recordings.bags.storage import Topic

_STAMPED = "builtin_interfaces/Time timestamp, string frame_id"
_FOXGLOVES = {
    "RawImage": f"{_STAMPED}, uint32 width, uint32 height, string encoding, uint32 step, uint8[] data",
    "CompressedImage": f"{_STAMPED}, uint8[] data, string format",
    "CompressedVideo": f"{_STAMPED}, uint8[] data, string format",
    "PackedElementField": "string name, uint32 offset, uint8 type",
    "PointCloud": f"{_STAMPED}, geometry_msgs/Pose pose, uint32 point_stride, PackedElementField[] fields, "
    "uint8[] data",
    "LaserScan": f"{_STAMPED}, geometry_msgs/Pose pose, float64 start_angle, float64 end_angle, "
    "float64[] ranges, float64[] intensities",
    "CameraCalibration": f"{_STAMPED}, uint32 width, uint32 height, string distortion_model, float64[] d, "
    "float64[9] k, float64[9] r, float64[12] p",
    "FrameTransform": "builtin_interfaces/Time timestamp, string parent_frame_id, string child_frame_id, "
    "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation",
    "FrameTransforms": "FrameTransform[] transforms",
}


@cache
def typestore(ros1: bool) -> Any:
    types = optional_library("rosbags.typesys", "a bag")
    return types.get_typestore(types.Stores.ROS1_NOETIC if ros1 else types.Stores.ROS2_HUMBLE)


def can_read(topic: Topic) -> bool:
    return topic.encoding in ("cdr", "ros1", *("protobuf", "json") * bool(schema_of(topic.type)))


def deserialize(raw: bytes, topic: Topic) -> Any:
    """With the fields of its standard type."""
    is_ros1 = topic.encoding == "ros1"
    with _decoding():
        if is_livox(topic.type):
            return livox_cloud(_plain(raw, topic), is_ros1)
        if schema := schema_of(topic.type):
            return from_foxglove(schema, _foxgloves(_plain(raw, topic), topic, schema))
        if is_ros1 and topic.type != TF:  # which ROS 1's store lacks
            return typestore(True).deserialize_ros1(raw, topic.type)
        return typestore(False).deserialize_cdr(as_cdr(raw, topic), topic.type)


def as_cdr(raw: bytes, topic: Topic) -> bytes:
    """The message as ROS 2 sends it, in its standard type."""
    with _decoding():
        if (standard := standard_type(topic.type)) != topic.type:
            return bytes(typestore(False).serialize_cdr(deserialize(raw, topic), standard))
        if topic.encoding == "ros1":
            return bytes(typestore(False).ros1_to_cdr(raw, topic.type))
        return _plain(raw, topic)


def _foxgloves(raw: bytes, topic: Topic, schema: str) -> Any:
    if topic.encoding == "json":
        return json.loads(raw, object_hook=lambda fields: SimpleNamespace(**fields))
    if topic.encoding == "protobuf":
        return _protobuf_class(topic.type, topic.schema).FromString(raw)
    store = _foxglove_store()
    read = store.deserialize_ros1 if topic.encoding == "ros1" else store.deserialize_cdr
    return read(raw, f"foxglove_msgs/msg/{schema}")


@cache
def _foxglove_store() -> Any:
    """One serves ROS 1 too, since none of these types has a Header."""
    types = optional_library("rosbags.typesys", "a bag")
    store = types.get_typestore(types.Stores.ROS2_HUMBLE)
    for name, fields in _FOXGLOVES.items():
        store.register(types.get_types_from_msg(fields.replace(", ", "\n"), f"foxglove_msgs/msg/{name}"))
    return store


@cache
def _protobuf_class(name: str, schema: bytes) -> Any:
    descriptors, factory = (
        optional_library(f"google.protobuf.{module}", "a Protobuf message", "protobuf")
        for module in ("descriptor_pb2", "message_factory")
    )
    files = {each.name: each for each in descriptors.FileDescriptorSet.FromString(schema).file}
    return factory.GetMessages(list(files.values()))[name]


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
