"""Rigs that move through a scene with no target in it."""

from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, unit
from extrinsic_calib.sim.scenarios import Scenario, at, near, workshop
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar
from extrinsic_calib.sim.world import Box, Course, Cylinder, Scene, Solid, Sphere

SMALL_LENS = Camera(384, 224, 280.0, 280.0, 194.1, 109.7, "plumb_bob", (-0.1, 0.03, 4e-4, -3e-4, 0.0))
_BEAMS = tuple(np.linspace(-22, 15, 32))
_BLOCK = 12.0  # metres of street for each house


def camera_at(pose: Pose, name: str = "camera", lag: float = 0.02) -> SimulatedCamera:
    return SimulatedCamera(
        name=name, pose=pose @ T_LINK_OPTICAL, camera=SMALL_LENS, rate=5.0, phase=0.03, lag=lag, noise=2.0
    )


def lidar_at(pose: Pose, name: str = "lidar", lag: float = 0.0) -> SimulatedLidar:
    return SimulatedLidar(name=name, pose=pose, elevations_deg=_BEAMS, columns=500, rate=5.0, lag=lag)


def carried_in_a_workshop(seed: int = 0, seconds: float = 12.0) -> Scenario:
    """Turned about every axis, with the camera most of a metre from the LiDAR."""
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.5, 1.0, 6), rng.uniform(0, 2 * np.pi, 6)

    def course(times: Array) -> Poses:
        waves = np.sin(np.outer(times, rates) + phases) * (1.0, 0.8, 0.15, 0.25, 0.2, 0.3)
        heading = exp(np.outer(waves[:, 5] + 0.15 * times, (0, 0, 1)))
        return Poses(heading @ exp(waves[:, 3:] * (1, 1, 0)), waves[:, :3] + (2.5, 0, 1.2))

    sensors = [lidar_at(Pose()), camera_at(near(at(0.42, 0.46, 0.67, pitch=15, yaw=-30), rng))]
    return Scenario(Scene(workshop(rng), course), sensors, seconds)


def car_in_a_street(seed: int = 0, seconds: float = 12.0, bend: float = 0.6, speed: float = 4.0) -> Scenario:
    """Level but for its springs, behind a van, on a street that swings by `bend` radians. TF is right."""
    rng = np.random.default_rng(seed)
    road = partial(_road, bend, rng.uniform(0, 2 * np.pi))

    def course(times: Array) -> Poses:
        springs = Poses.from_change(np.sin(np.outer(times, (0, 0, 0, 3.1, 4.3, 0))) * 0.004)
        return road(speed * (times + 0.5 * np.sin(0.6 * times))) @ springs

    def ahead(times: Array) -> Poses:
        return road(15 + speed * times + 3 * np.sin(0.3 * times))

    van = Box(
        at(0, 0, 1.1),
        (2.2, 0.9, 0.9),
        (0.7, 0.7, 0.75),
        0.4,
        0,
        lambda t: ahead(t).translation,
        lambda t: ahead(t).rotation,
    )
    length = speed * seconds + 60
    ground = Box(at(0, 0, -1), (2 * length, 2 * length, 1), (0.35, 0.35, 0.35), 0.35, grain=4.0)
    solids = [ground, van, *_street(road, length, rng)]
    sensors = [lidar_at(near(at(0, 0, 1.9, yaw=90), rng)), camera_at(near(at(0.8, 0.25, 1.5), rng))]
    return right_on_tf(Scenario(Scene(solids, course, 28.0), sensors, seconds))


def among_boulders(seed: int = 0, seconds: float = 12.0) -> Scenario:
    """The car's rig in a field of round things, on the ground and over it. Nothing there is straight."""
    scenario, rng = car_in_a_street(seed, seconds), np.random.default_rng(seed)
    course, solids = scenario.scene.rig, [replace(scenario.scene.solids[0], pattern=0.0)]
    assert course is not None
    for time in np.arange(0, seconds + 8, 0.1):
        radius, shade, aside, height = rng.uniform([0.15, 0.05, 1.5, 0], [0.45, 0.95, 9, 4])
        place = course(np.array([time])).one(0) @ at(0, rng.choice([-1, 1]) * aside, height)
        solids.append(Sphere(place, (radius, radius, radius), (shade, shade, shade)))
    return replace(scenario, scene=replace(scenario.scene, solids=solids))


def roughly_known_car(seed: int = 0, seconds: float = 12.0) -> Scenario:
    """TF is off by 20 cm and 3 degrees."""
    scenario, rng = car_in_a_street(seed, seconds), np.random.default_rng(seed)
    return replace(
        scenario, on_tf={frame: off_by(pose, 0.2, 3.0, rng) for frame, pose in scenario.on_tf.items()}
    )


def stills(scenario: Scenario, count: int) -> Scenario:
    """The same rig, stopped every two seconds for one frame of each sensor."""
    rig, sensors = scenario.scene.rig, [replace(each, rate=0.5, phase=0, lag=0) for each in scenario.sensors]
    assert rig is not None
    scene = replace(scenario.scene, rig=lambda times: rig((times + 0.5) // 2 * 2))
    return replace(scenario, scene=scene, sensors=sensors, seconds=2 * count)


def right_on_tf(scenario: Scenario) -> Scenario:
    poses = {frame: each.pose for frame, each in scenario.truth.others.items() if each.pose}
    return replace(scenario, on_tf=poses)


def off_by(pose: Pose, metres: float, degrees: float, rng: np.random.Generator) -> Pose:
    return pose.moved((unit(rng.normal(size=(2, 3))) * [[metres], [np.radians(degrees)]]).ravel())


def _road(bend: float, phase: float, along: Array) -> Poses:
    """Poses on its middle line, by the distance along x."""
    angle = along / 11 + phase
    heading = np.arctan(bend * np.cos(angle))
    return Poses(
        exp(np.outer(heading, (0, 0, 1))), np.stack([along, 11 * bend * np.sin(angle), 0 * along], 1)
    )


def _street(road: Course, length: float, rng: np.random.Generator) -> list[Solid]:
    solids: list[Solid] = []
    for along in np.arange(-30, length, _BLOCK / 2):
        here, side = road(np.array([along])).one(0), (-1) ** round(along / (_BLOCK / 2))
        depth, height, shade = rng.uniform([2.5, 2.0, 0.3], [3.5, 5.0, 0.75])
        house = here @ at(0, side * (depth + rng.uniform(6.5, 9)), height, yaw=rng.uniform(-15, 15))
        solids.append(
            Box(house, (rng.uniform(3, 4.5), depth, height), (shade, shade, 1.1 * shade), 0.45, grain=2.0)
        )
        kerb = here @ at(rng.uniform(-2, 2), side * rng.uniform(4, 5), 0)
        if rng.random() < 0.5:
            solids.append(Cylinder(kerb @ at(0, 0, 2.5), (0.1, 0.1, 2.5), (0.12, 0.12, 0.12)))
        else:
            solids.append(Box(kerb @ at(0, 0, 0.8), (1.9, 0.8, 0.6), (1 - shade, 0.4, shade), 0.3))
        if side > 0:
            solids.append(Box(here @ at(0, 1.7, 0), (1.5, 0.1, 0.002), (0.95, 0.95, 0.95)))
    return solids
