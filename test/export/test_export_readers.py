"""The programs that exports are meant for read them."""

import shutil
import subprocess

import numpy as np
import pytest
import yaml
from test_export_frames import tree_of
from test_exports import DRIVERS, EYE, LENSES, MOUNT, PLAIN, only_text, overlay, rig, with_sensor

from extrinsic_calib.export import export_calibration
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.calibration import SensorResult


@pytest.mark.parametrize("lens", ["radtan", "rectified"])
def test_pykitti_reads_both_the_raw_and_the_odometry_layout(tmp_path, lens):
    pykitti = pytest.importorskip("pykitti")
    calibration = rig(LENSES[lens])
    for folder in ("day/day_drive_0001_sync/oxts", "sequences/00"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "day/day_drive_0001_sync/oxts/timestamps.txt").touch()
    (tmp_path / "sequences/00/times.txt").touch()
    for name, text in export_calibration(calibration, "kitti").files.items():
        (tmp_path / ("sequences/00" if name == "calib.txt" else "day") / name).write_text(text)
    points, pixels = overlay(calibration, undistorted=True)
    for data in (pykitti.raw(str(tmp_path), "day", "0001"), pykitti.odometry(str(tmp_path), "00")):
        seen = np.c_[points, np.ones(len(points))] @ (data.calib.K_cam2 @ data.calib.T_cam2_velo[:3]).T
        assert np.abs(seen[:, :2] / seen[:, 2:] - pixels).max() < 1e-6


@pytest.mark.skipif(not shutil.which("check_urdf"), reason="needs liburdfdom-tools")
@pytest.mark.parametrize(
    "tree",
    [
        [],
        DRIVERS,
        tree_of(f"base_link>lidar base_link>body body={EYE}"),
        tree_of(f"base_link>a a>lidar base_link>b b>imu b>body body={EYE} base_link>c c>gnss c>rear"),
    ],
)
def test_check_urdf_accepts_the_snippet(tmp_path, tree):
    calibration = with_sensor(rig(tree=tree), "rear", SensorResult("good", MOUNT))
    (tmp_path / "a.urdf").write_text(only_text(calibration, "urdf"))
    checked = subprocess.run(["check_urdf", tmp_path / "a.urdf"], capture_output=True, text=True)
    assert checked.returncode == 0 and "rear" in checked.stdout, checked.stderr


def test_kalibr_is_told_which_cameras_overlap():
    calibration = rig(mount=Pose())
    for frame, yaw in (("beside", 0.5), ("behind", np.pi)):
        pose = Pose.from_rpy([0, 0.1, 0], [0, 0, yaw]) @ T_LINK_OPTICAL
        calibration = with_sensor(calibration, frame, SensorResult("good", pose), PLAIN)
    chain = yaml.safe_load(only_text(calibration, "kalibr"))
    assert [each["cam_overlaps"] for each in chain.values()] == [[1], [0], []]


def test_autoware_finds_a_lidar_under_the_key_that_its_kits_read():
    made = export_calibration(with_sensor(rig(), "velodyne_left", SensorResult("good", MOUNT)), "autoware")
    entry = yaml.safe_load(*made.files.values())["sensor_kit_base_link"]["velodyne_left_base_link"]
    assert list(entry.values()) == pytest.approx([*MOUNT.translation, *MOUNT.as_rpy()])
    assert "velodyne_left_base_link" in " ".join(made.notes)
