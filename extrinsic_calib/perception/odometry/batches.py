"""The batches in which the wheels' and an IMU's readings come."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import SECOND

BATCH = SECOND // 4
_LONGEST = 5 * SECOND  # between two readings of one batch
_LARGEST = 1e4  # of any value


class Batcher:
    def __init__(self) -> None:
        self._stamps: list[int] = []
        self._values: list[Sequence[float]] = []

    def add(self, stamp: int, values: Sequence[float]) -> tuple[Array, Array] | None:
        """Once a batch is full: its readings' times after this stamp, and their values."""
        step = stamp - self._stamps[-1] if self._stamps else 1
        if -BATCH < step <= 0 or max(map(abs, values)) > _LARGEST:  # a repeat, out of order, or nonsense
            return None
        if not 0 < step < _LONGEST:
            self._stamps, self._values = [], []
        self._stamps.append(stamp)
        self._values.append(values)
        if stamp - self._stamps[0] < BATCH:
            return None
        batch = (np.array(self._stamps) - stamp) / SECOND, np.array(self._values)
        self._stamps, self._values = [], []
        return batch


def joined(batches: Sequence[Array], instants: Array, delay: int) -> tuple[Array, Array]:
    """Their rows' instants, in strict order, and those rows. The column `delay` counts from `instants`."""
    rows = np.concatenate(batches).astype(float)
    times = np.repeat(instants, [len(each) for each in batches]) + rows[:, delay]
    is_later = times > np.maximum.accumulate(np.append(-np.inf, times[:-1]))
    return times[is_later], rows[is_later]


def in_one_run(instants: Array, runs: Array, starts: Array, ends: Array) -> Array:
    """Whether there are readings throughout each span. `runs` numbers the unbroken ones, from 1."""
    runs = np.append(runs, 0)  # for both before the first instant and after the last
    before, after = runs[np.searchsorted(instants, starts) - 1], runs[np.searchsorted(instants, ends)]
    return np.asarray((before == after) & (before > 0))
