"""Lenses that are missing, or that their intrinsics cannot fit, on a stereo pair's made-up corners."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, chi_squared, solve
from lenses import FISHEYE, LONG, RIGHT, SETTINGS, WIDE, stereo

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.checkerboard import camera_fit
from extrinsic_calib.estimation.checkerboard.free_lens import FreeLens, is_sound
from extrinsic_calib.estimation.checkerboard.images import images_of
from extrinsic_calib.estimation.checkerboard.lens_calibration import Anchors, calibrate_lens
from extrinsic_calib.estimation.checkerboard.lens_choice import choose_lens, spread_sample
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.sim.board_scenarios import PATTERN
from extrinsic_calib.sim.scenarios import LENS

MISLABELLED = replace(FISHEYE, model="plumb_bob")
UNDISTORTED = replace(LENS, distortion=())


def left_images(true, **options):
    return images_of(stereo(true, **options).of("left"), PATTERN)


def assert_good(calibration, true):
    found, lens = calibration.sensors["right"], calibration.sensors["left"].camera
    assert found.verdict == "good" and chi_squared(found, RIGHT) < 22.5
    assert_close(found.pose, RIGHT, 2, 0.15)
    assert lens.model == true.model and lens.focal == pytest.approx(true.focal, rel=0.005) and is_sound(lens)


@pytest.mark.parametrize("true", [LONG, LENS, FISHEYE, WIDE], ids=["long", "ordinary", "fisheye", "wide"])
def test_a_missing_lens_is_found_under_its_own_model(true):
    calibration = solve(stereo(true), replace(SETTINGS, focal_tolerance=0))
    assert_good(calibration, true)
    assert true is LONG or pixels_apart(true, calibration.lens("left"), 0.7) < 0.5
    assert "left has no intrinsics" in calibration.notes[0] and not calibration.sensors["left"].corrections


def test_poor_coverage_is_named_and_shows_in_the_covariance():
    whole, middle = (solve(stereo(LENS, count=n, reach=r), SETTINGS) for n, r in ((40, 1.0), (40, 0.1)))
    covered, bare = whole.sensors["left"], middle.sensors["left"]
    assert (
        covered.coverage["image"] > 0.9 > 0.6 > bare.coverage["image"] and "four corners" in bare.advice[-1]
    )
    corner = np.array([[20.0, 20.0]])
    sigmas = [each.projection.sigmas(each.camera, corner, 5.0)[0] for each in (covered, bare)]
    assert sigmas[1] > 3 * sigmas[0] and is_sound(bare.camera)


@pytest.mark.parametrize("count", [1, 2])
def test_the_first_views_of_a_live_run_give_a_sound_lens_and_no_good_pose(count):
    calibration = solve(stereo(LENS, count=count), SETTINGS)
    assert not calibration.is_good and is_sound(calibration.lens("left"))


def test_a_lens_that_folds_or_blows_up_is_not_sound():
    assert all(map(is_sound, (LONG, LENS, FISHEYE, WIDE, FISHEYE.with_focal_error(-0.4))))
    assert not is_sound(replace(LENS, distortion=(-0.3,)))
    assert not is_sound(replace(WIDE, distortion=(0, 0, 0, 0, 0, -1.2, 0, 0)))


def test_anchors_keep_a_lens_from_folding_and_leave_it_right_where_the_board_was():
    folding = replace(LENS, distortion=(-0.14, 0.0, 0.0, 0.0, -0.15))
    images = left_images(folding, reach=0.2, noise=0.02).through(LENS)
    free = calibrate_lens(images, LENS, "plumb_bob")
    held = calibrate_lens(images, LENS, "plumb_bob", Anchors.on(LENS, 0.03))
    assert not is_sound(free.lens) and is_sound(held.lens) and pixels_apart(folding, held.lens, 0.4) < 2


def test_the_bundle_adjustment_does_not_undo_the_anchors(monkeypatch):
    held, unsound = [], FreeLens.unsound
    monkeypatch.setattr(FreeLens, "unsound", lambda *given: held.extend(unsound(*given)) or held)
    calibration = solve(stereo(replace(LENS, distortion=(-0.14, 0, 0, 0, -0.4)), reach=0.35), SETTINGS)
    assert held and is_sound(calibration.lens("left"))
    assert chi_squared(calibration.sensors["right"], RIGHT) < 22.5


def test_a_lens_that_only_a_folding_model_fits_is_not_good():
    true = replace(WIDE, fx=370.0, fy=370.0, distortion=(0.5, 0.02, 2e-3, -2e-3, 0.0, 0.85, 0.12, 0.0))
    calibration = solve(stereo(true), SETTINGS)
    assert is_sound(calibration.lens("left")) and not calibration.is_good
    assert "None of ROS's models" in " ".join(calibration.sensors["right"].advice)


def test_a_twisted_board_leaves_the_lens_alone():
    found = choose_lens(left_images(LENS, warp=0.002, count=40), LENS.width, LENS.height)
    assert found.error == pytest.approx(0.08 * 2**0.5, rel=0.1) and pixels_apart(LENS, found.lens, 0.7) < 1


def test_a_board_s_ripples_are_measured():
    found = choose_lens(left_images(LENS, ripple=0.003), LENS.width, LENS.height)
    x, y = (PATTERN.corners[:, :2] / PATTERN.half).T
    assert found.shape[:, 2] == pytest.approx(0.003 * (x * x - np.mean(x * x)) * y, abs=3e-4)


def test_a_long_recording_is_sampled_at_every_place():
    places = left_images(LENS, count=10)
    assert set(spread_sample(places[np.repeat(np.arange(10), 3)], 10).row) == set(places.row)


@pytest.mark.parametrize(
    ("true", "given", "words"),
    [
        (FISHEYE, MISLABELLED, "looks like a fisheye"),
        (UNDISTORTED, LENS, "look undistorted already"),
        (LENS, LENS.with_focal_error(1.0), "not 1080"),
    ],
    ids=["fisheye", "undistorted", "another size"],
)
def test_intrinsics_that_cannot_fit_are_named_and_replaced(true, given, words):
    calibration = solve(stereo(true, given), SETTINGS)
    assert_good(calibration, true)
    correction = calibration.sensors["left"].corrections["focal_error"]
    assert words in calibration.notes[0] and correction == pytest.approx(true.fx / given.fx - 1, abs=0.005)


@pytest.mark.parametrize("option", [{"keep_intrinsics": True}, {"focal_tolerance": 0}])
def test_intrinsics_that_cannot_fit_are_never_good_if_they_are_kept(option):
    calibration = solve(stereo(FISHEYE, MISLABELLED, 12, 0.3), replace(SETTINGS, **option))
    found = calibration.sensors["right"]
    assert found.verdict != "good" and "looks like a fisheye" in " ".join(found.advice)
    assert calibration.sensors["left"].camera is None


@pytest.mark.parametrize("true", [LENS, FISHEYE])
def test_intrinsics_that_fit_cost_no_new_lens(true, monkeypatch):
    monkeypatch.delattr(camera_fit, "choose_lens")
    assert not solve(stereo(true, true.with_focal_error(0.02), 12), SETTINGS).notes


def test_there_is_nothing_to_keep_without_intrinsics():
    with pytest.raises(InputError, match="left has no intrinsics to keep; drop --keep-intrinsics"):
        solve(stereo(LENS, count=1), replace(SETTINGS, keep_intrinsics=True))
