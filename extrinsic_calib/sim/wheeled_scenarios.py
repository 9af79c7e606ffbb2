"""A wheeled robot in the workshop. Its base_link is on the floor, midway between its wheels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.sim.own_motion import SimulatedImu, SimulatedWheels
from extrinsic_calib.sim.scenarios import Scenario, at, workshop
from extrinsic_calib.sim.sensors import SimulatedRangeFinder, SimulatedSensor
from extrinsic_calib.sim.world import Scene

Driving = Callable[[Array], tuple[Array, Array]]
"""The velocity in the robot's frame, as a complex number, and the rate of turn, at some times."""

_MIDDLE = 2.5  # metres along x, of the workshop's free floor


def figure_of_eight(times: Array) -> tuple[Array, Array]:
    """Of 16 s, and slowing almost to a turn on the spot in each loop."""
    phase = 2 * np.pi * times / 16
    return 0.36 + 0.3 * np.cos(2 * phase), 0.94 * np.sin(phase) + 0.25 * np.sin(5 * phase)


def to_and_fro(times: Array) -> tuple[Array, Array]:
    return 0.6 * np.sin(0.5 * times), 0 * times


def on_the_spot(times: Array) -> tuple[Array, Array]:
    return 0 * times, 0.8 * np.sin(0.5 * times)


def crabbing(times: Array) -> tuple[Array, Array]:
    """As on mecanum wheels."""
    speed, turning = figure_of_eight(times)
    return speed + 0.25j * np.sin(0.9 * times), turning


def scanner_at(pose: Pose, name: str = "laser", lag: float = 0.02) -> SimulatedRangeFinder:
    return SimulatedRangeFinder(name=name, pose=pose, rate=5.0, lag=lag, columns=361, noise=0.01)


def imu_at(pose: Pose, rng: np.random.Generator, size: float = 1.0) -> SimulatedImu:
    """A consumer part, with errors of `size` times the usual."""
    biases, (rates, forces) = rng.normal(size=(2, 3)) * [[0.01], [0.1]], 1 + rng.normal(0, 0.005 * size, 2)
    return SimulatedImu(name="imu", pose=pose, lag=-0.015, biases=size * biases, scales=(rates, forces))


def wheeled_robot(
    seed: int = 0,
    seconds: float = 32.0,
    sensors: Sequence[SimulatedSensor] = (),
    driving: Driving = figure_of_eight,
    size: float = 1.0,
) -> Scenario:
    """With a 2D scanner, unless it is given `sensors`. Its wheels' errors are `size` times the usual.

    TF is right about each sensor's height, and a scanner's tilt. On the other axes it is off by 3 cm and 2°.
    """
    rng, times = np.random.default_rng(seed), np.arange(-1, seconds + 1, 0.02)
    velocity, turning = driving(times)
    headings = cumulative_trapezoid(turning, times, initial=0) + rng.uniform(0, 2 * np.pi)
    places = cumulative_trapezoid(velocity * np.exp(1j * headings), times, initial=0)
    places += _MIDDLE - places.mean()
    path = CubicSpline(times, np.column_stack([places.real, places.imag, *[0 * times] * 3, headings]))
    left, right = 1 + size * (rng.normal(0, 0.01) + rng.normal(0, 0.002, 2))
    wheels = SimulatedWheels(
        name="base_link",
        pose=Pose(),
        radius_multipliers=(left, right),
        separation_multiplier=1 + size * rng.normal(0, 0.03),
    )
    scene = Scene(workshop(rng), lambda instants: Poses.from_change(path(instants)))
    scenario = Scenario(scene, [wheels, *(sensors or [scanner_at(at(0.25, -0.1, 0.3, yaw=30))])], seconds)
    taped = {}
    for each in scenario.sensors[1:]:
        error = rng.choice([-1, 1], 6) * np.array([0.03, 0.03, 0, *np.radians([2, 2, 2])])
        error[3:5] *= not isinstance(each, SimulatedRangeFinder)
        taped[each.sensor.frame] = each.pose.moved(error)
    return replace(scenario, on_tf=taped)
