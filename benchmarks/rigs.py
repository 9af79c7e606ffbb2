"""Random rigs and recordings for error_bars.py, with the flaws of real sensors.

Each function takes `size`: its rig's systematic errors are drawn from that many times the default tolerances.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.methods.sphere.bundle_adjustment import EDGE_SIGMA, LEAN_SIGMA, SWELL_SIGMA
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim import board_scenarios as boards
from extrinsic_calib.sim import moving_scenarios as moving
from extrinsic_calib.sim import wheeled_scenarios as wheeled
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.corner_detections import corner_observations
from extrinsic_calib.sim.corner_scenarios import Corner, corner_poses
from extrinsic_calib.sim.flaws import flawed, with_flaws
from extrinsic_calib.sim.scenarios import LENS, RADIUS, Scenario, at, ball, carrier, near, wander, workshop
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar, SimulatedRangeFinder
from extrinsic_calib.sim.sphere_detections import AppearanceBias, sphere_observations
from extrinsic_calib.sim.world import Scene

DEFAULTS = Settings()


@dataclass
class Rig:
    """`made_up` gives the observations without rendering images, where the method has such a short cut."""

    scenario: Scenario
    settings: Settings
    made_up: Callable | None = None


def camera(rng, size, pose, **options):
    mount = near(pose, rng) @ T_LINK_OPTICAL
    return flawed(SimulatedCamera(name="camera", pose=mount, camera=LENS, **options), rng, size)


def ranger(rng, size, kind, pose, **options):
    return flawed(kind(name="ranger", pose=pose, **options), rng, size)


def sphere(rng, size, seconds=15, stills=0, excess=1.0, memory=0.0, on_a_line=False):
    """`excess` is the real noise over the claimed one, and `memory` how long an error lasts."""
    rate, seconds = (0.1, 10 * stills) if stills else (10.0, seconds)
    wandering = wander(rng, 0.17 if stills else 1.0)
    path = (lambda times: wandering(times)[:, :1] * (1, 0.1, 0) + (0, 0, 1.3)) if on_a_line else wandering
    pose = near(at(0, 0, 1.4, rng.choice([0, 180]), 0, rng.uniform(-180, 180)), rng)
    clock = {"phase": rng.uniform(0, 0.1) * (not stills), "lag": rng.normal(0, 0.03), "jitter": 0.002}
    sensors = [
        ranger(rng, size, SimulatedLidar, pose, rate=rate),
        camera(rng, size, at(0.1, 0.3, 1.2), rate=rate, **clock),
    ]
    scene = Scene([*workshop(rng), ball(path), *carrier(path)])
    settings = Settings(method="sphere", radius=RADIUS * rng.normal(1, DEFAULTS.radius_tolerance))
    looks = AppearanceBias(*rng.normal(0, [SWELL_SIGMA, EDGE_SIGMA, LEAN_SIGMA, LEAN_SIGMA]))
    made_up = partial(sphere_observations, sensors, [path], seconds, rng, excess, memory, looks)
    return Rig(Scenario(scene, sensors, seconds), settings, made_up)


def with_a_board(method, rng, size, kind, pose, height, scenario_of):
    sensors = [camera(rng, size, at(0.1, 0.15, height)), ranger(rng, size, kind, pose)]
    scenario = scenario_of(boards.snapshots(sensors))
    square = boards.PATTERN.square * rng.normal(1, DEFAULTS.square_tolerance)
    settings = Settings(method=method, board="9x6", square=square)
    return Rig(scenario, settings, partial(board_observations, scenario, settings, rng))


def board(rng, size, kind, views=14, tilts=(40, 35, 35)):
    pose = near(at(0, 0, 1.3, rng.choice([0, 180]), 0, rng.uniform(-90, 90)), rng)
    poses = boards.held_poses(rng, views, tilts)
    return with_a_board("board", rng, size, kind, pose, 1.2, partial(boards.held_board, poses=poses))


def wall(rng, size, kind, views=14, tilts=(30, 25, 35)):
    pose = at(*rng.uniform(-0.3, 0.3, 3), *rng.uniform(-180, 180, 3))
    room, poses = boards.office(at(0, 0, 0, *rng.uniform(-2, 2, 3))), boards.aimed_poses(rng, views, tilts)
    return with_a_board(
        "wall", rng, size, kind, pose, 0.0, partial(boards.carried_rig, poses=poses, solids=room)
    )


def corner(rng, size, views=14, skirting=0.0, noise=0.03, trim=0.0):
    pose = at(0, 0, 0, rng.choice([0, 180]), 0, rng.uniform(-40, 40))
    laser = ranger(rng, size, SimulatedRangeFinder, pose, noise=noise, columns=1081)
    sensors, settings = (
        boards.snapshots([camera(rng, size, at(0.1, 0.15, 0)), laser]),
        Settings(method="corner"),
    )
    room = Corner(rng.normal(0, DEFAULTS.angle_tolerance_deg, 3), skirting)
    scenario = boards.carried_rig(sensors, corner_poses(rng, views, sensors[0]), room.solids)
    return Rig(scenario, settings, partial(corner_observations, scenario, room, settings, rng, trim=trim))


def targetless(rng, size, build, seconds, stills=0):
    """All of the LiDAR's beams are also turned together, by its beam tolerance."""
    scenario = with_flaws(build(int(rng.integers(2**31)), seconds), rng, size)
    lidar, eye = scenario.sensors
    turn = np.append(np.zeros(3), np.radians(rng.normal(0, size * DEFAULTS.beam_tolerance_deg, 3)))
    sensors = [replace(lidar, slip=lambda time: turn), replace(eye, lag=rng.normal(0, 0.03))]
    scenario = replace(scenario, sensors=sensors)
    return Rig(moving.stills(scenario, stills) if stills else scenario, Settings(method="motion"))


def on_wheels(rng, size, kind, driving=wheeled.figure_of_eight, seconds=20):
    """TF has only what a tape measure gives."""
    pose = near(at(*rng.uniform(-0.3, 0.3, 2), 0.5, 0, 0, rng.uniform(-180, 180)), rng)
    if kind == "scanner":
        sensor = wheeled.scanner_at(at(*pose.translation, rng.choice([0, 180]), 0, rng.uniform(-180, 180)))
    else:
        sensor = moving.lidar_at(pose) if kind == "LiDAR" else moving.camera_at(pose @ at(0, 0, 0, pitch=15))
    sensor = replace(flawed(sensor, rng, size), lag=rng.normal(0, 0.03))
    scenario = wheeled.wheeled_robot(int(rng.integers(2**31)), seconds, [sensor], driving, size)
    return Rig(scenario, Settings(method="motion", reference="base_link"))


def carried_imu(rng, size):
    scenario = moving.carried_in_a_workshop(int(rng.integers(2**31)), 16)
    imu = wheeled.imu_at(at(*rng.uniform(-0.2, 0.2, 3), *rng.uniform(-180, 180, 3)), rng, size)
    scenario = replace(scenario, sensors=[flawed(scenario.sensors[0], rng, size), imu])
    return Rig(scenario, Settings(method="motion", imu=True))


def imu_and_board(rng, size):
    imu = wheeled.imu_at(at(*rng.uniform(-0.1, 0.1, 3), *rng.uniform(-180, 180, 3)), rng, size)
    scenario = boards.waved_before_a_board([camera(rng, size, at(0, 0, 0)), imu], rng)
    square = boards.PATTERN.square * rng.normal(1, DEFAULTS.square_tolerance)
    settings = Settings(method="board", board="9x6", square=square, imu=True)
    return Rig(scenario, settings, partial(board_observations, scenario, settings, rng))


WHILE_MOVING = {
    "carried, 10 s": partial(targetless, build=moving.carried_in_a_workshop, seconds=10),
    "car, 10 s": partial(targetless, build=moving.car_in_a_street, seconds=10),
    "car, 3 s": partial(targetless, build=moving.car_in_a_street, seconds=3),
    "car, straight for 6 s": partial(targetless, build=partial(moving.car_in_a_street, bend=0.0), seconds=6),
}
CONDITIONS = {
    "sphere": {
        "moving, 15 s": sphere,
        "noise 3 times the claim": partial(sphere, excess=3.0),
        "errors that last 1 s": partial(sphere, memory=1.0),
        "moving, 3 s": partial(sphere, seconds=3),
        "12 still views": partial(sphere, stills=12),
        "7 still views, noise 3 times": partial(sphere, stills=7, excess=3.0),
        "on one line": partial(sphere, on_a_line=True),
    },
    "board": {
        "LiDAR, 14 views": partial(board, kind=SimulatedLidar),
        "LiDAR, 6 views": partial(board, kind=SimulatedLidar, views=6),
        "range finder, 14 views": partial(board, kind=SimulatedRangeFinder),
        "range finder, 30 views": partial(board, kind=SimulatedRangeFinder, views=30),
        "range finder, within 3° of upright": partial(board, kind=SimulatedRangeFinder, tilts=(3, 3, 35)),
    },
    "wall": {
        "LiDAR, 14 views": partial(wall, kind=SimulatedLidar),
        "range finder, 14 views": partial(wall, kind=SimulatedRangeFinder),
        "range finder, 8 views": partial(wall, kind=SimulatedRangeFinder, views=8),
        "range finder, within 3° of level": partial(wall, kind=SimulatedRangeFinder, tilts=(3, 3, 35)),
        "range finder, level": partial(wall, kind=SimulatedRangeFinder, tilts=(0, 0, 35)),
    },
    "corner": {
        "14 views": corner,
        "30 views, 10 mm of noise": partial(corner, views=30, noise=0.01),
        "7 views": partial(corner, views=7),
        "14 views, 8 cm skirting boards": partial(corner, skirting=0.08),
        "14 views, every edge astray": partial(corner, trim=DEFAULTS.skirting_tolerance),
    },
    "motion": WHILE_MOVING,
    "base": {
        "scanner, 20 s": partial(on_wheels, kind="scanner"),
        "scanner, only straight": partial(on_wheels, kind="scanner", driving=wheeled.to_and_fro),
        "scanner, only on the spot": partial(on_wheels, kind="scanner", driving=wheeled.on_the_spot),
        "LiDAR, 20 s": partial(on_wheels, kind="LiDAR"),
        "camera, 20 s": partial(on_wheels, kind="camera"),
        "IMU on a carried LiDAR, 16 s": carried_imu,
        "IMU and a camera, before a board": imu_and_board,
    },
    "refine": {
        **WHILE_MOVING,
        "6 still views": partial(targetless, build=moving.car_in_a_street, seconds=12, stills=6),
    },
}
