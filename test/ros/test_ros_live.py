"""The whole graph on a played bag."""

import os
import signal
from pathlib import Path

import pytest
import yaml
from helpers import COMMAND, SPHERE, assert_close, distance

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.methods import NAMES, method_for
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.rviz_config import rviz_config

EYE, ROOT = "camera_optical_frame", Path(__file__).parents[2]


def test_live_finds_the_sensors_of_a_looping_bag_and_outlives_a_killed_detector(robot, workshop_bag):
    bag, truth = workshop_bag
    true, listener = truth.sensors[EYE].pose, robot.listener()
    exact = ["--focal-tolerance", "0", "--readout-tolerance", "0"]  # a few seconds cannot tell these
    live = robot.run([*COMMAND, "live", *SPHERE, *exact, "--use-sim-time", "--out", robot.out])
    robot.run([*COMMAND, "play", bag, "--loop"])
    robot.says("detector /lidar/points", "Sees a ball")
    victim = robot.descendant(live.pid, "detector_lidar_points")
    os.kill(victim, signal.SIGKILL)
    robot.wait(lambda: robot.descendant(live.pid, "detector_lidar_points") not in (None, victim))
    robot.says("detector /lidar/points", "Sees a ball")
    robot.says("solver", "Time jumped back")
    robot.says(f"sensor {EYE}", "good.")
    robot.wait(
        lambda: float(robot.statuses[f"sensor {EYE}"][1]["rotation sigma, degrees"].split()[0]) < 0.045
    )
    robot.wait(lambda: listener.lookup("lidar", EYE) and distance(listener.lookup("lidar", EYE), true)[0] < 8)
    assert listener.parents == {EYE: {"camera_link"}, "camera_link": {"lidar"}}

    assert robot.interrupt(live) == 0
    found = read_calibration(robot.out / "calibration.yaml").sensors[EYE]
    assert_close(found.pose, true, 8, 0.1)
    assert found.views <= 100 and abs(found.time_offset + 0.025) < 0.003


def test_the_rviz_configuration_names_the_rigs_own_topics():
    sensors = [
        Sensor("top", "lidar", "/os/points"),
        *(Sensor(n, "camera", f"/{n}/image") for n in ("l", "r")),
    ]
    manager = yaml.safe_load(rviz_config(ROOT / "rviz/calibrate.rviz", sensors, "top"))[
        "Visualization Manager"
    ]
    topics = {
        each["Topic"]["Value"].removeprefix("/extrinsic_calib/"): each["Topic"]
        for each in manager["Displays"][1:]
    }
    assert set(topics) == {
        "os_points/coloured",
        "os_points/markers",
        *(f"{name}_image/{what}" for name in "lr" for what in ("overlay", "detections", "markers")),
        *(f"{name}/pose" for name in "lr"),
    }
    assert manager["Global Options"]["Fixed Frame"] == "top"
    assert topics["l/pose"]["Durability Policy"] == "Transient Local"
    assert {each["Reliability Policy"] for each in topics.values()} == {"Reliable"}  # as the nodes publish


@pytest.mark.parametrize("method", NAMES)
def test_the_shipped_rig_files_show_the_defaults(method):
    settings = load_settings(ROOT / f"config/{method}.yaml", {})
    required = {name: getattr(settings, name) for name in method_for(settings).required}
    assert settings == Settings(method=method, **required)
