"""Finds where a sensor's clock jumped, by holding its stamps against the times of arrival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import SECOND, STILL_GAP
from extrinsic_calib.model.observation import Observation

_LEAST, _LONGEST_STALL, _TOGETHER = 0.25, 5.0, 0.06  # seconds
_FEWEST, _MOST = 4, 100  # frames on each side that measure a jump


@dataclass(frozen=True)
class Jump:
    received: int  # of the first frame after it
    size: int  # by which the stamps leapt forward, in nanoseconds


def find_jumps(stamps: Sequence[int], received: Sequence[int]) -> list[Jump]:
    """Frames are in order of arrival. Snapshots have none: their stamps need not follow any clock."""
    stamp, arrival = np.array(stamps, np.int64), np.array(received, np.int64)
    if len(stamp) < 2 * _FEWEST or np.median(np.abs(np.diff(stamp))) > STILL_GAP * SECOND:
        return []
    lead = (stamp - stamp[0] - (arrival - arrival[0])) / SECOND
    steps = np.diff(lead)
    # A recorder that stalls also makes stamps fall behind, but they never run backwards for it.
    leapt = (steps > _LEAST) | (steps < -_LONGEST_STALL) | ((steps < -_LEAST) & (np.diff(stamp) <= 0))
    borders = [0, *(np.flatnonzero(leapt) + 1), len(stamp)]
    runs = [(a, b) for a, b in pairwise(borders) if b - a >= _FEWEST]
    jumps = []
    for (a, b), (c, d) in pairwise(runs):
        before, after = lead[max(a, b - _MOST) : b], lead[c : min(d, c + _MOST)]
        size = float(np.median(after) - np.median(before))
        if abs(size) > max(_LEAST, 8 * (_spread(before) + _spread(after))):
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
        f"{frame}: {about_jumps(found, observations[0].received)} That is taken out; its clock offset is "
        "that of before."
        for frame, found in sorted(jumps.items())
        if found
    ]
    return mended, notes


def about_jumps(jumps: Sequence[Jump], origin: int) -> str:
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
            if abs(each.size - jump.size) < _TOGETHER * SECOND
            and abs(each.received - jump.received) < _LONGEST_STALL * SECOND
        )
        return replace(jump, size=sizes[len(sizes) // 2])

    return {frame: [common(each) for each in found] for frame, found in jumps.items()}


def _spread(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))
