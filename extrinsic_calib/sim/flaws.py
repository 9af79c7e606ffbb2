"""Gives simulated sensors the errors that real ones have."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from extrinsic_calib.estimation.camera_errors import lens_sigmas
from extrinsic_calib.geometry.lens_errors import with_errors
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar, SimulatedSensor

Kind = TypeVar("Kind", bound=SimulatedSensor)
_DEFAULTS = Settings()
_BEAM_BIAS, _BEAM_DROOP_DEG = 0.008, 0.04  # one sigma, of each beam
_DARK_BIAS, _SCALE = 0.01, 5e-4
_GLOBAL_SHUTTERS = 0.25  # of all cameras


def flawed(sensor: Kind, rng: np.random.Generator, size: float = 1.0) -> Kind:
    """With errors drawn from `size` times the default tolerances."""
    if isinstance(sensor, SimulatedCamera):
        errors = rng.normal(0, lens_sigmas(sensor.camera, size * _DEFAULTS.focal_tolerance))
        readout = rng.normal(0, size * _DEFAULTS.readout_tolerance) * (rng.random() > _GLOBAL_SHUTTERS)
        readout = float(np.clip(readout, -1 / sensor.rate, 1 / sensor.rate))
        return replace(sensor, actual=with_errors(sensor.camera, errors), readout=readout)
    assert isinstance(sensor, SimulatedLidar)
    bias, scale, dark = rng.normal(
        0, size * np.array([_DEFAULTS.range_tolerance, _SCALE, _DARK_BIAS])
    ).tolist()
    beams = len(sensor.elevations_deg) * (len(sensor.elevations_deg) > 1 and not sensor.rosette)
    return replace(
        sensor,
        bias=bias - dark / 2,  # the tolerance is that of a grey surface
        scale=scale,
        dark_bias=dark,
        droop_deg=rng.normal(0, size * _DEFAULTS.beam_tolerance_deg) * bool(beams),
        beam_biases=tuple(rng.normal(0, size * _BEAM_BIAS, beams).tolist()),
        beam_droops_deg=tuple(rng.normal(0, size * _BEAM_DROOP_DEG, beams).tolist()),
    )


def with_flaws(scenario: Scenario, rng: np.random.Generator, size: float = 1.0) -> Scenario:
    return replace(scenario, sensors=[flawed(each, rng, size) for each in scenario.sensors])
