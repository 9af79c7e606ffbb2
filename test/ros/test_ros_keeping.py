"""Nothing that a live run has gathered, and no earlier result, is lost."""

import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_close
from test_ros_solver import DRIVER, rig

from extrinsic_calib.cli.main import main
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.scenarios import LENS, at

pytestmark = pytest.mark.slow


def test_a_camera_that_restarts_with_another_lens_loses_nothing(robot):
    observed, true = rig()
    first = observed.sensors[EYE]
    other = replace(first, camera=replace(first.camera, width=400, height=250, fx=270.0, fy=270.0))
    solver = robot.start("solver")
    robot.send(observed, slice(234), labelled=True)
    robot.holds(234)
    robot.send(replace(observed, sensors=observed.sensors | {EYE: other}), slice(234, None), labelled=True)
    robot.holds(240)
    robot.says("solver", f"The intrinsics of {EYE} have changed")
    assert robot.interrupt(solver) == 0
    result, saved = read_calibration(robot.out), read_observations(robot.out / "observations.jsonl")
    assert_close(result.sensors[EYE].pose, true, 10, 0.08)  # its sigma is 7 mm
    assert result.rig[EYE] == first and "3 observations through another are kept" in result.notes[0]
    assert (saved.sensors[EYE], len(saved.of(EYE)), len(saved.set_aside[first])) == (other, 3, 117)


def test_a_killed_run_is_solved_from_its_journal_and_a_dropped_session_saves(robot):
    observed, true = rig()
    robot.publish_static(DRIVER)
    solver = robot.start("solver", radius_tolerance=0.02)
    robot.send(observed)
    robot.holds(240)
    robot.wait(lambda: "camera_link" in (robot.out / "journal.jsonl").read_text())
    solver.kill()
    solver.wait()
    for index, source in enumerate((robot.out, robot.out / "journal.jsonl")):
        out = robot.folder / str(index)
        assert main(["solve", str(source), "--out", str(out)]) == 0
        assert_close(read_calibration(out).sensors[EYE].pose, true, 5, 0.08)
        assert EYE in read_calibration(out).tree.links
        assert "radius_tolerance: 0.02" in (out / "settings.yaml").read_text()

    solver = robot.start("solver")
    robot.holds(240)
    os.kill(solver.pid, signal.SIGHUP)
    assert robot.finished(solver) == 0 and read_calibration(robot.out).is_good


def test_the_solver_rides_through_one_sensors_clock_being_set(robot):
    observed, true = rig()
    ordered = sorted(observed.observations, key=lambda each: each.received)
    origin, leap = ordered[0].received, 4 * SECOND + 1234
    solver = robot.start("solver")
    robot.says("solver", "Gathering")
    for sensor in observed.sensors.values():
        robot.wait(robot.sender(sensor).get_subscription_count)
    started = time.monotonic()
    for each in ordered:  # in real time, which is what shows the size of the jump
        seconds = (each.received - origin) / SECOND
        time.sleep(max(started + seconds - time.monotonic(), 0))
        stamp = each.stamp - leap * (each.frame == EYE and seconds > 7)
        robot.send(replace(observed, observations=[replace(each, stamp=stamp)]), labelled=True)
    robot.holds(240)
    robot.interrupt(solver)
    result = read_calibration(robot.out)
    assert f"{EYE}: its stamps jump back by" in result.notes[0] and result.sensors[EYE].views > 110
    assert_close(result.sensors[EYE].pose, true, 20, 0.3)


def test_a_parked_monitor_takes_a_late_camera_and_leaves_the_good_result(robot):
    poses = {"front": at(0.1, 0, 0), "rear": at(-0.1, 0, 0)}
    good = Calibration("lidar", {frame: SensorResult("good", x) for frame, x in poses.items()}, "sphere")
    robot.out.mkdir()
    (robot.out / "calibration.yaml").write_text(calibration_yaml(good))
    robot.publish_static(*(Link("lidar", frame, pose) for frame, pose in poses.items()))
    monitor = robot.start("monitor", weak_is_success=True)
    robot.sender(Sensor("lidar", "lidar", "/points"))
    for frame in poses:
        robot.sender(Sensor(frame, "camera", f"/{frame}/image", LENS))
        robot.says(f"sensor {frame}", "cannot tell")
    assert robot.interrupt(monitor) == 0 and "[WARN]" not in robot.log()
    assert (robot.out / "calibration.yaml").read_text() == calibration_yaml(good)
    assert {x.verdict for x in read_calibration(robot.out / "monitor").others.values()} == {"weak"}


def test_two_aborted_runs_leave_the_good_result_and_the_publisher_names_it(robot):
    observed, _ = rig()
    solver = robot.start("solver")
    robot.send(observed)
    robot.holds(240)
    assert robot.interrupt(solver) == 0
    good = (robot.out / "calibration.yaml").read_bytes()
    robot.drop_senders()
    for _ in range(2):
        solver = robot.start("solver")
        robot.send(observed, slice(4))
        robot.holds(4)
        assert robot.interrupt(solver) == 3
        robot.drop_senders()
    assert (kept := robot.out / "history/0001/calibration.yaml").read_bytes() == good
    assert robot.finished(robot.start("publisher", calibration=str(robot.out))) == 2
    assert f"weak poses need broadcast_weak. The last good result is {kept}" in robot.log()


@pytest.mark.parametrize("method", ["motion", "refine"])
def test_a_long_drive_does_not_fill_the_solver(robot, method):
    span = table.rows(table.SPAN, np.zeros((1, 3)), 0.0, np.array([0.5, 0.1, 0]))
    step = [table.rows(table.STEP, np.array([[0.3, 0, 0]])), span]
    keyframe = np.concatenate([*step, table.rows(table.SURFACE, np.ones((1, 3)))])
    drive = ObservationSet(method, {"lidar": Sensor("lidar", "lidar", "/points")})
    drive.observations = [Observation("lidar", i * SECOND // 2, i, keyframe) for i in range(1, 2401)]
    solver, journal = robot.start("solver", method=method, use_sim_time=True), robot.out / "journal.jsonl"
    for end in range(800, 2401, 800):
        robot.send(drive, slice(end - 800, end), table.COLUMNS, labelled=True)
        last = str(drive.observations[end - 1].stamp)
        robot.wait(lambda last=last: journal.exists() and last in journal.read_text())
        assert 80 < int(robot.says("solver", "Gathering")["observations"]) < 250
    solver.kill()
    assert len(journal.read_text().splitlines()) < 500
