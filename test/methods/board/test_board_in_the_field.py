"""Boards as people really show them: on panels, in hands, in cropped clouds and in cluttered rooms."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_right, camera, lidar, solve

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.board import METHOD
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import PATTERN, held_board, held_poses, printed, snapshots
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.sensors import EPOCH, SimulatedLidar
from extrinsic_calib.sim.world import Box, Scene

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
