"""An IMU's readings, integrated."""

from functools import lru_cache

import numpy as np

from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, norm, times
from extrinsic_calib.perception.odometry.batches import in_one_run
from extrinsic_calib.perception.odometry.trajectory import Trajectory

GRAVITY = 9.806  # metres a second squared
_IN_G = 0.5, 2.0  # the median size of readings that are in g; below that, gravity has been taken out
_IN_DEGREES, _BEYOND_A_BIAS = 15.0, 0.5  # times the trajectory's rates of turn, and radians a second
_LOST = 4.0  # periods between two readings, beyond which some were lost


class Integral:
    """The IMU's rotation, and the second integral of its specific force, in the frame that it starts with."""

    def __init__(self, instants: Array, forces: Array, rates: Array) -> None:
        from scipy.interpolate import CubicHermiteSpline  # slow to import, and most rigs have no IMU

        gaps = np.diff(instants)[:, None]
        self._instants, self._turns = instants, (rates[1:] + rates[:-1]) / 2 * gaps
        self._rotations, span = np.concatenate([np.eye(3)[None], exp(self._turns)]), 1
        while span < len(instants):  # a prefix product, by doubling
            self._rotations[span:] = self._rotations[:-span] @ self._rotations[span:]
            span *= 2
        turned, zero = times(self._rotations, forces), np.zeros((1, 3))
        speeds = np.cumsum(np.vstack([zero, (turned[1:] + turned[:-1]) / 2 * gaps]), 0)
        steps = speeds[:-1] * gaps + (2 * turned[:-1] + turned[1:]) / 6 * gaps**2
        self.position = CubicHermiteSpline(instants, np.cumsum(np.vstack([zero, steps]), 0), speeds)

    def rotation(self, instants: Array) -> Array:
        index = (np.searchsorted(self._instants, instants) - 1).clip(0, len(self._turns) - 1)
        share = (instants - self._instants[index]) / np.diff(self._instants)[index]
        return np.asarray(self._rotations[index] @ exp(share[..., None] * self._turns[index]))


class Readings:
    """In metres and radians, whatever they were given in. `remarks` say what was converted."""

    def __init__(self, instants: Array, forces: Array, rates: Array, trajectory: Trajectory) -> None:
        """`trajectory` is that of the same rig."""
        felt, seen = (np.quantile(norm(x), 0.9) for x in (rates, trajectory.twist(trajectory.instants)[:, 1]))
        self.instants, size = instants, np.median(norm(forces))
        is_in_g, is_in_degrees = _IN_G[0] < size < _IN_G[1], felt > max(_IN_DEGREES * seen, _BEYOND_A_BIAS)
        self.feels_gravity = bool(size > _IN_G[0])
        self._forces = forces * (GRAVITY if is_in_g else 1.0)
        self._rates = np.radians(rates) if is_in_degrees else rates
        self.remarks = (
            *["Its acceleration is in g, and is converted."] * bool(is_in_g),
            *["Its rates of turn are in degrees, and are converted."] * bool(is_in_degrees),
        )
        gaps = np.diff(self.instants)
        self._runs = np.cumsum(np.append(1, gaps > _LOST * np.median(np.append(gaps, 1))))
        self.integral = lru_cache(16)(self._integral)

    def covers(self, starts: Array, ends: Array) -> Array:
        return in_one_run(self.instants, self._runs, starts, ends)

    def _integral(self, errors: tuple[float, ...]) -> Integral:
        """`errors` are the gyroscope's bias, the accelerometer's, and the scale error of each."""
        rate_bias, force_bias, (rate_scale, force_scale) = errors[:3], errors[3:6], errors[6:]
        return Integral(
            self.instants,
            (self._forces - force_bias) / (1 + force_scale),
            (self._rates - rate_bias) / (1 + rate_scale),
        )
