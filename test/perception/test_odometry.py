"""The LiDAR's odometry, on rendered streets."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.targetless.lidar_detector import LidarDetector
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.moving_scenarios import car_in_a_street
from extrinsic_calib.sim.scenarios import at
from extrinsic_calib.sim.world import Box


def errors_of_steps(scene, lidar, rng, count):
    """In millimetres and degrees, from the fifth sweep on."""
    lidar = replace(lidar, rate=10.0)
    detector, times = LidarDetector(lidar.sensor, Settings()), np.arange(count) / 10
    steps = [detector.detect(lidar.capture(scene, time, rng))[0].astype(float) for time in times]
    true = [scene.rig_at(time + step[3]) @ lidar.pose for time, step in zip(times, steps, strict=True)]
    errors = [
        (before.inverse() @ now).change_to(Pose().moved(np.append(step[:3], step[5:])))
        for step, before, now in zip(steps[4:], true[3:], true[4:], strict=False)
    ]
    return norm(np.reshape(errors, (-1, 2, 3))).T * [[1000], [180 / np.pi]]


def test_it_starts_at_speed_and_follows_skewed_sweeps(rng):
    scenario = car_in_a_street(1, 2, speed=10.0)
    shifts, turns = errors_of_steps(scenario.scene, scenario.sensors[0], rng, 10)
    assert shifts.max() < 15 and turns.max() < 0.1


def test_it_follows_a_car_that_pitches_within_one_sweep(rng):
    scenario = car_in_a_street(1, 2, bend=0.0)

    def bouncing(times):
        return scenario.scene.rig(times) @ Poses.from_change(np.outer(np.sin(10 * times), np.eye(6)[4] / 100))

    turns = errors_of_steps(replace(scenario.scene, rig=bouncing), scenario.sensors[0], rng, 16)[1]
    assert np.sqrt(np.mean(turns**2)) < 0.05  # of steps that turn by up to 0.55 degrees


def test_lorries_that_creep_alongside_do_not_drag_it(rng):
    scenario = car_in_a_street(1, 3, bend=0.0, speed=2.0)
    lorries = [
        Box(at(x, y, 1.6), (3.0, 1.2, 1.4), (0.6, 0.6, 0.6), path=lambda t, v=speed: np.outer(t, (v, 0, 0)))
        for x, y, speed in ((4, 3, 1.5), (-3, -3, 3.5), (7, -3, 2.0), (-7, 0, 2.6), (-5, 3, 1.0))
    ]
    scene = replace(scenario.scene, solids=[*scenario.scene.solids, *lorries])
    assert np.median(errors_of_steps(scene, scenario.sensors[0], rng, 24)[0]) < 10
