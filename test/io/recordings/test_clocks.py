"""Stamps that are zero, on another clock, or that jump."""

from dataclasses import replace

import numpy as np
import pytest

from extrinsic_calib.io.recordings.clock_jumps import without_jumps
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation

START = 1_750_000_000 * SECOND


def heard(rng, period=0.1):
    return [
        Observation(frame, stamp, stamp + round(SECOND * (delay + rng.exponential(0.004))), np.zeros(0))
        for stamp in range(START, START + 200 * round(period * SECOND), round(period * SECOND))
        for frame, delay in (("camera", 0.02), ("lidar", 0.06))
    ]


def later(observations, frames, field, seconds, first=200, last=None):
    chosen = observations[first:last]
    change = round(seconds * SECOND)
    return [
        replace(each, **{field: getattr(each, field) + change})
        if each in chosen and each.frame in frames
        else each
        for each in observations
    ]


def errors(mended, true):
    return np.array([(a.stamp - b.stamp) / SECOND for a, b in zip(mended, true, strict=True)])


@pytest.mark.parametrize("size", [0.4, -0.4, 37.0, -20.0, -1.7e9])
def test_one_sensors_jump_is_taken_out(rng, size):
    true = heard(rng)
    mended, (note,) = without_jumps(later(true, ["lidar"], "stamp", size))
    assert np.abs(errors(mended, true)).max() < 0.002
    assert (
        note.startswith(f"lidar: its stamps jump {'forward' if size > 0 else 'back'}") and "after 10." in note
    )


def test_sensors_that_jump_together_stay_exactly_in_step(rng):
    true = heard(rng)
    mended, notes = without_jumps(later(true, ["camera", "lidar"], "stamp", -10.0))
    assert (
        len(notes) == 2
        and np.ptp(errors(mended, true)[200:]) == 0
        and np.abs(errors(mended, true)).max() < 0.002
    )


def test_a_slow_recorder_a_stray_stamp_and_snapshots_are_no_jumps(rng):
    true = heard(rng)
    for observations in (
        later(true, ["camera"], "received", 1.5),
        later(true, ["camera"], "stamp", 100.0, 200, 202),
        later(heard(rng, 10.0), ["camera"], "stamp", 3.0),
        [replace(each, received=START + 3 * (each.received - START)) for each in true],
    ):
        assert without_jumps(observations) == (observations, [])
