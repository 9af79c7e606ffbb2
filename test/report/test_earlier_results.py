"""What later runs, and the monitor, leave of a good result."""

from dataclasses import replace

from helpers import assert_close

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.history import History, closing_words
from extrinsic_calib.report import output
from extrinsic_calib.sim.scenarios import at


def result(method="sphere", x=0.0, **verdicts):
    others = {frame: SensorResult(verdict, at(x, 0, 0)) for frame, verdict in verdicts.items()}
    return Calibration("lidar", {"lidar": SensorResult("good", Pose()), **others}, method)


def save(folder, calibration):
    output.save(calibration, ObservationSet("sphere"), Settings(out=str(folder)))
    return (folder / "calibration.yaml").read_bytes()


def kept(folder):
    return [path.read_bytes() for path in folder.glob("history/*/calibration.yaml")]


def test_the_history_is_bounded_and_the_last_good_results_survive(tmp_path):
    older, whole = (save(tmp_path, result(x=x, left="good", right="good")) for x in (1, 2))
    partial = save(tmp_path, result(left="good", right="weak"))
    for x in range(13):
        save(tmp_path, aborted := result(x=x, left="weak", right="failed"))
    assert (
        len(kept(tmp_path)) == 12 and {whole, partial} < set(kept(tmp_path)) and older not in kept(tmp_path)
    )
    assert output.announcement(aborted, Settings(out=str(tmp_path))).endswith("history/0002/calibration.yaml")
    assert (tmp_path / "history/0002/observations.jsonl").is_file()


def test_a_monitor_that_applies_nothing_leaves_the_result_in_force(tmp_path):
    settings, good = Settings(out=str(tmp_path)), save(tmp_path, result(eye="good"))
    for verdict in ("weak", "good"):
        History(settings, result("monitor", eye="good"), True).write_result(
            final := result("monitor", eye=verdict)
        )
        assert (tmp_path / "calibration.yaml").read_bytes() == good and (tmp_path / "report.html").is_file()
        assert read_calibration(tmp_path / "monitor").sensors["eye"].verdict == verdict
        assert "monitor/calibration.yaml" in closing_words(final, settings)


def test_a_pose_that_the_monitor_applied_outlasts_parking_and_keeps_the_other_sensors(tmp_path):
    settings, good = Settings(out=str(tmp_path)), save(tmp_path, result(eye="good", laser="good"))
    history = History(settings, result("monitor", eye="good"), True)
    history.apply(result("monitor", 0.1, eye="good"))
    history.write_result(result("monitor", 0.1, eye="weak"))
    in_force = read_calibration(tmp_path)
    assert in_force.is_good and set(in_force.others) == {"eye", "laser"} and kept(tmp_path) == [good]
    assert_close(in_force.sensors["eye"].pose, at(0.1, 0, 0), 1e-6, 1e-6)


def test_an_applied_pose_outlasts_a_start_without_its_sensor(tmp_path):
    settings, whole = Settings(out=str(tmp_path)), result("monitor", left="good", right="good")
    moved = SensorResult("good", at(0.1, 0, 0))
    History(settings, whole, True).apply(replace(whole, sensors=whole.sensors | {"right": moved}))
    early = History(settings, result("monitor", left="good"), True)
    assert set(early.current.others) == {"left"}
    early.apply(result("monitor", 0.2, left="good"))
    joined = History(settings, whole, True).current
    assert [joined.sensors[frame].pose.translation[0] for frame in ("left", "right")] == [0.2, 0.1]
