"""The corner method, on synthetic image lines and traced scans."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_right, camera, range_finder, solve, spliced, until, without_detections
from jacobians import checked_terms

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.corner import bundle_adjustment
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_scenarios import REST, carried_rig, snapshots
from extrinsic_calib.sim.corner_detections import corner_observations
from extrinsic_calib.sim.corner_scenarios import Corner, corner_poses
from extrinsic_calib.sim.scenarios import at

SETTINGS = Settings(method="corner", reference=EYE)
EXACT = replace(SETTINGS, focal_tolerance=0)  # the lens is stated to be exact
CAMERA = camera(pose=at(0.1, 0.2, -0.1, 10, 5, -8), rate=5)
LASER = range_finder(pose=Pose(), noise=0.03, columns=1081)
SQUARE = Corner()


def observe(sensors, count=20, corner=SQUARE, still=True, rest=REST, poses=None, **options):
    rng = np.random.default_rng(3)
    poses = poses or corner_poses(rng, count, sensors[0], **options)
    scenario = carried_rig(snapshots(sensors) if still else sensors, poses, corner.solids, rest)
    return corner_observations(scenario, corner, SETTINGS, rng), scenario.truth


@pytest.fixture(scope="module")
def stills():
    return observe([CAMERA, LASER])


@pytest.fixture(scope="module")
def never_still():
    return observe([CAMERA, replace(LASER, lag=0.3)], 10, still=False, rest=0)


def test_still_views_give_the_pose_and_find_the_corner_square(stills):
    calibration = solve(stills[0], SETTINGS)
    assert_right(calibration, stills[1], 10, 0.15)
    (only,) = calibration.sensors["laser"].advice
    assert calibration.notes == () and only.startswith("At worst, its error could reach")


def test_a_rig_that_never_rests_gives_the_pose_and_the_clock(never_still):
    assert_right(solve(never_still[0], SETTINGS), never_still[1], 10, 0.15, clock=0.003)


def test_jacobians_match_numerical_ones(never_still, rng):
    names = checked_terms(bundle_adjustment, lambda: solve(never_still[0], SETTINGS), rng)
    assert names == ["SegmentTerm"] * 3 + ["EdgeTerm"] * 3


def test_several_sensors_in_any_mounting_are_solved_together():
    others = [
        camera("side", at(0, -0.3, 0.2, 100, 8, 5)),
        replace(LASER, name="under", pose=at(0, 0, -0.1, 180, 0, 30)),
    ]
    observed, truth = observe([CAMERA, LASER, *others])
    assert_right(solve(observed, SETTINGS), truth, 10, 0.15)


def test_a_corner_that_is_not_square_is_measured():
    observed, truth = observe([CAMERA, LASER], corner=Corner((1.5, 0, -2)))
    calibration = solve(observed, EXACT)
    assert_right(calibration, truth, 15, 0.25)
    assert sorted(np.abs(np.array([*calibration.target.values()]) - 90)) == pytest.approx(
        [0, 1.5, 2], abs=0.3
    )
    assert "not square" in calibration.notes[0]


def test_skirting_boards_do_not_move_the_pose():
    observed, truth = observe([CAMERA, LASER], corner=Corner((0.5, -0.5, 1), skirting=0.08))
    assert_right(solve(observed, EXACT), truth, 20, 0.25)


def test_a_scan_that_runs_over_skirting_boards_does_not_pass_for_a_precise_one():
    precise = replace(LASER, noise=0.004)
    observed, truth = observe([CAMERA, precise], 30, Corner(skirting=0.11))
    calibration = solve(observed, SETTINGS)
    assert_right(calibration, truth, 8, 0.1)
    assert "skirting" in calibration.notes[-1]


def test_the_side_of_a_box_is_not_taken_for_the_edge_that_it_hides():
    class Boxed(Corner):
        calls = 0

        @property
        def lines(self):
            Boxed.calls += 1
            sides = [np.array([[x, y, 0], [x, y, 0.4]]) for x, y in ((0.3, 0.22), (0.05, 0.35))]
            upright = [np.array([[0, 0, 0.5], [0, 0, 2.8]])] * (Boxed.calls % 3 > 0)
            return [*upright, *super().lines[1:], *sides]

    observed, truth = observe([CAMERA, LASER], 24, Boxed())
    calibration = solve(observed, SETTINGS)
    assert_right(calibration, truth, 10, 0.15)
    assert calibration.notes == ()


def test_the_vertex_may_always_be_outside_the_image():
    observed, truth = observe([camera(pose=at(0.1, 0.1, 0.1, 0, 24, 0)), LASER], 24, vertex_in_view=False)
    assert_right(solve(observed, EXACT), truth, 20, 0.3)


@pytest.mark.parametrize(("roll", "way"), [(0, "down"), (180, "up")])
def test_a_level_scan_is_told_which_way_to_tilt(roll, way, rng):
    poses = [at(x, y, 0.4, yaw=225) for x, y in rng.uniform(1.8, 2.8, (8, 2))]
    found = solve(observe([camera(pose=at(0, 0, 0.1, roll)), LASER], poses=poses)[0], SETTINGS).sensors[
        "laser"
    ]
    assert found.verdict == "failed" and "only two planes" in found.advice[0]
    assert f"Tilt the rig {way}, as {EYE} sees it" in found.advice[0]


@pytest.mark.parametrize("knock", [(0.05, 0, 0, 6, 3, 8), (0.01, 0, 0, 0, 0.8, 1)], ids=["hard", "slight"])
def test_a_sensor_that_is_knocked_is_not_good(knock, stills):
    later, _ = observe([CAMERA, replace(LASER, pose=at(*knock))])
    mixed = spliced(stills[0], later, 24)
    assert solve(mixed, SETTINGS).sensors["laser"].verdict != "good"


@pytest.mark.parametrize("count", [0, 1, 2, 3, 5])
def test_the_first_few_views_of_a_live_run_give_no_good_pose(count, stills):
    assert not solve(until(stills[0], 2 * count), SETTINGS).is_good


@pytest.mark.parametrize(("sensor", "cause"), [(EYE, "no straight edge"), ("laser", "no wall")])
def test_a_sensor_that_finds_nothing_is_named(sensor, cause, stills):
    found = solve(without_detections(stills[0], sensor), SETTINGS).sensors["laser"]
    assert found.verdict == "failed" and cause in found.advice[0]
