"""The monitor on a robot that has only wheels and 2D scanners."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, run

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.monitor import Monitor
from extrinsic_calib.sim.detection import stream
from extrinsic_calib.sim.moving_scenarios import right_on_tf
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.sensors import EPOCH
from extrinsic_calib.sim.wheeled_scenarios import scanner_at, to_and_fro, wheeled_robot

KNOCK, CHANGE = 20.0, np.array([0.01, 0, 0, 0, 0, np.radians(2)])
FRONT = replace(scanner_at(at(0.3, 0.1, 0.3, yaw=20)), slip=lambda time: CHANGE * (time > KNOCK))


def watch(scenario, out):
    settings, events = Settings(method="monitor", reference="base_link", out=str(out), auto_apply=True), []
    sensors = [each.sensor for each in scenario.sensors]
    monitor = Monitor(sensors, "base_link", right_on_tf(scenario).given, settings, tell=events.append)
    for each in stream(scenario, settings, np.random.default_rng(0)):
        monitor.add(each)
        monitor.advance()
    return monitor, [(each.event, each.frame, each.stamp - EPOCH / 1e9) for each in events]


def test_a_knocked_scanner_is_blamed_and_placed_again_and_the_other_is_left(tmp_path):
    rear = scanner_at(at(-0.3, 0, 0.3, 180, 0, 170), "rear")
    monitor, events = watch(wheeled_robot(1, 72, [FRONT, rear]), tmp_path)
    (_, frame, when), updated = (each for each in events if each[0] in ("drift", "updated"))
    assert frame == updated[1] == "laser" and KNOCK < when < KNOCK + 48
    found = monitor.finish()
    assert found.is_good and found.sensors["rear"].coverage["smallest_knock_deg"] < 1
    assert_close(found.sensors["laser"].pose, FRONT.pose.moved(CHANGE), 10, 0.3)
    assert_close(found.sensors["rear"].pose, rear.pose, 1e-6, 1e-6)


@pytest.mark.parametrize("driving", [to_and_fro, lambda times: (0 * times, 0 * times)])
def test_a_drive_that_shows_too_little_is_said_and_is_no_alarm(tmp_path, driving):
    monitor, events = watch(wheeled_robot(2, 18, driving=driving), tmp_path)
    assert monitor.states["laser"][0] == "cannot tell" and "driven and turned" in monitor.states["laser"][1]
    assert "drift" not in {name for name, *_ in events}


def test_the_command_watches_a_bags_tf(tmp_path):
    record(right_on_tf(wheeled_robot(seconds=18)), tmp_path / "bag")
    done = run("monitor", tmp_path / "bag", "--reference", "base_link", "--out", tmp_path / "out")
    assert done.returncode == 0 and "laser: calibrated" in done.stdout, done.stdout + done.stderr
    assert read_calibration(tmp_path / "out").sensors["laser"].time_offset == pytest.approx(-0.02, abs=0.01)
