"""A drive with no bend, which leaves the roll and the position along the road to the scene."""

from dataclasses import replace

import numpy as np
from helpers import assert_close, chi_squared, solve

from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.flaws import with_flaws
from extrinsic_calib.sim.moving_scenarios import car_in_a_street


def test_the_camera_is_neither_turned_over_nor_slid_down_the_road():
    rng = np.random.default_rng([3326826724, 1013])
    scenario = with_flaws(car_in_a_street(int(rng.integers(2**31)), 6, bend=0.0), rng, 1.0)
    (lidar, eye), settings = scenario.sensors, Settings(method="motion")
    turn = np.append(np.zeros(3), np.radians(rng.normal(0, settings.beam_tolerance_deg, 3)))
    sensors = [replace(lidar, slip=lambda time: turn), replace(eye, lag=rng.normal(0, 0.03))]
    scenario = replace(scenario, sensors=sensors)
    ((frame, true),) = scenario.truth.others.items()
    calibration = solve(
        detect(scenario, settings, rng), replace(settings, reference=scenario.truth.reference)
    )
    assert_close(calibration.sensors[frame].pose, true.pose, 150, 1)
    assert chi_squared(calibration.sensors[frame], true.pose) < 22.5
