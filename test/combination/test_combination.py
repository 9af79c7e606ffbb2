"""Joining made-up results, whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, chi_squared

from extrinsic_calib import api
from extrinsic_calib.geometry.lens_errors import image_grid
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.propagation import of_product, of_relative
from extrinsic_calib.model.calibration import Calibration, Host, SensorResult
from extrinsic_calib.model.projection import ProjectionCovariance
from extrinsic_calib.model.recorded import Recorded
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.scenarios import LENS, at

UNITS = np.repeat([1e-3, np.radians(0.01)], 3)
TRUE = {
    "base_link": Pose(),
    "lidar": at(0.2, 0, 1.1, 1, -2, 90),
    "eye": at(0.5, 0.2, 0.9, 0, 10, -5) @ T_LINK_OPTICAL,
    "laser": at(0.3, -0.1, 0.2, 180, 0, 30),
}
DAY = 1_800_000_000 * 10**9


def true(reference, frame):
    return TRUE[reference].inverse() @ TRUE[frame]


def result(reference, sigmas, rng=None, off=0.0, method="board", **fields):
    """`sigmas` are by frame, in millimetres and hundredths of a degree; `off` is added to every pose."""
    sensors = {reference: SensorResult("good", Pose(), np.zeros((6, 6)))}
    for frame, sigma in sigmas.items():
        error = (rng.normal(0, UNITS * sigma) if rng else 0.0) + UNITS * off
        own = {"verdict": "good", "covariance": np.diag((UNITS * sigma) ** 2), "views": 10} | fields
        sensors[frame] = SensorResult(pose=true(reference, frame).moved(error), **own)
    return Calibration(reference, sensors, method)


def changed(calibration, frame, **fields):
    return replace(
        calibration, sensors=calibration.sensors | {frame: replace(calibration.sensors[frame], **fields)}
    )


def combined(reference="", **results):
    return api.combine(results, api.Settings(reference=reference))


def said(calibration, words):
    return [each for each in calibration.notes if words in each]


def test_a_chain_of_sittings_puts_every_sensor_on_the_robot():
    board, corner = result("lidar", {"eye": 2}), result("laser", {"eye": 5}, method="corner")
    drive = result("base_link", {"lidar": 8}, method="motion")
    whole = combined(board=board, corner=corner, drive=drive)
    assert whole.reference == "base_link" and whole.is_good and not said(whole, "loop")
    for frame, each in whole.others.items():
        assert_close(each.pose, TRUE[frame], 1e-6, 1e-6)
    parts = drive.sensors["lidar"], board.sensors["eye"]
    expected = of_product(*(x for each in parts for x in (each.pose, each.covariance)))
    assert np.allclose(whole.sensors["eye"].covariance, expected, atol=1e-10)


def test_one_result_is_only_moved_into_the_reference():
    one = result("lidar", {"eye": 2, "laser": 5})
    assert np.allclose(combined(one=one).sensors["eye"].covariance, one.sensors["eye"].covariance)
    moved, (eye, laser) = combined("eye", one=one).sensors["laser"], one.others.values()
    independent = of_relative(eye.pose, eye.covariance, laser.pose, laser.covariance)
    assert_close(moved.pose, true("eye", "laser"), 1e-6, 1e-6)
    assert np.all(moved.sigmas >= 0.999 * np.sqrt(np.diag(independent)))
    assert np.all(moved.sigmas <= 1.3 * np.sqrt(np.diag(independent)))


def test_two_results_are_weighted_by_their_covariances():
    whole = combined(a=result("lidar", {"eye": 3}), b=result("lidar", {"eye": 4}, off=(5, 0, 0, 0, 0, 0)))
    eye = whole.sensors["eye"]
    assert np.allclose(true("lidar", "eye").change_to(eye.pose) / UNITS, (1.8, 0, 0, 0, 0, 0), atol=1e-4)
    assert np.allclose(eye.sigmas / UNITS, 2.4) and eye.views == 20
    assert said(whole, "b closes a loop at eye in lidar, within 5.0 mm and 0.000° (1.0 sigma)")


def test_the_covariance_of_a_loop_matches_its_error(rng):
    squares = []
    for _ in range(150):
        pairs = ("lidar", {"eye": 3}), ("laser", {"eye": 6}), ("lidar", {"laser": 4})
        whole = api.combine([result(*each, rng) for each in pairs])
        squares.append(chi_squared(whole.sensors["laser"], true("lidar", "laser")))
    assert 5.3 < np.mean(squares) < 6.7


def test_what_one_result_shares_between_its_sensors_is_not_averaged_away():
    drive = result("base_link", {"lidar": 20, "eye": 20, "laser": 20}, method="motion")
    whole = combined(drive=drive, board=result("lidar", {"eye": 0.5, "laser": 0.5}))
    assert whole.sensors["lidar"].sigmas[:3].min() > 0.018


def test_a_sensor_moves_with_the_one_that_it_was_placed_on(tmp_path):
    drive = result("base_link", {"lidar": 20, "eye": 21}, off=(15, 0, 0, 0, 0, 0), method="motion")
    api.save(changed(drive, "eye", placed_on=Host("lidar", np.diag(UNITS**2))), tmp_path / "drive.yaml")
    whole = combined(drive=api.load(tmp_path / "drive.yaml"), better=result("base_link", {"lidar": 1}))
    assert_close(whole.between("lidar", "eye"), true("lidar", "eye"), 0.01, 1e-4)
    assert whole.sensors["eye"].sigmas[:3].max() < 0.002 and whole.sensors["eye"].placed_on.frame == "lidar"


@pytest.mark.parametrize("off", [(60, 0, 0, 0, 0, 0), (0, 0, 0, 0, 100, 0), (900, 0, 0, 0, 0, 17000)])
def test_an_outvoted_result_is_named_and_left_out(rng, off):
    good = {name: result("lidar", {"eye": 3}, rng) for name in "ab"}
    whole = combined(**good, knocked=result("lidar", {"eye": 1}, off=off))
    assert whole.is_good and said(whole, "knocked disagrees about eye") and len(said(whole, "disagrees")) == 1
    assert_close(whole.sensors["eye"].pose, combined(**good).sensors["eye"].pose, 1e-6, 1e-6)


def test_where_nothing_shows_which_is_wrong_neither_is_trusted():
    a, b = result("lidar", {"eye": 2, "laser": 2}), result("lidar", {"eye": 3}, off=(50, 0, 0, 0, 0, 0))
    whole = combined(a=a, b=b)
    eye = whole.sensors["eye"]
    assert_close(eye.pose, true("lidar", "eye"), 1e-6, 1e-6)
    assert eye.verdict == "weak" and eye.sigmas[0] > 0.05 and "a and b disagree" in " ".join(eye.advice)
    assert (
        said(whole, "b disagrees about eye in lidar, by 50.0 mm") and whole.sensors["laser"].verdict == "good"
    )
    assert combined(whole=whole).sensors["eye"].verdict == "weak"


def test_a_loop_that_does_not_close_names_all_of_its_results():
    bad = result("lidar", {"laser": 3}, off=(0, 80, 0, 0, 0, 0))
    whole = combined(a=result("lidar", {"eye": 2}), b=result("laser", {"eye": 4}), c=bad)
    assert all("a, b and c disagree" in " ".join(each.advice) for each in whole.others.values())


def test_a_copy_neither_adds_weight_nor_outvotes():
    wrong, right = result("lidar", {"eye": 2}, off=(50, 0, 0, 0, 0, 0)), result("lidar", {"eye": 3})
    twice = combined(a=wrong, b=wrong)
    assert np.allclose(twice.sensors["eye"].sigmas / UNITS, 2) and said(twice, "the same recording")
    assert combined(a=wrong, b=wrong, c=right).sensors["eye"].verdict == "weak"


@pytest.mark.parametrize(
    ("first", "second", "files", "is_same"),
    [
        ((DAY, DAY + 50), (DAY + 40, DAY + 90), "converted", True),
        ((DAY, DAY + 50), (DAY + 51, DAY + 90), "bag", False),
        ((0, 50), (0, 50), "bag", True),
        ((0, 50), (0, 50), "another folder", False),
    ],
)
def test_results_of_one_recording_count_once(rng, first, second, files, is_same):
    a = replace(result("lidar", {"eye": 3}, rng), recorded=(Recorded({"eye": first}, "bag"),))
    b = replace(result("eye", {"lidar": 4, "laser": 4}, rng), recorded=(Recorded({"eye": second}, files),))
    whole = combined(a=a, b=b)
    assert whole.is_good and (whole.sensors["eye"].sigmas[0] > 0.0029) == is_same
    again = combined(whole=whole, a=a, b=b)
    assert np.all(again.sensors["eye"].sigmas > 0.99 * whole.sensors["eye"].sigmas)


def test_weak_results_make_up_for_each_other_unless_they_are_in_doubt():
    a, b = (result("lidar", {"eye": np.where(np.arange(6) == n, 900, 3)}, verdict="weak") for n in (0, 2))
    assert combined(a=a, b=b).is_good and not combined(a=a).is_good
    assert not combined(a=a, b=changed(b, "eye", in_doubt=True)).is_good


def test_a_result_in_doubt_is_a_last_resort(rng):
    doubted = result(
        "lidar", {"eye": 1}, off=(9, 0, 0, 0, 0, 0), verdict="weak", advice=("Its lens is wrong.",)
    )
    alone = combined(doubted=doubted, corner=result("eye", {"laser": 3}))
    assert all(x.verdict == "weak" and "Its lens is wrong." in x.advice[0] for x in alone.others.values())
    whole = combined(doubted=doubted, board=result("lidar", {"eye": 4}))
    assert whole.is_good and said(whole, "doubted is in doubt about eye")
    assert_close(whole.sensors["eye"].pose, true("lidar", "eye"), 1e-6, 1e-6)


def test_axes_kept_from_tf_are_no_measurement(rng):
    taped, kept = np.array([1, 1, 30, 150, 150, 1]), ("z", "rx", "ry")
    options = {"method": "motion", "kept": kept, "excused": kept}
    drives = [
        result("base_link", {"laser": taped}, off=(x, 0, 40, 0, 200, 0), **options) for x in (0, 1, -1, 2)
    ]
    laser = api.combine(drives).sensors["laser"]
    assert (
        laser.verdict == "good"
        and laser.kept == kept
        and np.allclose(laser.sigmas[2:4], (UNITS * taped)[2:4])
    )
    corner = result("laser", {"eye": 3})
    eye = api.combine([drives[0], corner]).sensors["eye"]
    assert eye.verdict == "weak" and "axes of laser that no result measured" in eye.advice[-1]
    whole = api.combine([drives[0], corner, result("base_link", {"eye": 3})])
    assert whole.is_good and not whole.sensors["laser"].kept
    assert_close(whole.sensors["laser"].pose, TRUE["laser"], 0.5, 0.01)


def test_clocks_add_up_along_a_chain_and_one_that_changed_is_named():
    a = result("lidar", {"eye": 2}, time_offset=0.010, time_offset_sigma=0.003)
    b = result("laser", {"eye": 2}, time_offset=1.7e9, time_offset_sigma=0.004)
    laser = combined(a=a, b=b).sensors["laser"]
    assert abs(laser.time_offset - (0.010 - 1.7e9)) < 1e-6 and laser.time_offset_sigma == pytest.approx(0.005)
    assert combined(a=a, b=result("laser", {"eye": 2})).sensors["laser"].time_offset_sigma is None
    near, far = (result("lidar", {"eye": 3}, time_offset=x, time_offset_sigma=0.004) for x in (0.015, 0.06))
    eye = combined(a=a, near=near).sensors["eye"]
    assert (eye.time_offset, eye.time_offset_sigma) == pytest.approx((0.0118, 0.0024))
    whole = combined(a=a, far=far)
    assert whole.is_good and said(whole, "far has the clock of eye against lidar 50.0 ms")
    assert whole.sensors["eye"].time_offset == 0.010 and whole.sensors["eye"].time_offset_sigma > 0.05


def through(reference, shift, sigma):
    """A result whose principal point is `shift` pixels off, with a pose that makes up for it."""
    tied = np.zeros(15)
    tied[[4, 8]] = -1 / LENS.fx, 1
    joint = sigma**2 * np.outer(tied, tied) + np.diag([*UNITS**2, *[0] * 9])
    pose = true(reference, "eye") @ Pose().moved(-shift * tied[:6])
    turn = np.kron(np.eye(2), pose.rotation)
    lens = {"camera": replace(LENS, cx=LENS.cx + shift), "projection": ProjectionCovariance(reference, joint)}
    found = result(reference, {"eye": 1}, covariance=turn @ joint[:6, :6] @ turn.T, **(lens if sigma else {}))
    sensor = Sensor("eye", "camera", "eye", LENS if sigma else lens["camera"])
    return replace(changed(found, "eye", pose=pose), rig={"eye": sensor})


@pytest.mark.parametrize("reference", ["lidar", "eye"])
@pytest.mark.parametrize("sigma", [4, 0])
def test_poses_are_moved_to_the_lens_that_is_known_best(reference, sigma):
    whole = combined(reference, board=through("lidar", 0, 1), corner=through("laser", 5, sigma))
    assert abs(whole.lens("eye").cx - LENS.cx) < 0.05 and said(
        whole, "The lens of eye is mostly that of board"
    )
    assert_close(whole.between("lidar", "laser"), true("lidar", "laser"), 1, 0.06)  # it would be 0.53 degrees
    projection = whole.sensors["eye"].projection
    assert projection.sigmas(LENS, image_grid(LENS, 0.1), 5).max() < 0.4 and whole.is_good


def test_each_part_of_a_lens_comes_from_the_result_that_knows_it():
    def knowing(sigmas, lens):
        projection = ProjectionCovariance("lidar", np.diag([*UNITS**2, 0, 0, *np.square(sigmas), *[0] * 5]))
        return result("lidar", {"eye": 60}, camera=lens, projection=projection)

    eye = combined(
        a=knowing((1, 4), replace(LENS, cy=LENS.cy + 4)), b=knowing((5, 1), replace(LENS, cx=LENS.cx + 5))
    ).sensors["eye"]
    assert np.allclose([eye.camera.cx - LENS.cx, eye.camera.cy - LENS.cy], 0, atol=0.05)
    assert np.allclose([eye.camera_sigmas[name] for name in ("cx", "cy")], 1, atol=0.01)


def test_a_lens_that_changed_is_named():
    whole = combined(before=through("lidar", 0, 1), after=through("laser", 30, 1))
    assert "lenses in after and before are 30.0 px apart" in whole.sensors["eye"].advice[0]


def test_a_sensor_that_nothing_joins_or_that_has_no_covariance_is_not_good():
    board = result("lidar", {"eye": 2})
    board = replace(
        board, sensors=board.sensors | {"rear": SensorResult("failed", advice=("It saw no board.",))}
    )
    whole = combined("lidar", board=board, drive=result("base_link", {"laser": 2}))
    assert "No chain of results joins it to lidar" in whole.sensors["laser"].advice[0]
    assert whole.sensors["rear"].advice == ("It failed in board. It saw no board.",)
    typed = combined(board=board, tape=result("lidar", {"laser": 2}, method="", covariance=None))
    assert typed.sensors["laser"].verdict == "weak" and "no covariance" in " ".join(
        typed.sensors["laser"].advice
    )
    assert combined("rear", board=board).sensors["eye"].verdict == "failed"


def test_bad_input_is_named():
    board = replace(result("lidar", {"eye": 2}), rig={"eye": Sensor("eye", "camera", "", LENS)})
    with pytest.raises(api.InputError, match="did you mean 'lidar'"):
        combined("lidr", board=board)
    with pytest.raises(api.InputError, match="eye is a camera in a and a LiDAR in b"):
        combined(a=board, b=replace(board, rig={"eye": Sensor("eye", "lidar")}))
    with pytest.raises(api.InputError, match="no results"):
        combined()
