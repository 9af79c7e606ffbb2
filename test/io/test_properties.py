"""Seeded properties of every decoder: what is written reads back, and what is damaged gives one line."""

import os
import struct
import warnings
import zlib
from contextlib import contextmanager
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from bags import ROS2, START, TINY, contents, opened, rig_messages, write
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_intrinsics import INI, ROS, kalibr
from test_recordings import PCD, PLY, POINTS, TEXT

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.observations import (
    observation_lines,
    parse_sensor,
    read_observations,
    sensor_line,
)
from extrinsic_calib.io.files.rig_file import load_settings, settings_yaml
from extrinsic_calib.io.messages.clouds import FIELD_TYPES, cloud_from_columns, decode_cloud
from extrinsic_calib.io.messages.decoder import Decoder
from extrinsic_calib.io.messages.depth import decode_depth
from extrinsic_calib.io.messages.examination import examine_topic
from extrinsic_calib.io.messages.images import decode_image, picture_file
from extrinsic_calib.io.messages.intrinsics import read_intrinsics
from extrinsic_calib.io.messages.scans import decode_scan
from extrinsic_calib.io.messages.topics import sensor_of
from extrinsic_calib.io.recordings.bags.deserialisation import deserialize
from extrinsic_calib.io.recordings.bags.storage import Topic
from extrinsic_calib.io.recordings.cloud_files import read_columns
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.recorder import cloud_message, header, message

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
HEAD, EYE = header("sensor", START), Sensor("eye", "camera", "/image_raw", TINY)
SEEDS, SIZES = st.integers(0, 2**32), st.integers(0, 9) | st.sampled_from([2**16, 2**31, 2**32 - 1])
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6),
        st.integers(0, 4),
        st.binary(max_size=4)
        | st.sampled_from([b"-", b"e999", b".nan", b"[", b"\n", b": ", b"*a", b"\xff" * 4]),
    ),
    min_size=1,
    max_size=3,
)


@contextmanager
def one_line_at_worst():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            yield
        except InputError as error:
            assert str(error).strip()


def damaged(data, edits, keep_size=False):
    for place, removed, added in edits:
        place %= len(data) + 1
        data = data[:place] + added + data[place + (len(added) if keep_size else removed) :]
    return data


def raw(data):
    return np.frombuffer(data, np.uint8)


@seeded
@given(
    SEEDS, st.booleans(), st.permutations(["x", "y", "z", "ring", "intensity", "other"]), st.integers(0, 9)
)
def test_any_layout_of_a_cloud_reads_back(seed, big_endian, names, row_padding):
    rng, fields, offset = np.random.default_rng(seed), [], 0
    for name in names:
        code, offset = int(rng.integers(1, 11)), offset + int(rng.integers(0, 4))
        fields.append(message("sensor_msgs/PointField", name, offset, code, 1))
        offset += np.dtype(FIELD_TYPES[code]).itemsize
    formats = ["<>"[big_endian] + FIELD_TYPES[each.datatype] for each in fields]
    table = np.zeros(
        (3, 5), {"names": names, "formats": formats, "offsets": [each.offset for each in fields]}
    )
    for name in names:
        table[name] = rng.integers(1, 100, table.shape)
    rows = np.pad(raw(table.tobytes()).reshape(3, -1), ((0, 0), (0, row_padding)), constant_values=255)
    steps = table.itemsize, rows.shape[1]
    cloud = decode_cloud(
        message("sensor_msgs/PointCloud2", HEAD, 3, 5, fields, big_endian, *steps, rows.ravel(), True)
    )
    found = dict(zip("xyz", cloud.points.T, strict=True), ring=cloud.ring, intensity=cloud.intensity)
    assert all(values.tolist() == table[name].ravel().tolist() for name, values in found.items())


@seeded
@given(st.sampled_from([1, 1e3, 1e6, 1e9]), st.floats(0.03, 0.2), st.floats(-1, 0), st.booleans())
def test_point_times_in_any_unit_and_origin(per_second, sweep, first, is_absolute):
    seconds = (first + np.linspace(0, 1, 5)) * sweep
    columns = {
        **dict.fromkeys("xyz", np.ones(5)),
        "timestamp": (seconds + is_absolute * START / 1e9) * per_second,
    }
    assert cloud_from_columns(START, columns).times == pytest.approx(seconds, abs=2e-6)


@seeded
@given(
    st.tuples(SIZES, SIZES),
    st.tuples(SIZES, SIZES),
    st.lists(st.tuples(st.sampled_from(["x", "y", "z", "t", "ring"]), SIZES, st.integers(0, 12))),
    st.binary(max_size=200),
)
def test_a_cloud_with_any_header_is_finite_or_refused(shape, steps, fields, data):
    fields = [message("sensor_msgs/PointField", *each, 1) for each in [*fields, *((a, 0, 7) for a in "xyz")]]
    with one_line_at_worst():
        cloud = decode_cloud(
            message("sensor_msgs/PointCloud2", HEAD, *shape, fields, False, *steps, raw(data), True)
        )
        assert np.isfinite(cloud.points).all() and (cloud.times is None or np.isfinite(cloud.times).all())


@seeded
@given(st.lists(st.floats(width=32), min_size=7, max_size=7), st.lists(st.floats(width=32)))
def test_a_scan_of_any_numbers_is_finite_or_refused(sweep, ranges):
    with one_line_at_worst():
        scan = decode_scan(message("sensor_msgs/LaserScan", HEAD, *sweep, np.float32(ranges), np.zeros(0)))
        assert np.isfinite(scan.points).all() and (scan.ranges > 0).all()


def examined(type_name, messages):
    """Examines them as a topic, and reads them as that says."""
    for findings in examine_topic("/a", type_name, [messages], Settings(), FrameTree()):
        decoder = Decoder(findings.sensor, type_name)
        for _, cloud in [each for sent in messages for each in decoder.push(sent, None)] + decoder.flush():
            assert np.isfinite(cloud.points).all() and (cloud.times is None or np.isfinite(cloud.times).all())
        assert parse_sensor(sensor_line(findings.sensor)) == findings.sensor


@seeded
@given(
    st.lists(st.floats(width=32) | st.floats(-7, 7, width=32), min_size=7, max_size=7),
    SEEDS,
    st.integers(0, 200),
)
def test_scans_with_any_header_are_examined_and_read_or_refused(sweep, seed, count):
    rng = np.random.default_rng(seed)
    ranges = 10 ** rng.uniform(-1, 5) * (1 + rng.choice([0, 0.01, 1]) * rng.random((6, count)))
    with one_line_at_worst():
        scans = [message("sensor_msgs/LaserScan", HEAD, *sweep, np.float32(x), np.zeros(0)) for x in ranges]
        examined("sensor_msgs/msg/LaserScan", scans)


@seeded
@given(SEEDS, st.sampled_from(["top", "base_link", "map"]), st.sampled_from([0, 1, 3, 700]))
def test_clouds_of_any_shape_are_examined_and_read_or_refused(seed, frame, count):
    """Among them are those that lie in a plane, on a line or at one point."""
    rng = np.random.default_rng(seed)
    scale, shifts = rng.choice([0, 1e-3, 1, 1e3, 1e30], 3), rng.choice([0, 1, 1e4]) * rng.normal(size=(5, 3))
    clouds = []
    for index, shift in enumerate(shifts):
        table = np.zeros(count, [*((axis, "<f4") for axis in "xyz"), *[("ring", "<u2")] * (seed % 2)])
        table["x"], table["y"], table["z"] = (scale * rng.normal(size=(count, 3)) + shift).T
        if seed % 2:
            table["ring"] = rng.integers(0, rng.choice([1, 4, 9999]), count)
        clouds.append(cloud_message(header(frame, START + index * seed % 3 * 10**7), table))
    with one_line_at_worst():
        examined("sensor_msgs/msg/PointCloud2", clouds)


@seeded
@given(EDITS)
def test_an_image_of_the_zstd_transport_is_read_or_refused_when_damaged(edits):
    whole = struct.pack("<IIBII", 6, 8, 0, 8, 5) + b"mono8" + zlib.compress(bytes(range(48)))
    image = message("sensor_msgs/CompressedImage", HEAD, "zstd", raw(damaged(whole, edits)))
    assert sensor_of("/a", "sensor_msgs/msg/CompressedImage", image, Settings()).frame == "sensor"
    with one_line_at_worst():
        assert decode_image(image).grey.dtype == np.uint8


@seeded
@given(
    st.sampled_from(
        ["mono8", "mono16", "rgba16", "bayer_rggb16", "uyvy", "nv21", "nv24", "32FC1", "16UC1", ""]
    ),
    SIZES,
    SIZES,
    SIZES | st.integers(0, 80),
    st.integers(0, 900),
)
def test_an_image_with_any_header_has_its_size_or_is_refused(encoding, height, width, step, size):
    image = message("sensor_msgs/Image", HEAD, height, width, encoding, 0, step, np.full(size, 255, np.uint8))
    with one_line_at_worst():
        assert decode_image(image).grey.shape == decode_image(image).colour.shape[:2] == (height, width)
    with one_line_at_worst():
        cloud = decode_depth(image, replace(TINY, width=width % 10 or 1, height=height % 10 or 1))
        assert np.isfinite(cloud.points).all()


@seeded
@given(st.sampled_from([".jpg", ".png", ".bmp"]), st.integers(1, 48), st.integers(1, 64), EDITS)
def test_a_picture_file_reads_back_and_is_refused_or_read_when_damaged(suffix, height, width, edits):
    data = cv2.imencode(suffix, np.full((height, width), 99, np.uint8))[1].tobytes()
    assert picture_file(data, False).shape == (height, width)
    for description, head in (("bayer_rggb8; png", b""), ("32FC1; compressedDepth", bytes(12))):
        image = message(
            "sensor_msgs/CompressedImage", HEAD, description, raw(damaged(head + data, edits, True))
        )
        with one_line_at_worst():
            assert decode_image(image).grey.dtype == np.uint8
        with one_line_at_worst():
            assert np.isfinite(decode_depth(image, replace(TINY, width=width, height=height)).points).all()


@seeded
@given(st.text(max_size=12).filter(lambda text: "\0" not in text), st.integers(0, 4), st.booleans(), EDITS)
def test_livoxs_message_reads_back_in_either_byte_order(frame, count, little_endian, edits):
    name = "livox_ros_driver2/msg/CustomMsg"
    returns = [ROS2.types[name.replace("Msg", "Point")](i, i + 1, 2, 3, 4, 5, 6) for i in range(count)]
    sweep = ROS2.types[name](header(frame, START), START, count, 0, np.zeros(3, np.uint8), returns)
    data = bytes(ROS2.serialize_cdr(sweep, name, little_endian=little_endian))
    found = deserialize(data, Topic(name, "cdr"))
    assert found.header.frame_id == frame and decode_cloud(found).points[:, 0].tolist() == [
        *range(1, count + 1)
    ]
    with one_line_at_worst():
        decode_cloud(deserialize(damaged(data, edits), Topic(name, "cdr")))


@pytest.fixture(
    scope="module",
    params=[("mcap", None), ("mcap", "storage"), ("sqlite3", None), ("ros1", None), ("ros1", "lz4")],
    ids=str,
)
def bag(request, tmp_path_factory):
    file = write(tmp_path_factory.mktemp("whole") / "bag", rig_messages(6), *request.param)
    return file.read_bytes(), contents(opened(file))


@seeded
@given(cut=st.floats(0, 1), edits=EDITS)
def test_a_bag_cut_anywhere_gives_its_start_and_a_damaged_one_never_a_traceback(tmp_path, bag, cut, edits):
    (data, whole), path = bag, tmp_path / "bag"
    path.write_bytes(data[: round(cut * len(data))])
    with one_line_at_worst():
        found = contents(opened(path))
        assert found == whole[: len(found)]
    path.write_bytes(damaged(data, [(place % 900 * (-1) ** place, *rest) for place, *rest in edits], True))
    with one_line_at_worst():
        contents(recording := opened(path))
        recording.static_tree()


def lens(path):
    return read_intrinsics(str(path), EYE, Settings())


RESULT = SensorResult("good", Pose(), np.eye(6), 0.01, 0.001, 5, 0.002, {"focal_error": 0.01}, ("Fine.",))
SEEN = [Observation("eye", 1, 2, np.ones((rows, 3))) for rows in (2, 70)]
FILES = {
    "a.pcd": (read_columns, PCD.format("binary").encode() + POINTS.tobytes()),
    "a.ply": (read_columns, PLY.format("ascii") + TEXT),
    "b.ply": (read_columns, PLY.format("binary_little_endian").encode() + POINTS.tobytes()),
    "a.xyz": (read_columns, TEXT),
    "a.bin": (read_columns, bytes(32)),
    "ros.yaml": (lens, yaml.safe_dump(ROS, default_flow_style=None)),
    "ros.ini": (lens, INI),
    "kalibr.yaml": (lens, yaml.safe_dump({"cam0": kalibr("/a")}, default_flow_style=None)),
    "opencv.xml": (
        lens,
        "<a><size/><imageSize>8 6</imageSize><K><data>5 0 4 0 5 3 0 0 1</data></K><D>0</D></a>",
    ),
    "rig.yaml": (
        lambda path: load_settings(path, {}),
        settings_yaml(Settings(radius=0.2, intrinsics={"a": "b.c"})),
    ),
    "calibration.yaml": (
        read_calibration,
        calibration_yaml(Calibration("top", {"eye": RESULT}, rig={"eye": EYE})),
    ),
    "observations.jsonl": (
        read_observations,
        "".join(observation_lines(ObservationSet("sphere", {"eye": EYE}, SEEN))),
    ),
}


@pytest.mark.parametrize("name", FILES)
@seeded
@given(edits=EDITS)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, name, edits):
    (reader, content), path = FILES[name], tmp_path / name
    data = content.encode() if isinstance(content, str) else content
    path.write_bytes(data)
    assert reader(path)
    path.write_bytes(damaged(data, edits))
    with one_line_at_worst():
        reader(path)
