"""A range sensor's error model, which all methods share.

A range reads `(1 + range_scale) true + range_bias`. Each beam of a LiDAR also has an offset of its own, in
range and in elevation. What those offsets have in common from one beam to the next does not average out, and
looks like a change of pose; it is estimated here, as the first few Legendre polynomials of the elevation.
The rest acts as noise, which the fit measures.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.geometry.vectors import Array, norm, unit, upwards
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_ORDER = 3
_NARROWEST = 0.3  # of the sine of the elevation, over which the polynomials are spread
# Offsets of 8 mm and 0.04° on each of 16 beams leave a quarter of that in each polynomial. These are in units
# of the range tolerance and of the beam tolerance. The tolerance itself is that of the mean.
_RANGE_SHARE, _ELEVATION_SHARE = 0.25, 0.33
# The scale's sigma, per metre of range tolerance. A clock times a LiDAR; a depth camera has a baseline.
_SCALE_BY_TIME, _SCALE_BY_TRIANGULATION = 0.05, 1.0

_GREATEST_BIAS, _GREATEST_SCALE = 0.2, 0.15  # metres and a share, that a working sensor could have
_GREATEST_TOLERANCES = 5  # of the bias, for a user who has allowed for more


@dataclass(frozen=True, eq=False)
class RangeErrors:
    """The unknown errors of the range sensor `frame`. `span` is of the sines of its beams' elevations."""

    frame: str
    span: tuple[float, float] | None = None  # None for a scanner or a depth camera
    triangulates: bool = False

    @classmethod
    def of(cls, sensor: Sensor, points: Array) -> "RangeErrors":
        """`points` [..., 3] are those that the fit will use, or a sample of them."""
        if sensor.kind != "lidar" or sensor.depth or not points.size:
            return cls(sensor.frame, None, sensor.depth is not None)
        sines = unit(points)[..., 2]
        middle, half = (sines.max() + sines.min()) / 2, max(np.ptp(sines), _NARROWEST) / 2
        return cls(sensor.frame, (float(middle - half), float(middle + half)))

    @cached_property
    def keys(self) -> list[Key]:
        names = ["range_bias", "range_scale"]
        if self.span:
            names += [f"beam_range_{order}" for order in range(1, _ORDER + 1)]
            names += [f"beam_elevation_{order}" for order in range(_ORDER + 1)]
        return [(name, self.frame) for name in names]

    def priors(self, settings: Settings) -> dict[Key, Prior]:
        """For every key. One with a sigma of zero is not to be estimated."""
        metres, radians = settings.range_tolerance, float(np.radians(settings.beam_tolerance_deg))
        scale = _SCALE_BY_TRIANGULATION if self.triangulates else _SCALE_BY_TIME
        ranges, elevations = ("beam_range", self.frame), ("beam_elevation", self.frame)
        priors = [
            Prior(metres, 0.0, self.keys[0]),
            Prior(scale * metres, 0.0, self.keys[1]),
            *[Prior(_RANGE_SHARE * metres, 0.0, ranges)] * _ORDER,
            Prior(radians, 0.0, elevations),
            *[Prior(_ELEVATION_SHARE * radians, 0.0, elevations)] * _ORDER,
        ]
        return dict(zip(self.keys, priors, strict=False))

    def values(self, state: State) -> Array:
        return np.array([state.scalars[key] for key in self.keys])

    def effects(self, points: Array) -> Array:
        """[..., 3, key]: a point is measured at its true place plus this times the errors."""
        rays, ranges = unit(points), norm(points)[..., None]
        along = [np.ones_like(ranges), ranges]
        if self.span is None:
            return np.asarray(rays[..., None] * np.concatenate(along, -1)[..., None, :])
        across = np.interp(rays[..., 2], self.span, (-1.0, 1.0))
        waves = np.polynomial.legendre.legvander(across, _ORDER) * np.sqrt(2 * np.arange(_ORDER + 1) + 1)
        raised = upwards(points) * ranges
        of_ranges = rays[..., None] * np.concatenate([*along, waves[..., 1:]], -1)[..., None, :]
        return np.concatenate([of_ranges, raised[..., None] * waves[..., None, :]], -1)

    def by_errors(self, jacobian: Array) -> dict[Key, Array]:
        """A Jacobian [..., key] by key."""
        return dict(zip(self.keys, np.moveaxis(jacobian, -1, 0), strict=True))

    def impossible(self, fit: Estimate, settings: Settings) -> str:
        """A sentence if the fit needs errors that no sensor has, so that it has fitted the wrong thing."""
        bias, scale = (abs(fit.posterior.scalars[key]) for key in self.keys[:2])
        if (
            bias < max(_GREATEST_BIAS, _GREATEST_TOLERANCES * settings.range_tolerance)
            and scale < _GREATEST_SCALE
        ):
            return ""
        return (
            f"The fit has failed: it needs the ranges of {self.frame} to be impossibly far off. "
            "Check their unit, the target's size, that no sensor moved and that no files are mixed."
        )

    def reported(self, result: SensorResult, fit: Estimate) -> SensorResult:
        """The result with the posterior of the bias and the scale."""
        keys = [key for key in self.keys[:2] if key in fit.unknowns.scalars]
        return replace(
            result,
            corrections={key[0]: fit.state.scalars[key] for key in keys},
            correction_sigmas={key[0]: fit.sigma(key) for key in keys},
        )
