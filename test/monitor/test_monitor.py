"""The monitor on one rendered drive, offline and as a node."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_close, distance, run

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.lens_errors import with_errors
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.initial_poses import tree_of
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.targetless_table import COLUMNS
from extrinsic_calib.monitor.change_tests import chi_squared_beyond
from extrinsic_calib.monitor.fault_isolation import faulty_sensors
from extrinsic_calib.monitor.monitor import Monitor
from extrinsic_calib.sim.detection import detect, stream
from extrinsic_calib.sim.knocks import mislabelled, turned
from extrinsic_calib.sim.moving_scenarios import SMALL_LENS, car_in_a_street
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.sensors import EPOCH

SCENARIO, KNOCK, READOUT = car_in_a_street(2, 28), 6.0, 0.03
SCENARIO.sensors[1].readout = READOUT
TRUE = SCENARIO.truth.sensors[EYE].pose
KNOCKED = TRUE @ at(0, 0, 0, pitch=1.5)


@pytest.fixture(scope="module")
def drive():
    observed = detect(SCENARIO, Settings(method="monitor"), np.random.default_rng(0))
    return replace(observed, observations=sorted(observed.observations, key=lambda each: each.received))


def knocked(observed, *frames):
    return turned(observed, frames or [EYE], lambda t: 1.5 * (t > KNOCK))


def with_a_second_camera(observed):
    sensors = {**observed.sensors, "second_camera": replace(observed.sensors[EYE], frame="second_camera")}
    both = [
        copy
        for o in observed.observations
        for copy in (o, *[replace(o, frame="second_camera")] * (o.frame == EYE))
    ]
    return replace(observed, sensors=sensors, observations=both)


def watch(observed, out, until=None, seconds=99, initial=None, **settings):
    """The monitor, and its events as (name, frame, seconds)."""
    events = []
    initial = initial or FrameTree({f: Link("lidar", f, TRUE) for f in observed.sensors if f != "lidar"})
    settings = Settings(method="monitor", out=str(out), **settings)
    monitor = Monitor(list(observed.sensors.values()), "lidar", initial, settings, True, events.append)
    for each in observed.observations:
        if each.received > EPOCH + seconds * SECOND or any(event.event == until for event in events):
            break
        monitor.add(each)
        monitor.advance()
    return monitor, [(each.event, each.frame, each.stamp - EPOCH / SECOND) for each in events]


def named(events, name):
    return [each[1:] for each in events if each[0] == name]


def test_an_undisturbed_drive_raises_no_alarm_and_times_a_late_clock(drive, tmp_path):
    late = [replace(o, stamp=o.stamp + SECOND // 4 * (o.frame == EYE)) for o in drive.observations]
    monitor, events = watch(replace(drive, observations=late), tmp_path)
    result = monitor.finish().sensors[EYE]
    assert {name for name, *_ in events} <= {"calibrated", "cannot_tell"}
    assert result.verdict == "good" and result.time_offset == pytest.approx(-0.27, abs=0.005)
    assert result.readout == pytest.approx(READOUT, abs=0.008) and result.camera is None
    assert_close(result.pose, TRUE, 1e-6, 1e-6)


def test_the_initial_calibrations_lens_is_used_and_outlasts_a_knock(drive, tmp_path):
    given = replace(SMALL_LENS.with_focal_error(0.02), cx=SMALL_LENS.cx + 5)
    results = {
        "lidar": SensorResult("good", corrections={"range_bias": 0.001}),
        EYE: SensorResult("good", TRUE, camera=SMALL_LENS, readout=READOUT),
    }
    observed, initial = mislabelled(knocked(drive), EYE, given), tree_of(Calibration("lidar", results))
    _, events = watch(observed, tmp_path, "updated", initial=initial, auto_apply=True)
    assert KNOCK < named(events, "drift")[0][1] < KNOCK + 5
    for name in ("applied/0000.yaml", "applied/0001.yaml", "calibration.yaml"):
        written = read_calibration(tmp_path / name)
        assert written.lens(EYE) == SMALL_LENS and written.sensors[EYE].readout == READOUT
        assert written.sensors["lidar"].corrections == {"range_bias": 0.001}
    assert_close(written.sensors[EYE].pose, KNOCKED, 40, 0.15)


def test_a_knock_is_proposed_accepted_kept_over_a_restart_and_rolled_back(drive, tmp_path):
    monitor, events = watch(knocked(drive), tmp_path, "proposed")
    ((frame, when),) = named(events, "drift")
    assert frame == EYE and KNOCK < when < KNOCK + 5
    assert monitor.states[EYE][0] == "drifted" and monitor.finish().sensors[EYE].verdict == "weak"
    assert_close(monitor.calibration.sensors[EYE].pose, TRUE, 1e-6, 1e-6)
    monitor.accept()
    assert monitor.states[EYE][0] == "calibrated"

    again = watch(drive, tmp_path, seconds=0)[0]
    assert_close(again.calibration.sensors[EYE].pose, KNOCKED, 40, 0.15)
    again.roll_back()
    assert_close(read_calibration(tmp_path / "calibration.yaml").sensors[EYE].pose, TRUE, 1e-6, 1e-6)
    for refused, words in ((again.roll_back, "nothing to roll back"), (again.accept, "no new pose")):
        with pytest.raises(InputError, match=words):
            refused()
    logged = [json.loads(line)["event"] for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert [each for each in logged if each in ("drift", "updated", "rolled_back")] == [
        "drift",
        "updated",
        "rolled_back",
    ]


def test_a_new_initial_calibration_sets_aside_what_grew_from_the_old_one(drive, tmp_path):
    sensors, settings = list(drive.sensors.values()), Settings(method="monitor", out=str(tmp_path))
    for pose in (TRUE, KNOCKED):
        monitor = Monitor(sensors, "lidar", FrameTree({EYE: Link("lidar", EYE, pose)}), settings, True)
        assert_close(monitor.calibration.sensors[EYE].pose, pose, 1e-6, 1e-6)
    assert_close(
        read_calibration(tmp_path / "previous/applied/0000.yaml").sensors[EYE].pose, TRUE, 1e-6, 1e-6
    )
    with pytest.raises(InputError, match="another --out"):
        Monitor(
            sensors, "lidar", SCENARIO.given, replace(settings, initial=str(tmp_path / "calibration.yaml"))
        )


def test_a_change_beyond_the_bounds_is_never_applied(drive, tmp_path):
    monitor, events = watch(knocked(drive), tmp_path, "refused", auto_apply=True, max_turn_deg=1.0)
    assert named(events, "refused") and not named(events, "updated")
    with pytest.raises(InputError, match="max_turn_deg"):
        monitor.accept()


def test_a_slow_creep_is_caught(drive, tmp_path):
    _, events = watch(turned(drive, [EYE], lambda t: 0.03 * t), tmp_path, "drift", knock_limit_deg=5)
    assert 10 < named(events, "drift")[0][1] < 28


def test_of_three_sensors_one_camera_is_blamed(drive, tmp_path):
    monitor, events = watch(knocked(with_a_second_camera(drive), "second_camera"), tmp_path, seconds=12)
    assert [frame for frame, _ in named(events, "drift")] == ["second_camera"]
    assert monitor.states["second_camera"][0] in ("recalibrating", "drifted")


def test_when_both_cameras_turn_alike_it_was_the_lidar(drive, tmp_path):
    monitor, events = watch(
        knocked(with_a_second_camera(drive), "second_camera", EYE), tmp_path, "updated", auto_apply=True
    )
    assert [frame for frame, _ in named(events, "drift") + named(events, "updated")] == ["lidar", "lidar"]
    for each in monitor.calibration.others.values():
        assert_close(each.pose, KNOCKED, 40, 0.15)


def test_a_camera_that_is_far_from_its_initial_pose_is_found_from_scratch(drive, tmp_path):
    backwards = turned(drive, [EYE], lambda t: 170 + 0 * t, np.eye(3)[2])
    monitor, _ = watch(backwards, tmp_path, "updated", auto_apply=True, max_turn_deg=180)
    assert_close(monitor.calibration.sensors[EYE].pose, TRUE @ at(0, 0, 0, yaw=170), 80, 0.15)


def test_a_blocked_lens_is_no_alarm(drive, tmp_path):
    dark = [
        replace(o, table=o.table[:0]) if o.frame == EYE and o.stamp > EPOCH + 9 * SECOND else o
        for o in drive.observations
    ]
    monitor, events = watch(replace(drive, observations=dark), tmp_path, seconds=15)
    assert monitor.states[EYE][0] == "cannot tell" and "blocked lens" in monitor.states[EYE][1]
    assert named(events, "calibrated") and not named(events, "drift")


def test_a_car_that_has_stopped_is_not_taken_for_a_blocked_lens(tmp_path):
    rig = SCENARIO.scene.rig
    scene = replace(SCENARIO.scene, rig=lambda times: rig(np.minimum(times, 3 + np.tanh(times - 3))))
    scenario = replace(SCENARIO, scene=scene, seconds=15)
    seen = list(stream(scenario, Settings(method="monitor"), np.random.default_rng(0)))
    sensors = {each.sensor.frame: each.sensor for each in scenario.sensors}
    monitor, events = watch(ObservationSet("monitor", sensors, seen), tmp_path)
    assert monitor.states[EYE][0] == "cannot tell" and "stands still" in monitor.states[EYE][1]
    assert "blocked" not in (tmp_path / "events.jsonl").read_text() and not named(events, "drift")


@pytest.mark.slow
@pytest.mark.parametrize("axis", range(3))
def test_a_knock_of_the_size_that_is_stated_is_seen(drive, tmp_path, axis):
    before = watch(drive, tmp_path / "before", seconds=14)[0]
    size = before.finish().sensors[EYE].coverage["smallest_knock_deg"]
    assert size < 1 and "A knock of 0." in before.states[EYE][1]
    later = turned(drive, [EYE], lambda t: size * (t > 14), np.eye(3)[axis])
    assert 14 < named(watch(later, tmp_path / "after", "drift")[1], "drift")[0][1] < 22


@pytest.mark.slow
def test_a_lens_whose_errors_follow_the_bends_is_no_alarm(drive, tmp_path):
    given = with_errors(SMALL_LENS, np.array([0.005, 0, 0, 0, -0.015, 0, 0, 0, 0]))
    monitor, events = watch(mislabelled(drive, EYE, given), tmp_path)
    assert not named(events, "drift") and monitor.states[EYE][0] == "calibrated"


def test_the_command_cannot_tell_while_the_robot_stands_still(tmp_path):
    still = replace(
        SCENARIO.scene, rig=lambda times: SCENARIO.scene.rig(0 * times), solids=SCENARIO.scene.solids[2:]
    )
    sensors = [replace(each, rate=2.0) for each in SCENARIO.sensors]
    record(replace(SCENARIO, scene=still, sensors=sensors, seconds=10), tmp_path / "bag")
    done = run("monitor", tmp_path / "bag", "--out", tmp_path / "out")
    assert done.returncode == 3 and "stands still" in " ".join(done.stdout.split()), done.stdout + done.stderr
    assert "drift" not in (tmp_path / "out/events.jsonl").read_text()


def test_blame_goes_to_the_fewest_sensors():
    assert faulty_sensors([("left", "top")], [], "left") == ["top"]
    assert faulty_sensors([("left", "top"), ("left", "rear")], [], "left") == ["left"]
    assert faulty_sensors([("left", "top"), ("right", "top")], [("back", "top")], "top") == ["left", "right"]


def test_only_what_lies_beyond_the_limits_counts():
    limits, covariance = np.full(2, 2.0), np.diag([0.01, 100.0])
    assert chi_squared_beyond(np.array([1.9, 0]), covariance, limits) == 0
    assert chi_squared_beyond(np.array([3.0, 0]), covariance, limits) == pytest.approx(100, rel=0.1)
    assert chi_squared_beyond(np.array([0, 12.0]), covariance, limits) == pytest.approx(1, rel=0.1)


def test_a_tf_listener_gets_the_corrected_pose_and_then_the_old_one_back(drive, robot):
    initial, listener, observed = robot.folder / "initial.yaml", robot.listener(), knocked(drive)
    initial.write_text(calibration_yaml(SCENARIO.truth))
    node = robot.start("monitor", initial=str(initial), tf_rate=10)
    for sensor in observed.sensors.values():
        robot.sender(sensor)

    def hears(pose):
        robot.wait(lambda: (heard := listener.lookup("lidar", EYE)) and distance(heard, pose)[1] < 0.15)

    hears(TRUE)
    assert listener.moving == {EYE} and not robot.call("accept").success
    for second in range(28):  # at the node's own pace, since it passes over what it has no time for
        some = [each for each in observed.observations if (each.received - EPOCH) // SECOND == second]
        robot.send(replace(observed, observations=some), columns=COLUMNS)
        newest = max(each.stamp for each in some if each.frame == "lidar") / SECOND - 0.1
        robot.wait(
            lambda newest=newest: (
                float(robot.statuses.get("monitor", ("", {}))[1].get("looked up to", 0)) >= newest
            )
        )
        if "ready for accept" in robot.statuses[f"sensor {EYE}"][0]:
            break
    assert robot.says(f"sensor {EYE}", "ready for accept")["state"] == "drifted"
    assert_close(listener.lookup("lidar", EYE), TRUE, 1e-3, 1e-3)
    assert robot.call("accept").success
    hears(KNOCKED)
    assert robot.call("rollback").success
    hears(TRUE)
    assert robot.interrupt(node) in (0, 3) and (robot.out / "previous/applied/0001.yaml").is_file()


@pytest.mark.slow
@pytest.mark.parametrize("frames", [[EYE], [EYE, "lidar"]])
def test_a_clock_that_is_set_is_no_alarm_and_the_watch_goes_on(drive, tmp_path, frames):
    leap = SECOND // 2 if len(frames) == 1 else -100 * SECOND
    jumped = [
        replace(o, stamp=o.stamp + leap) if o.frame in frames and o.received > EPOCH + 7 * SECOND else o
        for o in drive.observations
    ]
    monitor, events = watch(replace(drive, observations=jumped), tmp_path, seconds=18)
    assert monitor.states[EYE][0] == "calibrated" and not named(events, "drift")
    assert monitor.finish().sensors[EYE].time_offset == pytest.approx(
        -0.02 - 0.5 * (len(frames) == 1), abs=0.01
    )
    assert sorted(frame for frame, _ in named(events, "clock_jump")) == frames
