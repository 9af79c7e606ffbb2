import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from bags import TINY, opened
from helpers import camera, lidar

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.io.recordings.cloud_files import read_columns
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_named
from extrinsic_calib.model.measurement import SECOND, Scan
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import choose_reference
from extrinsic_calib.sim.recorder import cloud_message, header, info_message, message, record, write_bag
from extrinsic_calib.sim.scenarios import Scenario, at
from extrinsic_calib.sim.sensors import SimulatedRangeFinder
from extrinsic_calib.sim.world import Room, Scene

POINTS = np.array([[1.5, 2, 3], [4, 5, -6]], np.float32)
PCD = "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nWIDTH 2\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 2\nDATA {}\n"  # noqa: E501
PLY = "ply\nformat {} 1.0\ncomment c\nelement vertex 2\nproperty float x\nproperty float y\nproperty float32 z\nelement face 0\nproperty list uchar int v\nend_header\n"  # noqa: E501
TEXT = "1.5 2 3\n4 5 -6\n"
INFO = {
    "image_width": 64,
    "image_height": 48,
    "camera_matrix": {"data": [50, 0, 32, 0, 50, 24, 0, 0, 1]},
    "distortion_coefficients": {"data": [0] * 5},
}


def room_scenario(rig=None):
    sensors = [lidar(columns=40, noise=0), camera(camera=TINY)]
    sensors.append(SimulatedRangeFinder(name="laser", pose=at(0, 0, 1), columns=19, span_deg=180, noise=0))
    return Scenario(Scene([Room(at(0, 0, 1.5), (4, 3, 1.5), (0.5, 0.5, 0.5))], rig), sensors, 0.3)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("bare", [False, True])
def test_a_simulated_bag_reads_back(tmp_path, storage, bare):
    record(room_scenario(), tmp_path / "bag", storage)
    path = next((tmp_path / "bag").glob("bag.*")) if bare else tmp_path / "bag"
    recording = pickle.loads(pickle.dumps(open_recording(path, Settings())))
    kinds = {sensor.frame: sensor.kind for sensor in recording.sensors}
    assert kinds == {"camera_optical_frame": "camera", "laser": "range_finder", "lidar": "lidar"}
    assert recording.sensors[0].camera == TINY
    assert recording.counts == dict.fromkeys(kinds, 3)
    last = {entry.sensor.frame: entry.load() for entry in recording.read(kinds)}
    assert last["camera_optical_frame"].grey.shape == (48, 64)
    assert isinstance(last["laser"], Scan)
    assert np.max(np.abs(last["laser"].points[:, :2]) / (4, 3), 1) == pytest.approx(1, abs=1e-5)
    assert np.max(np.abs(last["lidar"].points - (0, 0, 0.2)) / (4, 3, 1.5), 1) == pytest.approx(1, abs=1e-5)


def test_a_moving_rig_skews_its_scans(rng):
    scenario = room_scenario(lambda times: Poses.from_change(np.outer(times, [5, 0, 0, 0, 0, 0])))
    cloud = scenario.sensors[0].capture(scenario.scene, 0.1, rng)
    wall = (cloud.points[:, 0] > 0) & (np.abs(cloud.points[:, 1:]) < 1).all(1)
    assert wall.sum() > 20
    assert cloud.points[wall, 0] + 5 * (0.1 + cloud.times[wall]) == pytest.approx(4, abs=0.01)


def bag_of(path, *topics):
    """Each is (topic, frame); the topic's last word says what it holds."""
    pixels = np.zeros(48 * 128, np.uint8)

    def content(topic, head):
        if topic.endswith("camera_info"):
            return info_message(head, TINY)
        if topic.endswith("scan"):
            return message("sensor_msgs/LaserScan", head, 0, 1, 1, 0, 0, 0, 9, *np.ones((2, 2), np.float32))
        if topic.endswith("points"):
            return cloud_message(head, np.full(3, ord(topic[1]) - 90, [(axis, "<f4") for axis in "xyz"]))
        return message("sensor_msgs/Image", head, 48, 64, "16UC1", 0, 128, pixels)

    write_bag(path, ((topic, SECOND, content(topic, header(frame, SECOND))) for topic, frame in topics))
    return path


def test_sensors_are_found_among_duplicates_and_depth(tmp_path):
    topics = [("/c/image_rect", "/eye"), ("/c/image_raw", "eye"), ("/c/camera_info", "eye")]
    path = bag_of(tmp_path / "bag", *topics, ("/depth/image_raw", "d"), ("/top/points", ""))
    recording = open_recording(path, Settings())
    assert [(s.frame, s.source) for s in recording.sensors] == [
        ("eye", "/c/image_raw"),
        ("top/points", "/top/points"),
    ]
    assert "depth" in recording.notes[0]


def test_a_shared_frame_is_an_error_until_the_user_chooses(tmp_path):
    path = bag_of(tmp_path / "bag", ("/a/points", "base"), ("/b/points", "base"))
    with pytest.raises(InputError, match="both have the frame 'base'"):
        open_recording(path, Settings())
    assert open_recording(path, Settings(sensors=["/b/points"])).sensors[0].source == "/b/points"
    assert [each.frame for each in opened(path, frames={"b/points": "/rear"}).sensors] == ["base", "rear"]
    with pytest.raises(InputError, match="frames: there is no sensor '/b/point'; did you mean"):
        opened(path, frames={"/b/point": "rear"})


def test_what_a_driver_makes_from_its_own_data_is_left_out(tmp_path):
    topics = {
        "os_lidar": ["/os/scan", "/os/range_image", "/os/points"],
        "colour_optical": [
            "/aligned_depth/image_raw",
            "/aligned_depth/camera_info",
            "/c/points",
            "/c/image_raw",
            "/c/camera_info",
        ],
        "depth_optical": ["/depth/image_rect_raw", "/depth/camera_info"],
    }
    recording = opened(
        bag_of(tmp_path / "bag", *((each, frame) for frame in topics for each in topics[frame]))
    )
    assert [(each.source, each.kind) for each in recording.sensors] == [
        ("/c/image_raw", "camera"),
        ("/depth/image_rect_raw", "lidar"),
        ("/os/points", "lidar"),
    ]
    assert (
        len(recording.notes) == 4
        and choose_reference(method_named("sphere"), recording.sensors, Settings("sphere", 0.2)) == "os_lidar"
    )


def test_missing_intrinsics_can_be_given_as_a_file(tmp_path):
    path = bag_of(tmp_path / "bag", ("/c/image_raw", "eye"))
    with pytest.raises(InputError, match="--intrinsics /c/image_raw=FILE"):
        choose_reference(method_named("sphere"), 2 * open_recording(path, Settings()).sensors, Settings())
    (tmp_path / "eye.yaml").write_text(yaml.safe_dump(INFO))
    settings = Settings(intrinsics={"eye": str(tmp_path / "eye.yaml")})
    assert open_recording(path, settings).sensors[0].camera == TINY


def test_an_uncalibrated_camera_is_named(tmp_path):
    head, data = header("eye", SECOND), cv2.imencode(".png", np.zeros((48, 64), np.uint8))[1].ravel()
    picture = message("sensor_msgs/CompressedImage", head, "", data)
    info = replace(info_message(head, TINY), k=np.zeros(9))
    write_bag(tmp_path / "bag", iter([("/image", 1, picture), ("/camera_info", 1, info)]))
    recording = open_recording(tmp_path / "bag", Settings())
    assert not recording.sensors[0].has_intrinsics
    assert recording.notes == ["/camera_info: the camera matrix is all zero."]


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.xyz", TEXT.encode()),
        ("a.xyz", b"\xef\xbb\xbf1.5, 2, 3, 77\r\n4, 5, -6, 78\r\n"),
        ("a.xyz", b"1,5;2;3\n4;5;-6\n"),
        ("a.bin", np.pad(POINTS, ((0, 0), (0, 1))).tobytes()),
        ("a.pcd", (PCD.format("ascii") + TEXT).encode()),
        ("a.pcd", PCD.format("binary").encode() + POINTS.tobytes()),
        ("a.ply", (PLY.format("ascii") + TEXT).encode()),
        ("a.ply", PLY.format("binary_little_endian").encode() + POINTS.tobytes()),
        ("a.ply", PLY.format("binary_big_endian").encode() + POINTS.astype(">f4").tobytes()),
    ],
)
def test_cloud_files_read_whole_and_are_refused_cut_short(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    columns = read_columns(tmp_path / name)
    assert np.column_stack([columns[axis] for axis in "xyz"]).tolist() == POINTS.tolist()
    (tmp_path / name).write_bytes(data[: -9 if b"77" in data else -4])
    with pytest.raises(InputError, match=r"cut short|it holds|lacks a number"):
        read_columns(tmp_path / name)


def folder_of(path, stems, cloud=TEXT):
    for name in ("eye", "top"):
        (path / name).mkdir(parents=True)
    (path / "eye/camera_info.yaml").write_text(yaml.safe_dump(INFO))
    for stem in stems:
        cv2.imwrite(str(path / f"eye/{stem}.png"), np.zeros((48, 64), np.uint8))
        (path / f"top/{stem}.xyz").write_text(cloud)
    return path


@pytest.mark.parametrize(
    ("stems", "rate", "stamps"),
    [
        (["v2", "v10"], None, [10 * SECOND, 20 * SECOND]),
        (["9", "10"], 4.0, [SECOND // 4, SECOND // 2]),
        (["1700000000.123456789", "1700000001"], None, [1700000000123456789, 1700000001000000000]),
        (["1700000000123456789", "1700000000223456789"], None, [1700000000123456789, 1700000000223456789]),
    ],
)
def test_stems_give_the_order_and_the_time(tmp_path, stems, rate, stamps):
    entries = list(open_recording(folder_of(tmp_path, stems), Settings(rate=rate)).read(["top"]))
    assert [entry.load().stamp for entry in entries] == stamps
    assert [entry.name for entry in entries] == [str(tmp_path / f"top/{stem}.xyz") for stem in stems]


def test_a_flat_cloud_is_a_scan_and_is_left_out_where_it_cannot_be_used(tmp_path):
    path = folder_of(tmp_path, ["a"], "1 2 0\n3 4 0\n")
    assert open_recording(path, Settings()).sensors[1].kind == "range_finder"
    recording = open_recording(path, Settings(method="sphere"), ["camera", "lidar"])
    assert len(recording.sensors) == 1 and "2D range finder" in recording.notes[0]


def test_several_folders_are_one_rig_and_a_window_needs_times(tmp_path):
    paths = [folder_of(tmp_path / name, ["1", "2", "3"]) for name in "ab"]
    stamps = [entry.received / SECOND for entry in opened(*paths, rate=2.0, start=0.4, end=1.7).read(["top"])]
    assert stamps == [1.0, 1.5, 12.0, 12.5]
    with pytest.raises(InputError, match="is --rate missing"):
        opened(*paths, start=1.0)
    (paths[1] / "eye/camera_info.yaml").write_text(yaml.safe_dump({**INFO, "image_width": 65}))
    with pytest.raises(InputError, match="differ"):
        opened(*paths)


def test_a_folder_of_depth_images_is_a_range_sensor(tmp_path):
    depth = (folder_of(tmp_path, ["a"]) / "eye").rename(tmp_path / "depth")
    cv2.imwrite(str(depth / "a.png"), np.full((48, 64), 1500, np.uint16))
    assert next(opened(tmp_path).read(["depth"])).load().points[:, 2] == pytest.approx(np.full(48 * 64, 1.5))
