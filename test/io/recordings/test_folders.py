"""Folders as people and data sets lay them out."""

import pickle

import cv2
import numpy as np
import pytest
import yaml
from bags import TINY, opened
from helpers import assert_close
from test_recordings import INFO

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.measurement import SECOND, Image

VIEWS = (1, 2, 10)


def put(root, *patterns, views=VIEWS):
    """Each file shows its view's number: an image as its brightness, and a cloud as its x."""
    for pattern in patterns:
        for view in views:
            path = root / pattern.format(view)
            path.parent.mkdir(parents=True, exist_ok=True)
            points = np.tile(np.float32([view, 2, 3, 0]), (12, 1))
            if path.suffix in (".xyz", ".csv", ".txt"):
                np.savetxt(path, points)
            elif path.suffix == ".npy":
                np.save(path, points)
            else:
                cv2.imwrite(str(path), np.full((48, 64), 20 * view, np.uint8))
    return root


def film(path, views=VIEWS):
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), 5, (64, 48))
    for view in views:
        writer.write(np.full((48, 64, 3), 20 * view, np.uint8))
    writer.release()


def view_of(entry):
    data = entry.load()
    return round(data.grey.mean() / 20 if isinstance(data, Image) else float(data.points[0, 0]))


def instants(recording):
    """For each instant in turn, the view that each sensor shows."""
    seen = {}
    for entry in recording.read(recording.counts):
        seen.setdefault(entry.received, {})[entry.sensor.frame] = view_of(entry)
    return list(seen.values())


@pytest.mark.parametrize(
    ("patterns", "names"),
    [
        ("eye/image_{:03d}.jpg top/cloud_{}.xyz", "eye top"),
        ("eye/{:06d}.tiff top/scan{}_full.csv", "eye top"),
        ("eye/cam1_{:02d}.pgm top/{}.npy", "eye top"),
        ("camera{}.png lidar{}.xyz", "camera lidar"),
        ("view{}.png view{}.txt", "view_camera view_lidar"),
        ("{}.png {}.xyz", "camera lidar"),
        ("left_{:02d}.png right_{:02d}.png {}.xyz", "left lidar right"),
        ("{:04d}-c1.png {:04d}-c2.png", "c1 c2"),
        ("cam0_{}.png cam1_{}.png lidar0_{}.xyz lidar1_{}.xyz", "cam0 cam1 lidar0 lidar1"),
        ("images/left{}.png images/right{}.png top/{}.xyz", "images/left images/right top"),
        ("run/cameras/front/{}.png run/cameras/rear/{}.png run/top/{}.xyz", "cameras/front cameras/rear top"),
        ("image_00/data/{}.png velodyne_points/data/{}.xyz", "image_00 velodyne_points"),
    ],
)
def test_sensors_are_named_and_their_files_paired(tmp_path, patterns, names):
    recording = opened(put(tmp_path, *patterns.split()))
    assert instants(recording) == [dict.fromkeys(names.split(), view) for view in VIEWS]
    assert all(note.endswith("is missing.") for note in recording.notes)


def test_words_that_sensors_share_are_views_not_sensors(tmp_path):
    put(tmp_path, "eye/img_near{}.png", "top/pc_near_{}.xyz", "eye/img_far{}.png", "top/pc_far_{}.xyz")
    assert instants(opened(tmp_path)) == 2 * [{"eye": view, "top": view} for view in VIEWS]


def test_every_file_that_is_not_used_or_not_paired_is_named(tmp_path):
    put(tmp_path, "eye/{}.png", "top/{}.xyz", "top/{}.npy", "spare/old/{}.png")
    put(tmp_path, "figure.png", "top/{}.xyz", views=[7])
    (tmp_path / "labels").mkdir()
    for name in ("eye/3.heic", "eye/camera_info.yaml", *(f"labels/{each}.txt" for each in range(9))):
        (tmp_path / name).write_text(yaml.safe_dump(INFO))
    recording = opened(tmp_path)
    assert list(recording.counts) == ["eye", "top"]
    said = " ".join(recording.notes)
    for words in ("3.heic", "1.npy, 2.npy, 10.npy", "figure.png", "as 7.xyz", "9 files from 0.txt to 8.txt"):
        assert words in said
    assert "name spare/old in --sensors" in said and "camera_info" not in said
    assert list(opened(tmp_path, sensors=["spare/old", "top"]).counts) == ["spare/old", "top"]
    with pytest.raises(InputError, match=r"neither a bag nor .* 9 files from"):
        opened(tmp_path / "labels")


def test_neither_a_folder_of_figures_nor_one_odd_cloud_is_a_sensor(tmp_path):
    put(tmp_path, "take/eye{}.png", "take/top{}.xyz")
    put(tmp_path, "take/rest{}.xyz", views=[2])
    put(tmp_path, "figures/plot{}.png", "figures/chart{}.png", views=[7])
    recording = opened(tmp_path)
    assert instants(recording) == [{"take/eye": view, "take/top": view} for view in VIEWS]
    assert all(name in str(recording.notes) for name in ("rest2.xyz", "plot7.png", "chart7.png"))


@pytest.mark.parametrize(
    ("name", "others"), [("Calib_Results.m", []), ("Calib_Results_left.m", ["right{}.png"])]
)
def test_the_results_of_bouguets_toolbox_are_found(tmp_path, name, others):
    put(tmp_path, "left{}.png", *others)
    (tmp_path / name).write_text("fc = [ 50 ; 50 ];\ncc = [ 32 ; 24 ];\nkc = [ 0 ; 0 ; 0 ; 0 ; 0 ];\n")
    left, *rest = opened(tmp_path).sensors
    assert left.camera == TINY and left.has_intrinsics and not any(each.has_intrinsics for each in rest)


def test_cameras_that_share_a_folder_each_need_a_file_of_their_own(tmp_path):
    put(tmp_path, "left{}.png", "right{}.png")
    (tmp_path / "camera_info.yaml").write_text(yaml.safe_dump(INFO))
    (tmp_path / "left.json").write_text('{"K": [50, 0, 32, 0, 50, 24, 0, 0, 1], "D": [0, 0, 0, 0, 0]}')
    recording = opened(tmp_path)
    left, right = recording.sensors
    assert left.camera == TINY and left.has_intrinsics and not right.has_intrinsics
    assert "right.yaml is missing" in recording.notes[-2] and "camera_info.yaml" in recording.notes[-1]


@pytest.mark.parametrize(("centre", "width"), [((32, 24), 64), ((24, 32), 48)])
def test_a_swapped_size_is_mended_but_not_a_lens_of_turned_images(tmp_path, centre, width):
    lens = {"width": 48, "height": 64, "intrinsics": [50, 50, *centre], "D": []}
    (put(tmp_path, "eye/{}.png") / "eye/camera_info.yaml").write_text(yaml.safe_dump(lens))
    recording = opened(tmp_path)
    assert recording.sensors[0].camera.width == width and ("swapped" in str(recording.notes)) == (width == 64)


def test_times_in_names_may_have_a_prefix(tmp_path):
    recording = opened(put(tmp_path, "left_17000000{:02d}.25.png", "right_17000000{:02d}_500000000.png"))
    stamps = [entry.received - 1700000001 * SECOND for entry in recording.read(["left", "right"])]
    assert recording.is_timed and stamps[:2] == [SECOND // 4, SECOND // 2]


def test_a_video_goes_in_turn_with_as_many_files_and_else_needs_their_rate(tmp_path):
    film(put(tmp_path, "top/{}.xyz") / "eye/take.avi")
    recording = pickle.loads(pickle.dumps(opened(tmp_path)))
    assert instants(recording) == [{"eye": view, "top": view} for view in VIEWS]
    assert [view_of(each) for each in list(recording.read(["eye"]))[::-1]] == [10, 2, 1]
    film(tmp_path / "eye/take.avi", (1, 1, 2, 2, 10))
    with pytest.raises(InputError, match=r"take\.avi has 5 frames for 3 instants"):
        opened(tmp_path)
    assert instants(opened(tmp_path, rate=2.5))[::2] == [{"eye": view, "top": view} for view in VIEWS]


def test_videos_alone_keep_their_own_rate_and_a_false_one_is_named(tmp_path):
    for name in ("left", "right"):
        film(tmp_path / f"{name}.avi")
    (tmp_path / "third.mp4").write_text("not a video")
    recording = opened(tmp_path)
    assert instants(recording) == [{"left": view, "right": view} for view in VIEWS]
    assert np.diff([each.received for each in recording.read(["left"])]).tolist() == [SECOND // 5] * 2
    assert "third.mp4 (it is not an MP4" in recording.notes[-1]


TURN = Pose.from_rpy([0, 0, 0], [0.01, -0.02, 0.005]).rotation
FROM_LIDAR = (Pose(translation=np.array([0.3, 0, -0.1])) @ T_LINK_OPTICAL).inverse()
PROJECTION = np.array([[50, 0, 32, -25], [0, 50, 24, 0], [0, 0, 1, 0]])


def kitti_text(**rows):
    lines = (f"{key}: {' '.join(f'{x:e}' for x in np.ravel(row))}\n" for key, row in rows.items())
    return "calib_time: 09-Jan-2012 13:57:47\n" + "".join(lines)


def cameras_text(raw=(70, 50), rectified=(64, 48)):
    lens = {"S_02": raw, "K_02": [60, 0, 33, 0, 60, 25, 0, 0, 1], "D_02": [-0.1, 0, 0, 0, 0]}
    return kitti_text(**lens, R_rect_00=TURN, S_rect_02=rectified, R_rect_02=TURN.T, P_rect_02=PROJECTION)


def assert_projects_as_kitti_does(recording, camera, lidar):
    point = np.array([[6.0, 1, -0.5]])
    u, v, w = PROJECTION @ [*(TURN @ FROM_LIDAR.apply(point)[0]), 1]
    seen = recording.static_tree().between(camera, lidar).apply(point)
    assert recording.sensors[0].camera.project(seen)[0] == pytest.approx([u / w, v / w], abs=1e-3)


def test_kittis_raw_layout_gives_stamps_lenses_and_poses(tmp_path):
    drive = tmp_path / "day/day_drive_0001_sync"
    put(drive, "image_02/data/{:010d}.png", "velodyne_points/data/{:010d}.txt")
    for name, late in (("image_02", 7), ("velodyne_points", 0)):
        lines = (f"2011-09-26 13:04:{32 + each / 10:06.3f}00000{late}\n" for each in range(11))
        (drive / name / "timestamps.txt").write_text("".join(lines))
    (tmp_path / "day/calib_cam_to_cam.txt").write_text(cameras_text())
    (tmp_path / "day/calib_velo_to_cam.txt").write_text(
        kitti_text(R=FROM_LIDAR.rotation, T=FROM_LIDAR.translation)
    )
    for path in (drive, drive.parent, tmp_path):
        recording = opened(path)
        stamps = [each.received - 1317042272 * SECOND for each in recording.read(["image_02"])]
        assert stamps == [view * SECOND // 10 + 7 for view in VIEWS] and "Passed" not in str(recording.notes)
        assert_projects_as_kitti_does(recording, "image_02", "velodyne_points")
    (tmp_path / "day/calib_cam_to_cam.txt").write_text(cameras_text((64, 48), (60, 40)))
    assert opened(drive).sensors[0].camera.distortion[0] == -0.1
    (drive / "image_02/timestamps.txt").write_text("0\n1\n")
    recording = opened(drive)
    assert not recording.is_timed and "it has 2 lines for 3 frames" in str(recording.notes)


def test_kittis_benchmarks_give_theirs_too(tmp_path):
    put(tmp_path, "image_2/{}.png", "velodyne/{}.xyz")
    (tmp_path / "times.txt").write_text("0.000000e+00\n1.036e-01\n2.0e-01\n")
    (tmp_path / "calib.txt").write_text(kitti_text(P2=PROJECTION, Tr=TURN @ FROM_LIDAR.as_matrix()[:3]))
    recording = opened(tmp_path)
    assert np.diff([each.received for each in recording.read(["velodyne"])])[0] == 103_600_000
    assert_projects_as_kitti_does(recording, "image_2", "velodyne")
    (tmp_path / "calib.txt").unlink()
    (tmp_path / "calib").mkdir()
    for view in VIEWS:
        text = kitti_text(P2=PROJECTION, R0_rect=TURN, Tr_velo_to_cam=FROM_LIDAR.as_matrix()[:3])
        (tmp_path / f"calib/{view}.txt").write_text(text)
    assert_projects_as_kitti_does(recording := opened(tmp_path), "image_2", "velodyne")
    pose = recording.static_tree().between("image_2", "velodyne")
    assert_close(Pose(pose.rotation), Pose(FROM_LIDAR.rotation), 1e-3, 1e-3)
