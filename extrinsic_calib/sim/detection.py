"""Runs a method's detectors on a scenario, with no bag in between."""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera, SimulatedSensor


def detect(
    scenario: Scenario,
    settings: Settings,
    rng: np.random.Generator,
    made_up: Callable[[SimulatedCamera, float], Array] | None = None,
) -> ObservationSet:
    """`made_up` gives a camera's table at a time, which saves rendering its images."""
    seen = [
        each for sensor in scenario.sensors for each in _observe(scenario, sensor, settings, rng, made_up)
    ]
    return ObservationSet(
        settings.method, {each.sensor.frame: each.sensor for each in scenario.sensors}, seen
    )


def stream(scenario: Scenario, settings: Settings, rng: np.random.Generator) -> Iterator[Observation]:
    """In order of time, and holding none of them."""
    parts = (_observe(scenario, sensor, settings, rng, None) for sensor in scenario.sensors)
    return iter(heapq.merge(*parts, key=lambda each: each.received))


def _observe(
    scenario: Scenario,
    sensor: SimulatedSensor,
    settings: Settings,
    rng: np.random.Generator,
    made_up: Callable[[SimulatedCamera, float], Array] | None,
) -> Iterator[Observation]:
    detector = method_for(settings).detectors[sensor.sensor.kind](sensor.sensor, settings)
    for time in sensor.times(scenario.seconds):
        found: Array | None
        if made_up and isinstance(sensor, SimulatedCamera):
            stamp, found = sensor.stamp(time, rng), made_up(sensor, time)
        else:
            measurement = sensor.capture(scenario.scene, time, rng)
            stamp, found = measurement.stamp, detector.detect(measurement)
        if found is not None:
            yield Observation(sensor.sensor.frame, stamp, EPOCH + round(time * SECOND), found)
