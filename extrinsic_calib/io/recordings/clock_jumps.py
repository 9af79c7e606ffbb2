"""Finds where a sensor's clock jumped, by comparing its stamps with the times of arrival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import SECOND, STILL_GAP
from extrinsic_calib.model.observation import Observation

_LEAST_JUMP = 0.25  # seconds; a smaller step is not taken for a jump
_LONGEST_STALL = 5.0  # seconds for which a recorder may stall
_SAME_JUMP = 0.06  # seconds; jumps whose sizes differ by less are those of one shared clock
_JUMP_MADS = 8  # a jump must exceed this many times the summed median absolute deviations of its two sides
_FEWEST_PER_SIDE, _MOST_PER_SIDE = 4, 100  # measurements on each side that measure a jump


@dataclass(frozen=True)
class Jump:
    """A step in a sensor's clock."""

    received: int  # of the first measurement after it
    size: int  # by which the stamps leapt forward, in nanoseconds


def find_jumps(stamps: Sequence[int], received: Sequence[int]) -> list[Jump]:
    """The steps in stamp less time of arrival, for measurements in order of arrival.

    A step is the difference between the medians on its two sides. Still views have none, since their stamps
    need not follow any clock.
    """
    stamp, arrival = np.array(stamps, np.int64), np.array(received, np.int64)
    if len(stamp) < 2 * _FEWEST_PER_SIDE or np.median(np.abs(np.diff(stamp))) > STILL_GAP * SECOND:
        return []
    lead = (stamp - stamp[0] - (arrival - arrival[0])) / SECOND
    steps = np.diff(lead)
    # A recorder that stalls also makes stamps fall behind, but they never run backwards for it.
    leapt = (
        (steps > _LEAST_JUMP) | (steps < -_LONGEST_STALL) | ((steps < -_LEAST_JUMP) & (np.diff(stamp) <= 0))
    )
    borders = [0, *(np.flatnonzero(leapt) + 1), len(stamp)]
    runs = [(a, b) for a, b in pairwise(borders) if b - a >= _FEWEST_PER_SIDE]
    jumps = []
    for (a, b), (c, d) in pairwise(runs):
        before, after = lead[max(a, b - _MOST_PER_SIDE) : b], lead[c : min(d, c + _MOST_PER_SIDE)]
        size = float(np.median(after) - np.median(before))
        if abs(size) > max(
            _LEAST_JUMP, _JUMP_MADS * (_median_absolute_deviation(before) + _median_absolute_deviation(after))
        ):
            jumps.append(Jump(int(arrival[c]), round(size * SECOND)))
    return jumps


def without_jumps(observations: Sequence[Observation]) -> tuple[list[Observation], list[str]]:
    """With each sensor's stamps kept on the clock that it started with, and notes that say so."""
    series: dict[str, list[Observation]] = {}
    for each in observations:
        series.setdefault(each.frame, []).append(each)
    jumps = _agreed(
        {f: find_jumps([o.stamp for o in seen], [o.received for o in seen]) for f, seen in series.items()}
    )
    mended = [
        replace(
            each, stamp=each.stamp - sum(j.size for j in jumps[each.frame] if j.received <= each.received)
        )
        if jumps[each.frame]
        else each
        for each in observations
    ]
    notes = [
        f"{frame}: {describe_jumps(found, observations[0].received)} That is taken out; its clock offset is "
        "that of before."
        for frame, found in sorted(jumps.items())
        if found
    ]
    return mended, notes


def describe_jumps(jumps: Sequence[Jump], origin: int) -> str:
    size, when = jumps[0].size / SECOND, (jumps[0].received - origin) / SECOND
    again = f", and {len(jumps) - 1} more times" * (len(jumps) > 1)
    return (
        f"its stamps jump {'forward' if size > 0 else 'back'} by {abs(size):.2f} s after {when:.1f} s{again}."
    )


def _agreed(jumps: Mapping[str, list[Jump]]) -> dict[str, list[Jump]]:
    """Sensors that share a clock jump alike. Taking one size for all keeps them exactly in step."""
    every = [jump for found in jumps.values() for jump in found]

    def common(jump: Jump) -> Jump:
        sizes = sorted(
            each.size
            for each in every
            if abs(each.size - jump.size) < _SAME_JUMP * SECOND
            and abs(each.received - jump.received) < _LONGEST_STALL * SECOND
        )
        return replace(jump, size=sizes[len(sizes) // 2])

    return {frame: [common(each) for each in found] for frame, found in jumps.items()}


def _median_absolute_deviation(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))
