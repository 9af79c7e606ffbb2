"""Puts every sensor's frames on one time axis, and tells still views from continuous recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import SECOND, STILL_GAP
from extrinsic_calib.model.observation import Observation

_OTHER_CLOCK = 0.9  # seconds; stamps that are off by more are first aligned by time of arrival


@dataclass(frozen=True, eq=False)
class Timeline:
    """`times` are seconds near zero, by sensor. For still views they are the view's number.

    `shifts` were added to the stamps of sensors on another clock. `periods` are infinite for
    sensors that take snapshots.
    """

    times: dict[str, Array]
    shifts: dict[str, float]
    periods: dict[str, float]

    @property
    def is_still(self) -> bool:
        return all(np.isinf(period) for period in self.periods.values())


class Pacer:
    """Lets a detector pass over frames that come too soon after the last one that it used."""

    def __init__(self) -> None:
        self._stamp: int | None = None

    @property
    def is_fresh(self) -> bool:
        return self._stamp is None

    def admit(self, stamp: int, least: float) -> float | None:
        """Seconds since that frame, or None if too few. Infinite at the start, and after a jump back."""
        gap = np.inf if self._stamp is None or stamp < self._stamp else (stamp - self._stamp) / SECOND
        if gap < least:
            return None
        self._stamp = stamp
        return gap


def timeline(observations: Mapping[str, Sequence[Observation]], reference: str) -> Timeline:
    """Each sensor's observations are in order of stamp; none is empty."""
    if not observations:
        return Timeline({}, {}, {})
    if reference not in observations:  # it saw nothing, so another sensor lends its clock
        reference = next(iter(observations))
    origin = observations[reference][0].stamp
    stamps = {frame: [each.stamp for each in series] for frame, series in observations.items()}
    times, shifts = {}, {}
    for frame in observations:
        apart = _clocks_apart(observations[frame], observations[reference])
        same_stamps = 2 * len(set(stamps[frame]) & set(stamps[reference])) > len(stamps[frame])
        # A slow detector's observations arrive late, as if from another clock; but they span the same stamps.
        same_span = all(
            abs(stamps[frame][end] - stamps[reference][end]) < _OTHER_CLOCK * SECOND for end in (0, -1)
        )
        shift = apart if abs(apart) > _OTHER_CLOCK * SECOND and not (same_stamps or same_span) else 0
        times[frame] = np.array([(stamp + shift - origin) / SECOND for stamp in stamps[frame]])
        shifts[frame] = shift / SECOND
    line = Timeline(times, shifts, {frame: _period(series) for frame, series in times.items()})
    return Timeline(_view_numbers(times), shifts, line.periods) if line.is_still else line


def _clocks_apart(own: Sequence[Observation], reference: Sequence[Observation]) -> int:
    """Compares frames that arrived together, so a bag played slowly or in a loop does not mislead."""
    others = sorted(reference, key=lambda each: each.received)
    arrivals = np.array([each.received for each in others])
    middles = arrivals[:-1] + np.diff(arrivals) // 2
    nearest = np.searchsorted(middles, [each.received for each in own])
    gaps = sorted(
        (each.received - each.stamp) - (others[index].received - others[index].stamp)
        for each, index in zip(own, nearest, strict=True)
    )
    return int(gaps[len(gaps) // 2])


def _period(times: Array) -> float:
    """Infinite if most frames come alone, or in bursts too short to follow a motion."""
    bursts = np.split(times, np.flatnonzero(np.diff(times) > STILL_GAP) + 1)
    in_long_bursts = sum(len(burst) for burst in bursts if burst[-1] - burst[0] > STILL_GAP)
    return float(np.median(np.diff(times))) if 2 * in_long_bursts > len(times) else np.inf


def _view_numbers(times: Mapping[str, Array]) -> dict[str, Array]:
    gaps = np.concatenate([np.diff(series) for series in times.values()])
    pause = np.min(gaps[gaps > STILL_GAP], initial=np.inf) / 2
    merged = np.sort(np.concatenate(list(times.values())))
    starts = merged[1:][np.diff(merged) >= pause]
    return {f: np.searchsorted(starts, series, "right").astype(float) for f, series in times.items()}


def spanning(starts: Array, ends: Array, times: Array) -> tuple[Array, Array]:
    """Every pair of a time and an interval [start, end) that holds it, as two arrays of indices."""
    order = np.argsort(starts, kind="stable")
    longest = np.max(ends - starts, initial=0.0)
    low = np.searchsorted(starts[order], times - longest - 1e-9)
    counts = np.searchsorted(starts[order], times, "right") - low
    time = np.repeat(np.arange(len(times)), counts)
    interval = order[np.arange(counts.sum()) + np.repeat(low - np.cumsum(counts) + counts, counts)]
    inside = times[time] < ends[interval]
    return time[inside], interval[inside]


def nearest_within(times: Array, instants: Array, reach: float) -> tuple[Array, Array]:
    """Which instants have one of the times within reach, and the nearest's index; of equals, the first."""
    if not len(times):
        return np.zeros(0, int), np.zeros(0, int)
    distinct, firsts = np.unique(times, return_index=True)
    nearest = firsts[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, instants)]
    near = np.flatnonzero(np.abs(instants - times[nearest]) <= reach)
    return near, nearest[near]
