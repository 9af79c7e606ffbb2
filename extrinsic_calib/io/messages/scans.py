"""Decodes LaserScan messages, whose headers often contradict themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_points
from extrinsic_calib.io.messages.clouds import NEAREST, farthest_of
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.model.measurement import Scan
from extrinsic_calib.model.sensor import Quirks

TURN = 2 * np.pi
_WIDEST = 1.1 * TURN  # radians; a wider sweep is in degrees
_SLACK = 1.5  # beams; drivers differ on whether angle_max is the last beam's, or the one after it
_FULL_TURN = 0.98 * TURN
_QUICKEST_TURN, _SLOWEST_TURN = 0.01, 1.0  # seconds
_OVERRUN = 1.5  # times scan_time that the beams may take
_FINER_UNIT = 10  # times range_max, beyond which most ranges are only if they are in another unit


@dataclass(frozen=True)
class Sweep:
    """A scan's header in radians and seconds. `stretched` is the step that its limits and count imply."""

    count: int
    first: float
    step: float
    stretched: float
    tick: float  # zero if the beams' times are not known
    is_in_degrees: bool
    is_retimed: bool

    @property
    def is_consistent(self) -> bool:
        apart = ((self.stretched - self.step) * (self.count - 1) + np.pi) % TURN - np.pi
        return bool(abs(apart) <= _SLACK * abs(self.step))

    @property
    def is_full_turn(self) -> bool:
        return abs(self.step) * self.count > _FULL_TURN


def sweep_of(message: Any) -> Sweep:
    count, gaps = len(message.ranges), max(len(message.ranges) - 1, 1)
    first, last, step = float(message.angle_min), float(message.angle_max), float(message.angle_increment)
    if not np.isfinite([first, step]).all():
        raise InputError("the scan's angles are not numbers")
    last = last if np.isfinite(last) else first
    # Some drivers convert only the limits, and some only the increment.
    limits_in_degrees = abs(last - first) > _WIDEST or abs(first) > 2 * _WIDEST
    if limits_in_degrees:
        first, last = np.radians([first, last]).tolist()
    step_in_degrees = abs(step) * gaps > 2 * _WIDEST
    step = (float(np.radians(step)) if step_in_degrees else step) or (last - first) / gaps
    if count > 1 and not step:
        raise InputError("the scan's angle_increment is zero, and so is the span between its limits")
    stretched = (last - first) / gaps or step
    tick = _tick(float(message.time_increment), float(message.scan_time), step, gaps)
    is_retimed = tick != message.time_increment and bool(np.isfinite(message.time_increment))
    return Sweep(count, first, step, stretched, tick, limits_in_degrees or step_in_degrees, is_retimed)


def ranges_of(message: Any) -> Array:
    """Of every beam; NaN where there was no return."""
    check_points(len(message.ranges))
    with np.errstate(invalid="ignore"):  # a signalling NaN
        ranges = np.asarray(message.ranges, np.float64)
    # Older drivers report no return as range_max itself, and some leave that at zero.
    farthest, given = farthest_of(ranges), message.range_max
    distinct = np.unique(ranges[np.isfinite(ranges)])
    if given > 0 and not np.mean(np.append(distinct, 0) > _FINER_UNIT * float(given)) > 0.5:
        farthest = min(farthest, given)
    return np.where((ranges >= max(NEAREST, message.range_min)) & (ranges < farthest), ranges, np.nan)


def decode_scan(message: Any, quirks: Quirks | None = None) -> Scan:
    ranges, sweep, quirks = ranges_of(message), sweep_of(message), quirks or Quirks()
    hits = turns = np.flatnonzero(np.isfinite(ranges))
    angles = sweep.first + hits * (sweep.stretched if quirks.by_limits else sweep.step)
    points = ranges[hits, None] * np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1)
    if quirks.reversed_from:
        turns = (round(quirks.reversed_from * sweep.count) - 1 - hits) % max(sweep.count, 1)
    intensities = np.asarray(message.intensities, np.float32)
    return Scan(
        stamp_of(message),
        points.astype(np.float32),
        turns * sweep.tick if sweep.tick else None,
        intensities[hits] if len(intensities) == len(ranges) else None,
    )


def _tick(given: float, period: float, step: float, gaps: int) -> float:
    """The time from beam to beam. One at which no mirror turns gives way to that which scan_time implies."""
    if not (given and np.isfinite(given)):
        return 0.0
    has_period = _QUICKEST_TURN < period <= _SLOWEST_TURN
    is_slow = abs(given) * gaps > _OVERRUN * (period if has_period else _SLOWEST_TURN)
    is_quick = has_period and abs(given) * TURN < _QUICKEST_TURN * abs(step)
    if not (is_slow or is_quick):
        return given
    return float(np.copysign(period * abs(step) / TURN, given)) if has_period else 0.0
