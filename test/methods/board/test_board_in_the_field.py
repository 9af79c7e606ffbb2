"""Boards as people really show them: on panels, in hands, in cropped clouds and in cluttered rooms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import EYE, assert_right, camera, lidar, solve

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.board import METHOD
from extrinsic_calib.methods.board.outline import edge_priors
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import PACE, PATTERN, held_board, held_poses, printed, snapshots
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.sensors import EPOCH, SimulatedLidar
from extrinsic_calib.sim.world import Box, Print, Scene

SETTINGS = Settings(method="board", board="9x6", square=0.08, reference=EYE)
DENSE = {"pose": at(0, 0, 1.3), "elevations_deg": tuple(np.linspace(-16, 16, 64)), "columns": 1024}


class Unlit(SimulatedLidar):
    """Gives no intensity."""

    def capture(self, scene, time, rng):
        return replace(super().capture(scene, time, rng), intensity=None)


class Cropped(SimulatedLidar):
    """Its clouds were cut to a box about the board, and the box cuts off the board's left and top."""

    def capture(self, scene, time, rng):
        cloud = super().capture(scene, time, rng)
        board = next(each for each in scene.solids if each.turn).pose_at(time).translation
        apart = self.pose.apply(cloud.points) - board
        return cloud.where((apart[:, 1] < 0.3) & (apart[:, 2] < 0.2) & (norm(apart) < 0.65))


class CroppedAndUnlit(Unlit, Cropped):
    pass


def observe(sensors, count=12, **options):
    rng = np.random.default_rng(1)
    scenario = held_board(snapshots(sensors), held_poses(rng, count, **options))
    return board_observations(scenario, SETTINGS, rng, pixels=0.05), scenario.truth


def patch_centres(sensor, solids, rng, **options):
    detector = METHOD.detectors["lidar"](sensor.sensor, replace(SETTINGS, **options))
    rows = table.with_role(detector.detect(sensor.capture(Scene(solids), 0, rng)), table.SUPPORT)
    return sensor.pose.apply(rows[:, table.POINT]).reshape(-1, 3, 3)


def test_a_cropped_outline_neither_shrinks_the_scene_nor_overrides_the_planes():
    observed, truth = observe([camera(), CroppedAndUnlit(name="lidar", **DENSE)])
    calibration = solve(observed, SETTINGS)
    assert calibration.target["square"] == pytest.approx(0.08, abs=4e-4)
    assert_right(calibration, truth, 8, 0.3)


def test_the_outline_has_no_pull_on_a_scale_that_the_planes_hold_only_loosely():
    """In metres on the board, it shrinks the scene until the planes disown it, and the pose is weak."""
    rng = np.random.default_rng(1)
    poses = [
        at(2, *rng.uniform((-0.3, 1.2), (0.3, 1.4)), *rng.uniform(-1, 1, 3) * (40, 15, 15)) @ T_LINK_OPTICAL
        for _ in range(20)
    ]
    beams = {"elevations_deg": tuple(np.linspace(-14, 14, 24)), "noise": 0.03}
    scenario = held_board(snapshots([camera(), Unlit(name="lidar", **DENSE | beams)]), poses)
    observed = board_observations(scenario, SETTINGS, rng, pixels=0.05)
    calibration = solve(observed, replace(SETTINGS, range_tolerance=0.05, square_tolerance=0.05))
    assert calibration.target["square"] == pytest.approx(0.08, abs=4e-4)
    assert_right(calibration, scenario.truth, 8, 0.2)


def swayed(sensor, sways, rng):
    """Each view's board has moved by one of `sways` between the image and the cloud."""
    scenario = held_board(snapshots([camera(), sensor]), held_poses(rng, len(sways)))
    board = next(each for each in scenario.scene.solids if isinstance(each, Print))

    def sway(times):
        return sways[np.clip(times // PACE, 0, len(sways) - 1).astype(int)]

    moved = replace(
        board,
        path=lambda times: board.path(times) + sway(times)[:, :3],
        turn=lambda times: exp(sway(times)[:, 3:]) @ board.turn(times),
    )
    later = Scene([moved if each is board else each for each in scenario.scene.solids])
    images, clouds = (
        board_observations(replace(scenario, scene=scene, sensors=[own]), SETTINGS, rng, pixels=0.05)
        for scene, own in zip((scenario.scene, later), scenario.sensors, strict=True)
    )
    both = [*images.observations, *clouds.observations]
    return replace(images, sensors=images.sensors | clouds.sensors, observations=both), scenario.truth


def test_a_board_that_sways_between_image_and_cloud_is_fitted_on_its_steady_views(rng):
    sways = rng.normal(0, np.repeat([0.02, 0.05], 3), (20, 6)) * (np.arange(20) % 3 == 0)[:, None]
    observed, truth = swayed(lidar(), sways, rng)
    assert_right(solve(observed, SETTINGS), truth, 8, 0.2)


def test_a_view_whose_patch_is_rejected_is_not_counted():
    observed, _ = observe([camera(), Unlit(name="lidar", pose=at(0, 0, 1.3))], 16)
    rows = observed.of("lidar")[5].table
    rows[rows[:, table.ROLE] == table.SUPPORT, table.POINT] *= 1.012
    assert solve(observed, SETTINGS).sensors["lidar"].views == 15


def test_an_edge_that_the_ground_draws_out_is_not_tied_to_the_opposite_one():
    along, half = np.linspace(-0.2, 0.2, 20), PATTERN.half
    ground = np.maximum(along, 0) * 2  # half of the points, by up to 40 cm
    sides = [(half[0] + ground, along), (along, half[1]), (-half[0], along), (along, -half[1])]
    hits = np.concatenate([np.column_stack(np.broadcast_arrays(x, y, 0)) for x, y in sides])
    term = SimpleNamespace(instants=SimpleNamespace(locate=id), hits=lambda _: [hits])
    priors = edge_priors([term], None, half)
    assert priors["off_centre", "x"].sigma > ground.mean() / 2 and priors["off_centre", "y"].sigma < 0.006


def test_the_squares_place_a_lidar_where_neither_the_planes_nor_the_outline_can():
    observed, truth = observe([camera(), Cropped(name="lidar", **DENSE)], tilts=(10, 0, 30))
    assert_right(solve(observed, SETTINGS), truth, 12, 0.3)


def test_a_board_is_found_among_more_than_twelve_panels_like_it(rng):
    places = [at(3.5 * np.cos(a), 3.5 * np.sin(a), 1.3, yaw=np.degrees(a)) for a in np.arange(16) * np.pi / 8]
    sheets = [printed(PATTERN, each @ T_LINK_OPTICAL) for each in places]
    assert len(patch_centres(lidar(), sheets, rng)) == 16


def test_a_small_board_is_told_from_the_hands_just_behind_it(rng):
    sheet = printed(Pattern(9, 6, 0.02), at(0.7, 0, 1.3) @ T_LINK_OPTICAL, 0.01)
    hand = Box(at(0.755, 0.14, 1.3), (0.01, 0.04, 0.04), (0.5,) * 3)
    (supports,) = patch_centres(Unlit(name="lidar", noise=0.002, **DENSE), [sheet, hand], rng, square=0.02)
    assert np.abs(supports[:, 0] - 0.698).max() < 0.001


@pytest.mark.parametrize("bias", [0.45, -0.3])
def test_a_range_bias_that_no_sensor_has_is_a_failed_fit(bias):
    found = solve(observe([camera(), lidar(bias=bias)], 16)[0], SETTINGS).sensors["lidar"]
    assert found.verdict == "failed" and not found.corrections


def test_a_sensor_that_joins_late_is_not_compared_with_the_time_before():
    observed, truth = observe([camera(), lidar(), camera("late", at(0.1, -0.3, 1.2))], 20)
    kept = [o for o in observed.observations if "late" not in o.frame or o.stamp > EPOCH + 22e9]
    assert_right(solve(replace(observed, observations=kept), SETTINGS), truth, 8, 0.2)
