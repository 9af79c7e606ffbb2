"""Ready-made places, rigs and motions. The world's origin is on the floor, under the rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar, SimulatedSensor
from extrinsic_calib.sim.world import Box, Colour, Cylinder, Path, Room, Scene, Solid, Sphere

RADIUS = 0.25
LENS = Camera(800, 500, 540.0, 540.0, 403.2, 246.7, "plumb_bob", (-0.14, 0.05, 4e-4, -3e-4, 0.0))


@dataclass(frozen=True, eq=False)
class Scenario:
    """The first sensor is the reference. `on_tf` has the poses in it that the robot's own TF claims."""

    scene: Scene
    sensors: Sequence[SimulatedSensor]
    seconds: float
    on_tf: Mapping[str, Pose] = field(default_factory=dict)

    @property
    def given(self) -> FrameTree:
        return FrameTree({f: Link(self.sensors[0].sensor.frame, f, pose) for f, pose in self.on_tf.items()})

    @property
    def truth(self) -> Calibration:
        first = self.sensors[0]
        results = {
            each.sensor.frame: SensorResult(
                "good", first.pose.inverse() @ each.pose, None, first.lag - each.lag
            )
            for each in self.sensors
        }
        return Calibration(first.sensor.frame, results)


def at(x: float, y: float, z: float, roll: float = 0, pitch: float = 0, yaw: float = 0) -> Pose:
    """Metres and degrees."""
    return Pose.from_rpy([x, y, z], np.radians([roll, pitch, yaw]))


def near(pose: Pose, rng: np.random.Generator) -> Pose:
    """As a real bracket would hold it."""
    return pose.moved(rng.uniform(-1, 1, 6) * np.repeat([0.04, 0.05], 3))


def workshop(rng: np.random.Generator) -> list[Solid]:
    solids: list[Solid] = [
        Room(at(2.5, 0, 1.5), (6.0, 4.5, 1.9), (0.58, 0.62, 0.64), 0.14),
        Box(at(2.5, 0, -0.2), (6.0, 4.5, 0.2), (0.33, 0.36, 0.38), 0.25),
        *(Cylinder(at(x, y, 1.7), (0.2, 0.2, 1.7), (0.7, 0.7, 0.7)) for x, y in ((6.8, 2.2), (6.5, -2.9))),
    ]
    for x, y in ((7.8, -1.5), (7.9, 0.6), (7.7, 3.3), (4.5, 3.9), (4.0, -3.9), (-2.8, 1.0), (0.5, 3.9)):
        half, colour = rng.uniform([0.25, 0.4, 0.4], [0.4, 0.7, 1.1]), rng.uniform(0.15, 0.6, 3)
        pose = at(x, y, half[2], yaw=rng.uniform(-30, 30))
        solids.append(Box(pose, (half[0], half[1], half[2]), (colour[0], colour[1], colour[2]), 0.45))
    return solids


def ball(path: Path, radius: float = RADIUS, colour: Colour = (0.9, 0.92, 0.92), gloss: float = 0) -> Solid:
    return Sphere(Pose(), (radius, radius, radius), colour, gloss=gloss, path=path)


def carrier(path: Path, radius: float = RADIUS) -> list[Solid]:
    """A person behind the ball, with a hand on each side of it."""

    def on_the_floor(times: Array) -> Array:
        return np.asarray(path(times) * (1, 1, 0))

    skin, behind = (0.45, 0.55, 0.75), radius + 0.35
    return [
        Cylinder(at(behind, 0, 0.75), (0.19, 0.19, 0.75), (0.45, 0.25, 0.15), 0.2, path=on_the_floor),
        Sphere(at(behind, 0, 1.6), (0.11, 0.11, 0.11), skin, path=on_the_floor),
        *(
            Cylinder(at(0.2, side * (radius + 0.02), -0.04, pitch=90), (0.04, 0.04, 0.27), skin, path=path)
            for side in (-1, 1)
        ),
    ]


def wander(rng: np.random.Generator, pace: float = 1.0) -> Path:
    """Two to five metres ahead, at about 0.8 m/s."""
    a, b, c = rng.uniform(0, 2 * np.pi, 3)

    def path(times: Array) -> Array:
        t = pace * times
        x = 3.5 + 1.4 * np.sin(0.45 * t + a)
        return np.stack([x, 0.3 * x * np.sin(0.8 * t + b), 1.25 + 0.13 * x * np.sin(1.25 * t + c)], 1)

    return path


def ball_in_a_workshop(seed: int = 0, seconds: float = 10.0) -> Scenario:
    """An upside-down LiDAR, a camera whose stamps are late, a hand-held ball and a decoy."""
    rng = np.random.default_rng(seed)
    path = wander(rng)
    decoy = Sphere(at(6.0, -1.8, RADIUS), (RADIUS,) * 3, (0.7, 0.45, 0.1))
    solids = [*workshop(rng), decoy, ball(path, colour=(0.2, 0.5, 0.98), gloss=0.4), *carrier(path)]
    mount = near(at(0.15, 0.25, 1.15), rng) @ T_LINK_OPTICAL
    sensors = [
        SimulatedLidar(name="lidar", pose=near(at(0, 0, 1.3, roll=180, yaw=40), rng)),
        SimulatedCamera(name="camera", pose=mount, camera=LENS, phase=0.03, lag=0.025),
    ]
    return Scenario(Scene(solids), sensors, seconds)
