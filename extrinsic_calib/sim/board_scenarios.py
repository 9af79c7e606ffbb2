"""A checkerboard that is shown to a rig, and a rig that is carried before a checkerboard."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.perception.checkerboard.artwork import artwork
from extrinsic_calib.sim.scenarios import LENS, Scenario, at, near, workshop
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar, SimulatedRangeFinder, SimulatedSensor
from extrinsic_calib.sim.world import Box, Course, Cylinder, Print, Room, Scene, Solid, Sphere

PATTERN = Pattern(9, 6, 0.08)
BOARD_SETTINGS = {"board": "9x6", "square": 0.08}
PACE, REST = 2.0, 0.8  # seconds from one pose to the next, and of those, at rest


def tour(poses: Sequence[Pose], rest: float = REST) -> Course:
    """Rests at each pose in turn, each time going on to the nearest that is left."""
    every = Poses.joined([Poses.of(pose) for pose in poses])
    order, left = [0], list(range(1, len(poses)))
    while left:
        order.append(left.pop(int(norm(every[order[-1]].change_to(every[left])).argmin())))
    stops = every[[*order, order[-1]]]
    legs = stops[:-1].change_to(stops[1:])

    def course(times: Array) -> Poses:
        index = np.clip(times // PACE, 0, len(poses) - 1).astype(int)
        share = np.clip((times - index * PACE - rest) / (PACE - rest), 0, 1)[:, None]
        return stops[index].moved(legs[index] * share**3 * (10 - 15 * share + 6 * share**2))

    return course


def snapshots(sensors: Sequence[SimulatedSensor]) -> list[SimulatedSensor]:
    """The same sensors, taking one frame in the middle of each rest."""
    return [replace(each, rate=1 / PACE, phase=REST / 2) for each in sensors]


def printed(pattern: Pattern, pose: Pose, margin: float = 0.06) -> Print:
    half = pattern.half + margin
    return Print(
        pose, (half[0], half[1], 0.002), (0.95, 0.95, 0.95), dots=artwork(pattern), pattern_half=pattern.half
    )


def held_poses(
    rng: np.random.Generator, count: int, tilts: Sequence[float] = (40, 35, 35), heights: float = 0.1
) -> list[Pose]:
    """Ahead of the rig. `tilts` bound the board's roll, lean and turn, in degrees."""
    poses = []
    for x in rng.uniform(1.8, 3.2, count):
        spot = x, x * rng.uniform(-0.25, 0.25), 1.3 + rng.uniform(-heights, heights)
        roll, lean, turn = rng.uniform(-1, 1, 3) * tilts
        poses.append(at(spot[0], spot[1], spot[2], roll, lean, turn) @ T_LINK_OPTICAL)
    return poses


def held_board(
    sensors: Sequence[SimulatedSensor], poses: Sequence[Pose], pattern: Pattern = PATTERN, rest: float = REST
) -> Scenario:
    """With whoever holds it standing behind."""
    course = tour(poses, rest)

    def on_the_floor(times: Array) -> Array:
        return np.asarray(course(times).translation * (1, 1, 0))

    solids = [
        *workshop(np.random.default_rng(0)),
        replace(
            printed(pattern, Pose()), path=lambda t: course(t).translation, turn=lambda t: course(t).rotation
        ),
        Cylinder(at(0.6, 0, 0.75), (0.19, 0.19, 0.75), (0.45, 0.25, 0.15), 0.2, path=on_the_floor),
        Sphere(at(0.6, 0, 1.6), (0.11, 0.11, 0.11), (0.45, 0.55, 0.75), path=on_the_floor),
    ]
    return Scenario(Scene(solids), sensors, PACE * len(poses) - PACE + REST)


def board_in_a_workshop(seed: int = 0, seconds: float = 24.0) -> Scenario:
    """A camera whose stamps are late, an upside-down LiDAR and a range finder."""
    rng = np.random.default_rng(seed)
    mount = near(at(0.1, 0.2, 1.2), rng) @ T_LINK_OPTICAL
    sensors = [
        SimulatedLidar(name="lidar", pose=near(at(0, 0, 1.4, roll=180, yaw=40), rng)),
        SimulatedCamera(name="camera", pose=mount, camera=LENS, rate=5, phase=0.03, lag=0.025),
        SimulatedRangeFinder(name="laser", pose=near(at(0.2, -0.1, 1.3, yaw=-30), rng), phase=0.01),
    ]
    return held_board(sensors, held_poses(rng, round(seconds / PACE) + 1))


def office(board: Pose, pattern: Pattern = PATTERN) -> list[Solid]:
    """The board hangs at about the origin, on the wall that x points into."""
    return [
        Room(at(-2.2, 0.2, 0.05), (2.25, 2.0, 1.4), (0.62, 0.66, 0.68), 0.08),
        Box(at(-4.0, -1.2, -0.5, yaw=20), (0.25, 0.4, 0.85), (0.2, 0.3, 0.45), 0.4),
        Cylinder(at(-3.8, 1.3, -0.4), (0.2, 0.2, 0.95), (0.3, 0.5, 0.3), 0.4),
        printed(pattern, board @ T_LINK_OPTICAL),
    ]


def aimed_poses(rng: np.random.Generator, count: int, tilts: Sequence[float] = (30, 25, 35)) -> list[Pose]:
    """Of a rig that faces the origin. `tilts` bound its roll, pitch and yaw, in degrees."""
    poses = []
    for _ in range(count):
        roll, pitch, yaw = rng.uniform(-1, 1, 3) * tilts
        poses.append(
            at(0, 0, 0, 0, pitch, yaw) @ at(-rng.uniform(1.5, 2.1), 0, 0, roll, 0, rng.uniform(-6, 6))
        )
    return poses


def carried_rig(
    sensors: Sequence[SimulatedSensor], poses: Sequence[Pose], solids: Sequence[Solid], rest: float = REST
) -> Scenario:
    return Scenario(Scene(solids, tour(poses, rest)), sensors, PACE * len(poses) - PACE + REST)


def waved_before_a_board(
    sensors: Sequence[SimulatedSensor], rng: np.random.Generator, seconds: float = 30
) -> Scenario:
    """The rig turns about all axes without a rest, and the board wanders all over its view."""
    rates, phases = rng.uniform(0.9, 2.2, 6), rng.uniform(0, 2 * np.pi, 6)

    def course(instants: Array) -> Poses:
        waves = np.sin(np.outer(instants, rates) + phases) * (0.2, 0.5, 0.2, 0.4, 0.3, 0.4)
        turns = Poses.from_change(waves * np.repeat([0, 1], 3))
        return Poses(turns.rotation, turns.apply((waves[:, :3] - (1.4, 0, 0))[:, None])[:, 0])

    return Scenario(Scene(office(at(0, 0, 0)), course), sensors, seconds)


def rig_in_an_office(seed: int = 0, seconds: float = 24.0) -> Scenario:
    """A camera and a range finder back to back, and a board that does not hang quite straight."""
    rng = np.random.default_rng(seed)
    sensors = [
        SimulatedCamera(name="camera", pose=near(at(0.1, 0, 0), rng) @ T_LINK_OPTICAL, camera=LENS, rate=5),
        SimulatedRangeFinder(name="laser", pose=near(at(-0.1, 0, 0.1, yaw=180), rng), span_deg=180, lag=0.02),
    ]
    crooked = at(0, 0, 0, *rng.uniform(-2, 2, 3))
    return carried_rig(sensors, aimed_poses(rng, round(seconds / PACE) + 1), office(crooked))
