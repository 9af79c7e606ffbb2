"""What a live stream's stamps do: they repeat when a bag loops, and they jump when a clock is set."""

import bisect
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.io.recordings.clock_jumps import find_jumps, without_jumps
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet

_COVERED = SECOND // 4  # a stamp this near one from before a jump back is a repeat
_START = 2 * SECOND  # after the first stamp; time that jumps back to here is a bag that starts again
_SAME_TABLE = 0.01  # how far two detections of one measurement may differ
_PACE = 1.25  # the most by which a stream in real time arrives faster or slower than its stamps advance
_BUNCHED = 0.25  # the share of the usual gap within which the observations of a backlog arrive
_RECENT, _LATEST = 40, 5  # observations of each sensor in which the alarm looks for a jump, and for a backlog


class Repeats:
    """Tells the repeats of a bag that is played again from new data. They must not count twice.

    A clock that is set back also returns to earlier stamps, but not to the very same measurements.
    """

    def __init__(self, observed: ObservationSet) -> None:
        """It keeps `latest` and `is_replayed` of the set up to date. The caller adds to the set."""
        self._observed, self.jumps = observed, 0
        self._earlier = {frame: self._so_far(frame) for frame in observed.sensors}

    def is_repeat(self, observation: Observation) -> bool:
        frame, stamp, observed = observation.frame, observation.stamp, self._observed
        if stamp == observed.latest.get(frame):
            return True
        if stamp < observed.latest.get(frame, stamp) - _COVERED:
            self._earlier[frame] = self._so_far(frame)
            self.jumps += 1
        observed.latest[frame] = stamp
        stamps, _ = self._earlier.get(frame, ([], {}))
        index = bisect.bisect_left(stamps, stamp - _COVERED)
        if index == len(stamps) or stamps[index] > stamp + _COVERED or stamp > stamps[-1]:
            return False
        is_at_start = stamp <= stamps[0] + _START
        if twin := self.twin(observation):
            observed.is_replayed |= is_at_start or _are_alike(twin, observation)
        return observed.is_replayed or is_at_start

    def twin(self, observation: Observation) -> Observation | None:
        """The one with the same stamp from before the last jump back, or from before the start."""
        return self._earlier.get(observation.frame, ([], {}))[1].get(observation.stamp)

    def _so_far(self, frame: str) -> tuple[list[int], dict[int, Observation]]:
        by_stamp = {each.stamp: each for each in self._observed.everything() if each.frame == frame}
        return sorted(by_stamp), by_stamp


class JumpAlarm:
    """Notices, within a few observations, that some sensor's clock has jumped."""

    def __init__(self) -> None:
        self._recent: dict[str, deque[tuple[int, int]]] = {}

    def has_jumped(self, observation: Observation) -> bool:
        recent = self._recent.setdefault(observation.frame, deque(maxlen=_RECENT))
        went_back = bool(recent) and observation.stamp < recent[-1][0] - _COVERED
        recent.append((observation.stamp, observation.received))
        stamps, received = zip(*recent, strict=True)
        # The end of a backlog that is still coming in cannot be known.
        is_timely = all(_is_in_real_time(stamps[-n:], received[-n:]) for n in (_LATEST, _RECENT))
        if went_back or (is_timely and find_jumps(stamps, _unbunched(stamps, received))):
            recent.clear()
            return True
        return False


def on_steady_clocks(observed: ObservationSet) -> ObservationSet:
    """With the jumps taken out of its stamps. Where that cannot be done, what overlaps is left out."""
    if observed.is_replayed:
        return observed
    given = observed.everything()
    if observed.set_aside:
        given.sort(key=lambda each: each.received)
    mended, notes = _mended(given)
    passed = ObservationSet(observed.method, is_replayed=True)
    repeats, kept = Repeats(passed), {}
    for old, new in zip(given, mended, strict=True):
        if not repeats.is_repeat(new):
            passed.observations.append(new)
            kept[old] = new
    return replace(observed.changed(kept.get), notes=(*observed.notes, *notes))


def _mended(observations: Sequence[Observation]) -> tuple[Sequence[Observation], list[str]]:
    """Times of arrival show a jump only if the data came in real time, as a bag at another speed does not."""
    arrivals: dict[Observation, int] = {}
    for frame in {each.frame for each in observations}:
        own = [each for each in observations if each.frame == frame]
        stamps, received = [each.stamp for each in own], [each.received for each in own]
        if not _is_in_real_time(stamps, received):
            return observations, []
        arrivals |= zip(own, _unbunched(stamps, received), strict=True)
    mended, notes = without_jumps([replace(each, received=arrivals[each]) for each in observations])
    return mended if notes else observations, notes


def _is_in_real_time(stamps: Sequence[int], received: Sequence[int]) -> bool:
    if len(stamps) < 2:
        return True
    advance, wait = np.median(np.diff(stamps)), np.median(np.diff(received))
    return bool(advance / _PACE <= wait <= advance * _PACE)


def _unbunched(stamps: Sequence[int], received: Sequence[int]) -> list[int]:
    """The times of arrival, with a backlog that came all at once spread out as its stamps are."""
    times, gaps = list(received), np.diff(stamps)
    if len(gaps):
        for index in np.flatnonzero((np.diff(received) < _BUNCHED * np.median(gaps)) & (gaps > 0))[::-1]:
            times[index] = times[index + 1] - int(gaps[index])
    return times


def _are_alike(a: Observation, b: Observation) -> bool:
    return bool(
        a.table.size and a.table.shape == b.table.shape and np.allclose(a.table, b.table, 0, _SAME_TABLE)
    )
