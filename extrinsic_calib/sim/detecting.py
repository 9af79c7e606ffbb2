"""Runs a method's detectors on a scenario, with no bag in between."""

from collections.abc import Callable

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.measurements import SECOND
from extrinsic_calib.io.observations import Evidence, Observation
from extrinsic_calib.methods import method_for
from extrinsic_calib.settings import Settings
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera


def detect(
    scenario: Scenario,
    settings: Settings,
    rng: np.random.Generator,
    made_up: Callable[[SimulatedCamera, float], Array] | None = None,
) -> Evidence:
    """`made_up` gives a camera's table at a time, which saves rendering its images."""
    evidence = Evidence(settings.method, {each.sensor.frame: each.sensor for each in scenario.sensors})
    for sensor in scenario.sensors:
        detector = method_for(settings).detectors[sensor.sensor.kind](sensor.sensor, settings)
        for time in sensor.times(scenario.seconds):
            found: Array | None
            if made_up and isinstance(sensor, SimulatedCamera):
                stamp, found = sensor.stamp(time, rng), made_up(sensor, time)
            else:
                measurement = sensor.capture(scenario.scene, time, rng)
                stamp, found = measurement.stamp, detector.detect(measurement)
            if found is not None:
                received = EPOCH + round(time * SECOND)
                evidence.observations.append(Observation(sensor.sensor.frame, stamp, received, found))
    return evidence
