"""Foxglove's schemas, in each of their encodings, and damaged."""

import base64
import json
from contextlib import suppress

import cv2
import numpy as np
import pytest
from bags import ROS2, START, TINY, opened, write_mcap
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.topics import SENSOR_TYPES, decode_for, sensor_of, standard_type
from extrinsic_calib.io.recordings.bags.deserialisation import as_cdr, deserialize
from extrinsic_calib.io.recordings.bags.storage import Topic
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.settings import Settings

PIXELS = np.random.default_rng(0).integers(0, 255, (48, 64), np.uint8)
TIME, HERE = {"sec": START // 10**9, "nsec": 5}, {"x": 0.0, "y": 0.0, "z": 0.0}
STILL = {"position": HERE, "orientation": HERE | {"w": 1.0}}
TABLE = np.array([(1, 2, 3, 200), (4, 5, 6, 7)], [*((axis, "<f4") for axis in "xyz"), ("intensity", "u1")])
FIELDS = [{"name": n, "offset": 4 * i, "type": 7 if i < 3 else 1} for i, n in enumerate(TABLE.dtype.names)]
K = [50.0, 0, 32, 0, 50, 24, 0, 0, 1]
# Each field is its name, its type and its value.
STAMPED = [("timestamp", "Time", TIME)]
SCHEMAS = {
    "Time": [("sec", "int32", 0), ("nsec", "uint32", 0)],
    "Vector3": [(axis, "float64", 0) for axis in "xyz"],
    "Quaternion": [(axis, "float64", 0) for axis in "xyzw"],
    "Pose": [("position", "Vector3", 0), ("orientation", "Quaternion", 0)],
    "PackedElementField": [("name", "string", 0), ("offset", "uint32", 0), ("type", "uint8", 0)],
    "RawImage": [
        *(*STAMPED, ("frame_id", "string", "raw"), ("width", "uint32", 64), ("height", "uint32", 48)),
        *(("encoding", "string", "mono8"), ("step", "uint32", 64), ("data", "uint8[]", PIXELS.tobytes())),
    ],
    "CompressedImage": [
        *(*STAMPED, ("frame_id", "string", "png")),
        *(("data", "uint8[]", cv2.imencode(".png", PIXELS)[1].tobytes()), ("format", "string", "png")),
    ],
    "PointCloud": [
        *(
            *STAMPED,
            ("frame_id", "string", "top"),
            ("pose", "Pose", STILL | {"position": HERE | {"x": 0.25}}),
        ),
        *(("point_stride", "uint32", 13), ("fields", "PackedElementField[]", FIELDS)),
        ("data", "uint8[]", TABLE.tobytes()),
    ],
    "LaserScan": [
        *(
            *STAMPED,
            ("frame_id", "string", "laser"),
            ("pose", "Pose", STILL),
            ("start_angle", "float64", 0.0),
        ),
        *(
            ("end_angle", "float64", np.pi / 2),
            ("ranges", "float64[]", [2.0, 3.0]),
            ("intensities", "float64[]", []),
        ),
    ],
    "CameraCalibration": [
        *(*STAMPED, ("frame_id", "string", "raw"), ("width", "uint32", 64), ("height", "uint32", 48)),
        *(("distortion_model", "string", "plumb_bob"), ("D", "float64[]", [0.0] * 5), ("K", "float64[9]", K)),
        *(("R", "float64[9]", [0.0] * 9), ("P", "float64[12]", [0.0] * 12)),
    ],
    "FrameTransform": [
        *(*STAMPED, ("parent_frame_id", "string", "top"), ("child_frame_id", "string", "raw")),
        *(("translation", "Vector3", HERE | {"z": 2.0}), ("rotation", "Quaternion", STILL["orientation"])),
    ],
}
TOPICS = {
    "/raw/image": "RawImage", "/png/image": "CompressedImage", "/points": "PointCloud", "/scan": "LaserScan",
    "/raw/calibration": "CameraCalibration", "/tf_static": "FrameTransform",
}  # fmt: skip


def values_of(schema):
    return {name: value for name, _, value in SCHEMAS[schema]}


def as_json(schema):
    text = json.dumps(values_of(schema), default=lambda data: base64.b64encode(data).decode())
    return f"foxglove.{schema}", text.encode(), b""


def as_ros(schema, store=get_typestore(Stores.EMPTY)):  # noqa: B008
    for each, fields in SCHEMAS.items() if not store.types.get("foxglove_msgs/msg/Pose") else ():
        text = "\n".join(f"{kind} {name.lower()}" for name, kind, _ in fields)
        store.register(get_types_from_msg(text, f"foxglove_msgs/msg/{each}"))

    def built(kind, value):
        if isinstance(value, dict):
            fields = SCHEMAS[kind.removesuffix("[]")]
            return store.types[f"foxglove_msgs/msg/{kind.removesuffix('[]')}"](
                *(built(own, value[name]) for name, own, _ in fields)
            )
        if isinstance(value, list):
            return np.array(value, float) if "float" in kind else [built(kind, each) for each in value]
        return np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value

    name = f"foxglove_msgs/msg/{schema}"
    return name, bytes(store.serialize_cdr(built(schema, values_of(schema)), name)), b""


def as_protobuf(schema):
    descriptors = pytest.importorskip("google.protobuf.descriptor_pb2")
    from google.protobuf import json_format, message_factory

    file = descriptors.FileDescriptorProto(name="all.proto", package="foxglove", syntax="proto3")
    codes = {"float64": 1, "int32": 5, "uint32": 7, "uint8": 13, "string": 9, "uint8[]": 12}
    renamed = {"sec": "seconds", "nsec": "nanos"}
    for each, fields in SCHEMAS.items():
        described = file.message_type.add(name=each)
        for number, (name, kind, _) in enumerate(fields, 1):
            element, is_list = kind.partition("[")[0], "[" in kind and kind not in codes
            how = {"type": codes.get(kind) or codes[element]} if element in codes else {"type_name": element}
            described.field.add(name=renamed.get(name, name), number=number, label=1 + 2 * is_list, **how)
    text = as_json(schema)[1].decode().replace('"sec"', '"seconds"').replace('"nsec"', '"nanos"')
    filled = json_format.Parse(text, message_factory.GetMessages([file])[f"foxglove.{schema}"]())
    whole = descriptors.FileDescriptorSet(file=[file])
    return f"foxglove.{schema}", filled.SerializeToString(), whole.SerializeToString()


WRITERS = {"json": as_json, "cdr": as_ros, "protobuf": as_protobuf}


@pytest.mark.parametrize("encoding", WRITERS)
def test_a_recording_is_read_and_can_be_played_as_ros_messages(tmp_path, encoding):
    written = {topic: WRITERS[encoding](schema) for topic, schema in TOPICS.items()}
    rows = [(topic, START, name, data) for topic, (name, data, _) in written.items()]
    schemas = {name: schema for name, _, schema in written.values()}
    recording = opened(write_mcap(tmp_path / "a.mcap", rows, encoding, schemas))
    found = {each.sensor.frame: each.load() for each in recording.read(["raw", "png", "top", "laser"])}
    assert {each.stamp for each in found.values()} == {START + 5}
    assert np.array_equal(found["raw"].grey, PIXELS) and np.array_equal(found["png"].grey, PIXELS)
    assert found["top"].points.tolist() == [[1.25, 2, 3], [4.25, 5, 6]]
    assert found["top"].intensity.tolist() == [200, 7]
    assert found["laser"].points == pytest.approx(np.array([[2, 0, 0], [0, 3, 0]]), abs=1e-6)
    assert {each.frame: each.camera for each in recording.sensors}["raw"] == TINY
    assert recording.static_tree().between("top", "raw").translation.tolist() == [0, 0, 2]
    for raw in recording.stream.messages(TOPICS):
        played = ROS2.deserialize_cdr(as_cdr(raw.data, raw.described), recording.stream.types[raw.topic])
        assert getattr(played, "transforms", [played])[0].header.stamp.nanosec == 5


def test_another_encoding_is_named(tmp_path):
    file = write_mcap(tmp_path / "a.mcap", [("/points", START, "foxglove.PointCloud", b"1234")], "flatbuffer")
    with pytest.raises(InputError, match="/points is encoded as flatbuffer"):
        opened(file)


@pytest.mark.parametrize("encoding", WRITERS)
@pytest.mark.parametrize("schema", TOPICS.values())
def test_a_damaged_message_is_read_or_refused(encoding, schema, rng):
    name, whole, described = WRITERS[encoding](schema)
    read, kind = 0, standard_type(name)
    for _ in range(100):
        data = np.frombuffer(whole, np.uint8).copy()
        spare = np.frombuffer(b'0123456789-e."[]{}' if encoding == "json" else bytes(range(256)), np.uint8)
        data[rng.integers(0, min(len(data), 450), 2)] = rng.choice(spare, 2)
        with suppress(InputError):
            found = deserialize(data.tobytes(), Topic(name, encoding, 1, described))
            if kind in SENSOR_TYPES:
                measurement = decode_for(sensor_of("/a", kind, found, Settings()), kind, found)
                assert np.isfinite(
                    measurement.grey if isinstance(measurement, Image) else measurement.points
                ).all()
            read += 1
    assert read < 100 and deserialize(whole, Topic(name, encoding, 1, described))
