"""The wall method, on made-up corners and traced range sensors."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_right, camera, chi_squared, lidar, range_finder, solve, spliced, until
from jacobians import assert_derivatives, shaken

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.checkerboard import bundle_adjustment
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.wall import solver
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import (
    REST,
    aimed_poses,
    carried_rig,
    held_board,
    held_poses,
    office,
    snapshots,
)
from extrinsic_calib.sim.scenarios import at

SETTINGS = Settings(method="wall", board="9x6", square=0.08, reference=EYE)
CAMERA = camera(pose=at(0.1, 0, 0), rate=5)
LASER = range_finder(pose=at(-0.1, 0.05, 0.1, 4, -5, 170), span_deg=180)
CROOKED = at(0, 0, 0, 2, -1.5, 1)


def observe(sensors, count=16, board=CROOKED, settings=SETTINGS, still=True, rest=REST, **options):
    rng = np.random.default_rng(2)
    poses = aimed_poses(rng, count, **options)
    scenario = carried_rig(snapshots(sensors) if still else sensors, poses, office(board), rest)
    return board_observations(scenario, settings, rng, pixels=0.05), scenario.truth


@pytest.fixture(scope="module")
def stills():
    return observe([CAMERA, LASER], 28)


@pytest.fixture(scope="module")
def never_still():
    return observe([CAMERA, replace(LASER, lag=0.04)], 8, still=False, rest=0)


@pytest.mark.parametrize(
    ("structure", "millimetres", "degrees"),
    [("planes", 4, 0.08), ("two_planes", 6, 0.12), ("line", 20, 0.4), ("plane", 25, 0.4)],
)
def test_each_of_the_papers_refinements_finds_the_pose(structure, millimetres, degrees, stills):
    settings = replace(SETTINGS, structure=structure, translation_limit=0.03, rotation_limit_deg=0.5)
    assert_right(solve(stills[0], settings), stills[1], millimetres, degrees)


@pytest.mark.parametrize(
    "mount", [(0.5, -0.4, 0.3, 180, 0, 100), (0, 0, 0.2, 0, -80, 30), (-0.3, 0, 0, 90, 20, -140)]
)
def test_neither_the_mounting_nor_the_boards_angle_to_the_walls_matters(mount):
    observed, truth = observe([CAMERA, range_finder(pose=at(*mount))], board=at(-0.4, 0, 0, 25, 12, -20))
    assert_right(solve(observed, SETTINGS), truth, 6, 0.12)


def test_a_rig_that_never_rests_gives_the_pose_and_the_clock(never_still):
    assert_right(solve(never_still[0], SETTINGS), never_still[1], 4, 0.08, clock=0.002)


@pytest.mark.parametrize(("structure", "name"), [("planes", "PatchTerm"), ("line", "LineTerm")])
def test_jacobians_match_numerical_ones(structure, name, never_still, monkeypatch, rng):
    def check(terms, unknowns, state, *_):
        assert type(terms[0]).__name__ == name
        assert_derivatives(terms[0], shaken(state, rng))
        raise StopIteration

    monkeypatch.setattr(bundle_adjustment, "estimate", check)
    with pytest.raises(StopIteration):
        solve(never_still[0], replace(SETTINGS, structure=structure))


def test_a_lidar_and_a_range_finder_share_the_walls():
    observed, truth = observe([CAMERA, lidar(pose=at(-0.2, 0, 0.3, 0, 10, 75)), LASER], 12)
    assert_right(solve(observed, SETTINGS), truth, 5, 0.1)
    with pytest.raises(InputError, match="for lidar use two_planes"):
        solve(observed, replace(SETTINGS, structure="line"))


def test_a_rig_that_never_tilts_is_weak_with_the_axis_and_the_motion_to_add():
    observed, _ = observe([CAMERA, LASER], tilts=(0, 0, 35))
    found = solve(observed, SETTINGS).sensors["laser"]
    assert found.verdict == "weak" and f"position along the y axis of {EYE}" in found.advice[0]
    assert "only turned about the y axis" in found.advice[-1] and abs(found.pose.translation[1]) < 0.02


@pytest.mark.parametrize("reference", [EYE, "laser"])
def test_on_a_level_rig_the_covariance_holds_the_scans_mirror_image(reference, monkeypatch):
    # As if the initialisation had found no ambiguity.
    monkeypatch.setattr(solver, "resolve_ambiguities", lambda solution, *_: (solution, {}))
    observed, truth = observe(
        [CAMERA, replace(LASER, pose=LASER.pose @ at(0, 0, 0, 30, 25))], tilts=(0, 0, 35)
    )
    (found,) = solve(observed, replace(SETTINGS, reference=reference)).others.values()
    true = truth.sensors["laser"].pose
    up = CAMERA.pose.rotation[2]
    mirrored = Pose(
        (np.eye(3) - 2 * np.outer(up, up)) @ true.rotation @ np.diag([1, 1, -1]), true.translation
    )
    assert "Another pose fits" in " ".join(found.advice)
    for each in (true, mirrored):
        assert chi_squared(found, each if reference == EYE else each.inverse()) < 22.5


def test_a_wrong_square_is_named_and_corrected(stills):
    calibration = solve(stills[0], replace(SETTINGS, square=0.07))
    assert (
        calibration.target["square"] == pytest.approx(0.08, abs=2e-4) and "--square" in calibration.notes[0]
    )
    assert_right(calibration, stills[1], 4, 0.08)


@pytest.mark.parametrize("knock", [(0, 0, 0, 3, 4, 8), (0.01, 0, 0, 0, 1, 1)], ids=["hard", "slight"])
def test_a_sensor_that_is_knocked_is_not_good(knock, stills):
    later, _ = observe([CAMERA, replace(LASER, pose=LASER.pose @ at(*knock))], 28)
    mixed = spliced(stills[0], later, 28)
    assert solve(mixed, SETTINGS).sensors["laser"].verdict != "good"


@pytest.mark.parametrize("count", [0, 1, 3, 5])
def test_the_first_few_views_of_a_live_run_give_no_good_pose(count, stills):
    assert not solve(until(stills[0], 2 * count), SETTINGS).is_good


def test_a_board_that_moves_while_the_rig_stands_gives_no_pose():
    rng = np.random.default_rng(0)
    scenario = held_board(snapshots([camera(), range_finder()]), held_poses(rng, 14))
    found = solve(board_observations(scenario, SETTINGS, rng), SETTINGS).sensors["laser"]
    assert found.verdict == "failed" and "Keep the board fixed and move the rig" in found.advice[0]


def test_a_sector_keeps_the_search_within_it_even_across_the_back():
    observed, _ = observe(
        [range_finder(pose=at(0, 0, 0), span_deg=359)], 2, settings=replace(SETTINGS, sector_deg=[140, -160])
    )
    points = np.concatenate([each.table[:, table.POINT] for each in observed.observations])
    azimuths = np.degrees(np.arctan2(points[:, 1], points[:, 0])) % 360
    assert len(points) >= 4 and azimuths.min() > 140 and azimuths.max() < 200
