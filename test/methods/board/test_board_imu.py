"""A camera and an IMU, moved before a fixed board."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, camera, chi_squared, distance, solve

from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report import output
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import BOARD_SETTINGS, waved_before_a_board
from extrinsic_calib.sim.flaws import flawed
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.wheeled_scenarios import imu_at

SETTINGS = Settings(method="board", imu=True, **BOARD_SETTINGS)


def waved(seed, *others, readout=0.0):
    rng = np.random.default_rng(seed)
    imu = imu_at(at(-0.05, 0.08, 0.03, 20, -70, 130), rng)
    eye = replace(flawed(camera(pose=at(0, 0, 0)), rng), readout=readout)
    scenario = waved_before_a_board([eye, imu, *others], rng)
    return board_observations(scenario, SETTINGS, rng), scenario


@pytest.mark.parametrize("others", [[], [camera("right", at(0, -0.1, 0))]], ids=["alone", "stereo"])
def test_the_imu_is_placed_and_timed_with_the_cameras_lens(others, tmp_path):
    observed, scenario = waved(0, *others)
    found = solve(observed, SETTINGS)
    imu, true = found.sensors["imu"], scenario.truth.sensors["imu"]
    assert found.reference == EYE and found.is_good and chi_squared(imu, true.pose) < 22.5
    assert np.all(np.less(distance(imu.pose, true.pose), (10, 0.2)))
    assert imu.time_offset == pytest.approx(true.time_offset, abs=0.002)
    assert found.lens(EYE).fx == pytest.approx(scenario.sensors[0].true_lens.fx, rel=0.003)
    output.save(found, observed, replace(SETTINGS, out=str(tmp_path)))
    assert "Its biases were" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_rolling_shutter_widens_the_covariance_enough():
    observed, scenario = waved(0, readout=0.04)
    assert chi_squared(solve(observed, SETTINGS).sensors["imu"], scenario.truth.sensors["imu"].pose) < 22.5


def test_a_board_that_moves_instead_of_the_rig_is_not_good():
    observed, other = waved(0)[0], waved(1)[0]
    mixed = replace(observed, observations=[*observed.of(EYE), *other.of("imu")])
    found = solve(mixed, SETTINGS).sensors["imu"]
    assert found.verdict == "weak" and "do not match" in " ".join(found.advice)
