"""`refine` on still views: it does no harm, counts what is independent, and finds a LiDAR from any start."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_close, distance
from test_targetless_solver import calibrate, observations_of

from extrinsic_calib.io.files.observations import observation_lines, read_observations
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.sim.moving_scenarios import (
    among_boulders,
    car_in_a_street,
    carried_in_a_workshop,
    lidar_at,
    off_by,
    stills,
)
from extrinsic_calib.sim.scenarios import LENS, at


def sharp(scenario):
    lidar, camera = scenario.sensors
    beams = tuple(np.linspace(-22, 15, 64))
    return replace(
        scenario, sensors=[replace(lidar, elevations_deg=beams, columns=1200), replace(camera, camera=LENS)]
    )


def view(observed, **indices):
    return replace(observed, observations=[observed.of(frame)[index] for frame, index in indices.items()])


@pytest.fixture(scope="module")
def boulders():
    return observations_of(stills(sharp(among_boulders(0)), 4))


@pytest.fixture(scope="module")
def two_lidars():
    scenario = car_in_a_street(0)
    side = lidar_at(at(0.3, 0.8, 1.5, 5, 35, 80), "side")
    return observations_of(stills(replace(scenario, sensors=[scenario.sensors[0], side]), 3))


def test_things_with_no_straight_edge_correct_a_pose(boulders, rng):
    observed, true = boulders[0], boulders[1].sensors[EYE].pose
    found = calibrate(observed, {EYE: off_by(true, 0.1, 2, rng)}).sensors[EYE]
    assert_close(found.pose, true, 80, 0.5)
    assert np.all(np.abs(found.pose.change_to(true)) < 4 * found.sigmas)


def test_what_only_chance_matches_leaves_the_pose_as_given(boulders):
    observed, true = boulders[0], boulders[1].sensors[EYE].pose
    for index, image in enumerate(observed.of(EYE)):
        other = replace(image, table=observed.of(EYE)[index - 2].table)
        one = replace(observed, observations=[observed.of("lidar")[index], other])
        found = calibrate(one, {EYE: true}).sensors[EYE]
        assert found.verdict == "weak" and distance(found.pose, true) == pytest.approx((0, 0), abs=1e-6)
        assert "no better than chance" in " ".join(found.advice)


def test_a_thumbnail_survives_saving_and_observations_with_none_still_solve(boulders, tmp_path):
    observed, true = view(boulders[0], lidar=0, **{EYE: 0}), boulders[1].sensors[EYE].pose
    (path := tmp_path / "observations.jsonl").write_text("".join(observation_lines(observed)))
    before, after = (
        table.thumbnail_of(each.of(EYE)[0].table) for each in (observed, read_observations(path))
    )
    assert before.std() > 10 and np.array_equal(before, after)
    (sweep,), (image,) = observed.of("lidar"), observed.of(EYE)
    bare = replace(image, table=table.of_role(image.table, table.LINE_SEGMENT))
    found = calibrate(replace(observed, observations=[sweep, bare]), {EYE: true}).sensors[EYE]
    assert found.verdict == "weak" and distance(found.pose, true)[1] < 1


def test_views_from_one_place_count_as_one(rng):
    scenario = sharp(carried_in_a_workshop(0))
    parked = replace(scenario.scene, rig=lambda times: scenario.scene.rig(0.002 * times))
    observed, truth = observations_of(stills(replace(scenario, scene=parked), 5))
    initial = off_by(truth.sensors[EYE].pose, 0.1, 1, rng)
    found = calibrate(observed, {EYE: initial}).sensors[EYE]
    assert found.verdict == "weak" and "5 views are much alike" in " ".join(found.advice)
    assert np.allclose(found.pose.translation, initial.translation)


@pytest.mark.parametrize("degrees", [45, 170])
def test_one_view_places_a_lidar_from_any_start(two_lidars, degrees, rng):
    observed, true = view(two_lidars[0], lidar=1, side=1), two_lidars[1].sensors["side"].pose
    found = calibrate(observed, {"side": off_by(true, 0.5, degrees, rng)}).sensors["side"]
    assert_close(found.pose, true, 40, 0.3)


def test_still_lidars_need_no_start_at_all(two_lidars):
    observed, true = two_lidars[0], two_lidars[1].sensors["side"].pose
    assert_close(calibrate(observed).sensors["side"].pose, true, 25, 0.2)


def test_clouds_of_other_places_are_not_good_and_nothing_is_said_of_intrinsics(two_lidars):
    observed, true = two_lidars[0], two_lidars[1].sensors["side"].pose
    sweeps = observed.of("side")
    mixed = [replace(each, table=sweeps[index - 1].table) for index, each in enumerate(sweeps)]
    found = calibrate(replace(observed, observations=[*observed.of("lidar"), *mixed]), {"side": true})
    advice = " ".join(found.sensors["side"].advice)
    assert found.sensors["side"].verdict != "good" and "of one rig" in advice and "intrinsics" not in advice
