from dataclasses import replace

import numpy as np
import pytest

from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.report.comparison import compare_calibrations, comparison_text

EYE, REAR = Pose.from_rpy([1, 0.2, -0.3], [0.4, 1.0, -2]), Pose.from_rpy([-2, 0.5, 0], [0, 0.1, 3])
SIGMAS = np.array([0.003, 0.003, 0.003, 0.001, 0.002, 0.004])
SPREAD = np.diag(SIGMAS**2)


def rig(change=(0,) * 6, covariance=SPREAD, **options):
    eye = SensorResult("good", EYE.moved(np.array(change, float)), covariance)
    return Calibration("lidar", {"eye": replace(eye, **options), "rear": SensorResult("good", REAR, SPREAD)})


def test_a_difference_is_measured_against_both_covariances():
    found = compare_calibrations(rig(), rig([0, 0.025, 0, 0, 0, 0.01], SPREAD * 16 / 9))
    eye = found.sensors["eye"]
    assert (eye.millimetres, eye.degrees) == pytest.approx((25, np.degrees(0.01)))
    assert eye.axis_sigmas == pytest.approx([0, 5, 0, 0, 0, 1.5], abs=1e-5)
    assert eye.sigmas == pytest.approx(np.hypot(5, 1.5)) and "along y" in eye.conclusion
    assert found.conclusion == "The two calibrations differ on eye; they agree on rear."


def test_a_change_that_each_axis_allows_can_be_too_much_for_them_together():
    tied = SPREAD.copy()
    tied[0, 1] = tied[1, 0] = 0.99 * tied[0, 0]
    for sign, outcome in [(1, "agrees"), (-1, "differs")]:
        found = compare_calibrations(rig(covariance=tied), rig([0.004, sign * 0.004, 0, 0, 0, 0], tied))
        assert found.sensors["eye"].outcome == outcome


def test_sigmas_keep_their_meaning_in_another_reference():
    rng, squares = np.random.default_rng(0), []
    truth = {"lidar": EYE.inverse(), "rear": EYE.inverse() @ REAR}
    exact = Calibration("lidar", {"eye": SensorResult("good", EYE), "rear": SensorResult("good", REAR)})
    for _ in range(200):
        sensors = {k: SensorResult("good", x.moved(rng.normal(0, SIGMAS)), SPREAD) for k, x in truth.items()}
        found = compare_calibrations(exact, Calibration("/eye", sensors))
        squares.append([found.sensors[frame].sigmas ** 2 for frame in ("eye", "rear")])
    assert np.mean(squares, axis=0) == pytest.approx([6, 6], abs=0.7)
    assert found.reference == "lidar" and "B is given in eye" in found.notes[0]


def test_two_references_that_the_other_lacks_meet_in_a_shared_sensor():
    moved = {frame: replace(each, pose=REAR @ each.pose) for frame, each in rig().sensors.items()}
    found = compare_calibrations(rig(), Calibration("base_link", moved))
    assert found.reference == "eye" and found.sensors["rear"].millimetres < 1e-6
    assert [found.sensors[frame].outcome for frame in ("lidar", "base_link")] == ["missing"] * 2


@pytest.mark.parametrize("covariance", [None, np.zeros((6, 6)), np.full((6, 6), np.nan), -SPREAD])
def test_with_no_covariance_the_limits_of_good_decide(covariance):
    for shift, agree in [(0.019, True), (0.021, False)]:
        found = compare_calibrations(rig(covariance=covariance), rig([shift, 0, 0, 0, 0, 0], covariance))
        assert found.agree == agree and found.sensors["eye"].sigmas is None
    eye = compare_calibrations(rig(), rig([0.006, 0, 0, 0, 0, 0], covariance)).sensors["eye"]
    assert eye.sigmas == pytest.approx(2) and "B has no covariance" in eye.conclusion


def test_clocks_are_compared_only_where_both_were_measured():
    timed = rig(time_offset=0.010, time_offset_sigma=0.0003)
    eye = compare_calibrations(timed, rig(time_offset=0.012, time_offset_sigma=0.0004)).sensors["eye"]
    assert (eye.clock, eye.clock_sigmas) == pytest.approx((0.002, 4)) and eye.outcome == "differs"
    untimed = compare_calibrations(timed, rig())
    assert untimed.agree and untimed.sensors["eye"].clock is None
    back = SensorResult("good", EYE.inverse(), SPREAD, -0.010, 0.0003)
    assert compare_calibrations(timed, Calibration("eye", {"lidar": back})).sensors["eye"].clock == 0


def test_a_failed_or_missing_sensor_is_no_agreement():
    found = compare_calibrations(rig(), Calibration("lidar", {"eye": SensorResult("failed", EYE)}))
    assert [each.outcome for each in found.sensors.values()] == ["failed", "missing"] and not found.agree
    assert "no pose in B" in comparison_text(found) and "Only A" in comparison_text(found)
    lost = Calibration("base", dict.fromkeys(["eye", "rear"], SensorResult("failed")))
    assert compare_calibrations(rig(), lost).sensors["eye"].conclusion == "It has no pose in B."
    assert "weak in A" in compare_calibrations(rig(verdict="weak"), rig()).sensors["eye"].conclusion
    with pytest.raises(InputError, match="two frames that both have"):
        compare_calibrations(rig(), Calibration("lidar", {"other": SensorResult("good", EYE)}))


@pytest.mark.parametrize(("shift", "status", "words"), [(0.004, 0, "agree."), (0.04, 3, "differ on eye")])
def test_the_command(tmp_path, capsys, shift, status, words):
    (tmp_path / "calibration.yaml").write_text(calibration_yaml(rig()))
    (tmp_path / "b.yaml").write_text(calibration_yaml(rig([shift, 0, 0, 0, 0, 0])))
    assert main(["compare", str(tmp_path), str(tmp_path / "b.yaml")]) == status
    out = capsys.readouterr().out
    assert words in out.splitlines()[0] and f"{1000 * shift:.1f} mm" in out
    assert main(["compare", str(tmp_path), str(tmp_path / "none")]) == 2
