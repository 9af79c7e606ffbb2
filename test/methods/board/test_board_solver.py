"""The board method's solver, on made-up corners and traced range sensors."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    EYE,
    assert_right,
    camera,
    chi_squared,
    lidar,
    range_finder,
    solve,
    spliced,
    until,
    without_detections,
)
from jacobians import checked_terms

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.checkerboard import bundle_adjustment, refinement
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import PATTERN, REST, held_board, held_poses, snapshots
from extrinsic_calib.sim.scenarios import LENS, at

SETTINGS = Settings(method="board", board="9x6", square=0.08, reference=EYE)
LASER = range_finder(pose=at(0.1, -0.2, 1.32, 180, 1, 40), noise=0.008)


def observe(
    sensors, count=14, settings=SETTINGS, pattern=PATTERN, still=True, rest=REST, pixels=0.05, **options
):
    rng = np.random.default_rng(1)
    scenario = held_board(
        snapshots(sensors) if still else sensors, held_poses(rng, count, **options), pattern, rest
    )
    return board_observations(scenario, settings, rng, pattern, pixels), scenario.truth


@pytest.fixture(scope="module")
def stills():
    return observe([camera(), LASER], 18)


@pytest.fixture(scope="module")
def never_still():
    sensors = [
        camera(rate=5),
        camera("other", at(0.2, -0.4, 1.4, 90), phase=0.04, lag=-0.06),
        replace(LASER, lag=0.35),
    ]
    return observe(sensors, 8, still=False, rest=0)


def test_a_range_finder_is_placed_from_still_views(stills):
    calibration = solve(stills[0], SETTINGS)
    assert_right(calibration, stills[1], 10, 0.2)
    assert calibration.sensors["laser"].views == 18 and calibration.sensors["laser"].time_offset_sigma is None


def test_a_board_that_never_rests_gives_the_poses_and_the_clocks(never_still):
    assert_right(solve(never_still[0], SETTINGS), never_still[1], 8, 0.2, clock=0.002)


def test_jacobians_match_numerical_ones(never_still, rng):
    names = checked_terms(bundle_adjustment, lambda: solve(never_still[0], SETTINGS), rng)
    assert set(names) == {"PatchTerm", "OutlineTerm", "PoseTerm", "LensTerm"}


def test_jacobians_of_the_printed_pattern_match_numerical_ones(rng):
    observed, _ = observe([camera(), lidar()], 8)
    names = checked_terms(refinement, lambda: solve(observed, SETTINGS), rng, "PatternTerm")
    assert set(names) == {"PatchTerm", "PatternTerm", "OutlineTerm", "PoseTerm", "LensTerm"}


def test_a_mixed_rig_is_solved_as_one_whichever_way_each_camera_numbers_a_symmetric_board():
    pattern, settings = Pattern(6, 6, 0.1), replace(SETTINGS, board="6x6", square=0.1, reference="lidar")
    cameras = [
        camera(name, at(0.1, y, 1.2, roll))
        for name, y, roll in (("a", 0.3, 0), ("b", -0.2, 180), ("c", 0, 90))
    ]
    observed, truth = observe(
        [lidar(pose=at(0, 0, 1.4, 180, 0, 120)), *cameras, LASER], 12, settings, pattern
    )
    assert_right(solve(observed, settings), truth, 10, 0.25)


def test_the_outline_places_a_lidar_when_the_board_always_faces_the_same_way():
    observed, truth = observe([camera(), lidar()], 10, tilts=(45, 0, 0))
    assert_right(solve(observed, SETTINGS), truth, 8, 0.15)


@pytest.mark.parametrize("sensor", [LASER, lidar("laser")], ids=["scan", "cloud"])
def test_upright_boards_are_weak_with_the_axis_and_the_pose_to_add(sensor):
    observed, _ = observe([camera(), sensor], 10, tilts=(0, 0, 35))
    found = solve(observed, SETTINGS).sensors["laser"]
    assert found.verdict == "weak" and f"position along the y axis of {EYE}" in found.advice[0]
    assert "always stood upright" in found.advice[-1]


def test_repeats_of_a_few_poses_add_no_information():
    rng = np.random.default_rng(1)
    scenario = held_board(snapshots([camera(), LASER]), held_poses(rng, 5) * 12)
    found = solve(board_observations(scenario, SETTINGS, rng), SETTINGS).sensors["laser"]
    assert found.verdict == "weak" and found.coverage["places"] == 5 and found.views == 25


@pytest.mark.parametrize("square", [0.076, 0.1, 0.05])
def test_a_wrong_square_is_named_and_corrected(square, stills):
    calibration = solve(stills[0], replace(SETTINGS, square=square))
    assert (
        calibration.target["square"] == pytest.approx(0.08, abs=4e-4) and "--square" in calibration.notes[0]
    )
    assert_right(calibration, stills[1], 12, 0.2)


def test_a_wrong_focal_length_is_corrected():
    observed, truth = observe([camera(focal_error=0.05), lidar()], 30)
    calibration = solve(observed, SETTINGS)
    assert calibration.sensors[EYE].corrections["focal_error"] == pytest.approx(0.05, abs=0.004)
    assert_right(calibration, truth, 15, 0.2)


@pytest.fixture(scope="module")
def off_centre():
    return observe([camera(actual=replace(LENS, cx=LENS.cx + 20)), LASER], 18)


def test_a_wrong_principal_point_is_corrected(off_centre):
    calibration = solve(off_centre[0], SETTINGS)
    eye, found = calibration.sensors[EYE], calibration.sensors["laser"]
    assert abs(eye.camera.cx - LENS.cx - 20) < 2 * eye.projection.intrinsics_sigmas[2] < 8
    assert chi_squared(found, off_centre[1].sensors["laser"].pose) < 22.5
    # The lens and the pose make up for each other, so projection is surer than the pose alone would say.
    assert eye.projection.sigmas(eye.camera, np.array([[400.0, 250.0]]), 2.0) < LENS.fx * found.sigmas[4]


def test_kept_intrinsics_give_the_pose_that_projects_best_through_them_and_own_up_to_its_error(off_centre):
    calibration = solve(off_centre[0], replace(SETTINGS, keep_intrinsics=True))
    found, true = calibration.sensors["laser"], off_centre[1].sensors["laser"].pose
    assert calibration.sensors[EYE].camera is None and calibration.lens(EYE) == LENS
    points = np.array([[x, 0.0, 2.0] for x in (-0.4, 0, 0.4)])
    seen = LENS.project(found.pose.apply(true.inverse().apply(points)))
    assert np.abs(seen - replace(LENS, cx=LENS.cx + 20).project(points)).max() < 4
    assert found.verdict == "weak" and chi_squared(found, true) < 22.5
    lenient = replace(SETTINGS, keep_intrinsics=True, rotation_limit_deg=1.0)
    assert "That comes of --keep-intrinsics" in solve(off_centre[0], lenient).sensors["laser"].advice[-1]


def test_a_tolerance_of_zero_turns_its_errors_off(never_still):
    exact = replace(SETTINGS, focal_tolerance=0, range_tolerance=0, readout_tolerance=0)
    for found in solve(never_still[0], exact).sensors.values():
        assert (found.camera, found.readout, found.corrections) == (None, None, {})


@pytest.mark.parametrize("readout", [0.03, -0.02])
def test_a_rolling_shutter_is_timed(readout):
    observed, truth = observe([camera(rate=5, readout=readout), LASER], 6, still=False, rest=0)
    calibration = solve(observed, SETTINGS)
    eye = calibration.sensors[EYE]
    assert abs(eye.readout - readout) < 3 * eye.readout_sigma < 0.012
    assert abs(calibration.sensors["laser"].time_offset - truth.sensors["laser"].time_offset) < 0.002


def test_a_global_shutter_comes_out_as_zero_and_still_views_give_none(never_still, stills):
    eye = solve(never_still[0], SETTINGS).sensors[EYE]
    assert abs(eye.readout) < min(0.002, 2 * eye.readout_sigma)
    assert solve(stills[0], SETTINGS).sensors[EYE].readout is None


def test_one_more_view_moves_the_result_by_well_under_its_sigma(off_centre):
    fewer, all_views = (solve(until(off_centre[0], 2 * n), SETTINGS).sensors["laser"] for n in (17, 18))
    assert (fewer.views, all_views.views) == (17, 18)
    assert np.all(np.abs(fewer.pose.change_to(all_views.pose)) < 0.5 * all_views.sigmas)


@pytest.mark.parametrize("knock", [(0.2, 0, 0, 0, 0, 8), (0.02, 0, 0, 0, 0, 1.5)], ids=["hard", "slight"])
def test_a_sensor_that_is_knocked_is_not_good(knock, stills):
    later, _ = observe([camera(), replace(LASER, pose=LASER.pose @ at(*knock))], 18)
    mixed = spliced(stills[0], later, 22)
    assert solve(mixed, SETTINGS).sensors["laser"].verdict == "weak"


@pytest.mark.parametrize(
    ("frame", "cause"),
    [(EYE, "--board counts the inner corners"), ("laser", "nothing flat of the board's size")],
)
def test_a_sensor_that_detects_nothing_is_named(frame, cause, stills):
    found = solve(without_detections(stills[0], frame), SETTINGS).sensors["laser"]
    assert found.verdict == "failed" and cause in found.advice[0]


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4])
def test_the_first_few_views_of_a_live_run_give_no_good_pose(count, stills):
    assert not solve(until(stills[0], 2 * count), SETTINGS).is_good


def test_a_rig_with_no_camera_is_refused():
    observed, _ = observe([lidar(), LASER], 1)
    with pytest.raises(InputError, match="the board method needs a camera; found /lidar/points, /laser/scan"):
        solve(observed, replace(SETTINGS, reference=""))
