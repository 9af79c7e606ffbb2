"""Joins the batches in which the wheels' and an IMU's readings come."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.observation import Observation


def joined_rows(series: Sequence[Observation], instants: Array, role: int) -> tuple[Array, Array]:
    """The instants of the rows of one role, in strict order, and those rows. `instants` are of the stamps."""
    parts = [table.of_role(each.table, role) for each in series]
    rows = np.concatenate(parts).astype(float)
    times = np.repeat(instants, [len(each) for each in parts]) + rows[:, table.DT]
    is_later = times > np.maximum.accumulate(np.append(-np.inf, times[:-1]))
    return times[is_later], rows[is_later]


def in_one_run(instants: Array, runs: Array, starts: Array, ends: Array) -> Array:
    """Whether there are readings throughout each span. `runs` numbers the unbroken ones, from 1."""
    runs = np.append(runs, 0)  # for both before the first instant and after the last
    before, after = runs[np.searchsorted(instants, starts) - 1], runs[np.searchsorted(instants, ends)]
    return np.asarray((before == after) & (before > 0))
