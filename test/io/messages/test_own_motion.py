"""Odometry and IMUs in bags: which are taken, when, and what comes of them."""

from dataclasses import replace

import numpy as np
import pytest
from bags import START, header, message, points, write
from helpers import assert_right, run
from quirks import in_order, series

from extrinsic_calib import api
from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.measurement import InertialReading, WheelPose
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.recorder import imu_message, link_message, odometry_message, record
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.wheeled_scenarios import wheeled_robot

ON_BASE = Settings(method="motion", reference="base_link")
URDF = """<robot name="r"><link name="base_link"/><link name="laser"/>
<joint name="mount" type="fixed"><parent link="base_link"/><child link="laser"/>
<origin xyz="0 0 0.3"/></joint>
</robot>"""


def odometry(topic, child="base_link"):
    return series(topic, lambda stamp: odometry_message(WheelPose(stamp, (1.0, 2.0, 0.5)), child))


def imu(topic, frame):
    return series(topic, lambda stamp: imu_message(InertialReading(stamp, np.ones(3), np.ones(3)), frame))


def on_tf(parent, child, pose):
    def sent(stamp):
        return message(
            "tf2_msgs/TFMessage", [replace(link_message(parent, child, pose), header=header(parent, stamp))]
        )

    return series("/tf", sent)


def opened(tmp_path, settings, *topics):
    lidars = (
        series(f"/{name}/points", lambda stamp, x=name: points(header(x, stamp))) for name in ("top", "rear")
    )
    bag = (
        tmp_path / "bag"
        if (tmp_path / "bag").exists()
        else write(tmp_path / "bag", in_order(*lidars, *topics))
    )
    return open_recording(bag, settings, method_for(settings).detectors)


def feeling(recording):
    return {each.source: each.frame for each in recording.sensors if each.kind in ("odometry", "imu")}


def test_they_take_part_only_when_asked_for_and_the_wheels_own_odometry_is_preferred(tmp_path):
    topics = (
        odometry("/odometry/filtered"),
        odometry("/diff_drive/odom", "base_footprint"),
        imu("/imu", "chip"),
    )
    plain = opened(tmp_path, Settings(method="motion"), *topics)
    assert not feeling(plain) and not any("odom" in each or "imu" in each for each in plain.notes)
    assert feeling(opened(tmp_path, Settings(method="motion", imu=True))) == {"/imu": "chip"}
    assert feeling(opened(tmp_path, ON_BASE)) == {"/diff_drive/odom": "base_link", "/imu": "chip"}
    named = replace(ON_BASE, sensors=["/top/points", "/odometry/filtered"])
    assert feeling(opened(tmp_path, named)) == {"/odometry/filtered": "base_link"}
    listed = api.inspect(tmp_path / "bag")
    assert "/imu: inertial sensor of chip" in listed.text and "chip" not in listed.sensors


def test_with_no_odometry_message_it_comes_from_tf(tmp_path):
    moves = on_tf("base_link", "wheel", Pose()), on_tf("odom", "base_footprint", at(1, 2, 0, yaw=30))
    recording = opened(tmp_path, ON_BASE, *moves)
    assert feeling(recording) == {"/tf": "base_link"}
    poses = [each.load() for each in recording.read(["base_link"])]
    first = next(each for each in poses if each.pose)
    assert first.stamp == START and first.pose == pytest.approx((1, 2, np.radians(30)))
    assert 2 * sum(each.pose is None for each in poses) == len(poses)


def test_an_imu_never_takes_another_sensors_frame_or_the_robots(tmp_path):
    recording = opened(tmp_path, ON_BASE, odometry("/odom"), imu("/top/imu", "top"), imu("/imu", "base_link"))
    assert feeling(recording) == {"/odom": "base_link", "/imu": "imu"}
    assert any("--frames /top/imu=NAME" in each for each in recording.notes)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (ON_BASE, "needs wheel odometry"),
        (Settings(method="motion", imu=True), "needs a sensor_msgs/Imu"),
        (Settings(method="refine", imu=True), "--imu is for motion"),
    ],
)
def test_what_is_missing_is_named(tmp_path, settings, words):
    opened(tmp_path, Settings(method="motion"))
    with pytest.raises(InputError, match=words):
        api.calibrate(tmp_path / "bag", settings)


def test_the_commands_place_a_scanner_solve_again_and_patch_its_mount(tmp_path):
    scenario, out = wheeled_robot(seconds=16), tmp_path / "out"
    record(scenario, tmp_path / "bag")
    done = run("calibrate", tmp_path / "bag", "--method", "motion", "--reference", "base_link", "--out", out)
    assert done.returncode == 0 and "wheel_separation_multiplier" in done.stdout, done.stdout + done.stderr
    assert run("solve", out, "--wheel-separation", 0.4).returncode == 0
    assert_right(found := read_calibration(out), scenario.truth, 8, 0.2, 0.005)
    assert found.sensors["laser"].kept == found.sensors["laser"].excused == ("z", "rx", "ry")
    assert "left_wheel_radius_multiplier" in found.sensors["base_link"].corrections
    (urdf := tmp_path / "robot.urdf").write_text(URDF)
    patched = run("export", out, "--format", "urdf", "--urdf", urdf).stdout
    origin = np.array(patched.partition('xyz="')[2].partition('"')[0].split(), float)
    assert origin == pytest.approx(scenario.sensors[1].pose.translation, abs=0.008)
