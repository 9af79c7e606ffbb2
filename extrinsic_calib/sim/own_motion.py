"""Wheel odometry and an IMU, on a rig that moves."""

from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import log
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import InertialReading, WheelPose
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.sensors import SimulatedSensor
from extrinsic_calib.sim.world import Scene

_GRAVITY = np.array([0, 0, -9.81])
_STEP = 0.02  # seconds, of the finite differences


@dataclass(eq=False, kw_only=True)
class SimulatedWheels(SimulatedSensor):
    """Its multipliers are those that the driver lacks. It must be captured in order, from time zero.

    While it `spins`, from one time to another, its left wheel turns twice as far as the ground passes.
    """

    rate: float = 30.0
    track: float = 0.4  # as the driver has it
    radius_multipliers: tuple[float, float] = (1.0, 1.0)  # left and right
    separation_multiplier: float = 1.0
    noise: float = 0.002  # metres for each root metre that a wheel rolls
    spins: tuple[float, float] = (0.0, 0.0)
    _position: complex = field(default=0j, init=False, repr=False)
    _heading: float = field(default=0.0, init=False, repr=False)

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.name, "odometry", "/odom")

    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> WheelPose:
        assert scene.rig is not None
        if time <= self.phase:
            self._position, self._heading = 0j, 0.0
        poses = scene.rig(np.array([time - 1 / self.rate, time])) @ Poses.of(self.pose)
        x, y, *_, turn = (poses[:1].inverse() @ poses[1:]).as_change()[0]
        step = complex(x, y) * np.exp(-0.5j * turn)
        rolled = step.real + np.array([-0.5, 0.5]) * self.track * self.separation_multiplier * turn
        rolled += rng.normal(0, self.noise * np.sqrt(np.abs(rolled)))
        rolled[0] *= 1 + (self.spins[0] < time < self.spins[1])
        left, right = rolled / self.radius_multipliers
        turn = (right - left) / self.track
        self._position += complex((left + right) / 2, step.imag) * np.exp(1j * (self._heading + turn / 2))
        self._heading += turn
        return WheelPose(self.stamp(time, rng), (self._position.real, self._position.imag, self._heading))


@dataclass(eq=False, kw_only=True)
class SimulatedImu(SimulatedSensor):
    """Pairs are of the gyroscope and the accelerometer. `unit` is that of its accelerations, in m/s²."""

    rate: float = 100.0
    densities: tuple[float, float] = (2e-4, 2e-3)  # of the noise, for each root hertz
    biases: Array = field(default_factory=lambda: np.zeros((2, 3)))
    scales: tuple[float, float] = (1.0, 1.0)
    unit: float = 1.0

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.name, "imu", f"/{self.name}/data")

    def capture(self, scene: Scene, time: float, rng: np.random.Generator) -> InertialReading:
        assert scene.rig is not None
        poses = scene.rig(time + _STEP * np.array([-1, 0, 1])) @ Poses.of(self.pose)
        rate = log(poses.rotation[0].T @ poses.rotation[2]) / (2 * _STEP)
        force = (np.array([1, -2, 1]) @ poses.translation / _STEP**2 - _GRAVITY) @ poses.rotation[1]
        noise = rng.normal(size=(2, 3)) * np.sqrt(self.rate) * np.array(self.densities)[:, None]
        rate, force = np.array([rate, force]) * np.array(self.scales)[:, None] + self.biases + noise
        return InertialReading(self.stamp(time, rng), force / self.unit, rate)
