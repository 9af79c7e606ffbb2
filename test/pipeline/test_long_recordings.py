"""What keeps time and memory in bounds."""

import multiprocessing
import os
from functools import partial

import numpy as np
import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.timing import Pacer
from extrinsic_calib.methods.targetless import MOTION
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.pipeline.workers import merged


def drive(seconds, moving=lambda time: True):
    """Sweeps at 10 Hz, with keyframes as often as the detector gives them."""
    for index in range(10 * seconds):
        is_moving, stamp = moving(index / 10), index * SECOND // 10
        rows = [
            table.rows(table.STEP, np.array([[0.3 * is_moving, 0, 0]])),
            table.rows(table.SPAN, np.zeros((1, 3))),
        ]
        rows += [table.rows(table.SURFACE, np.ones((5, 3)))] * (index % (5 if is_moving else 20) == 0)
        yield Observation("lidar", stamp, stamp, np.concatenate(rows))


def test_a_short_drive_is_kept_whole():
    assert len(MOTION.subsample(drive(90))) == 900


@pytest.mark.parametrize("seconds", [300, 1500])
def test_of_a_long_drive_evenly_spread_keyframe_segments_are_kept(seconds):
    times = np.sort([each.stamp / SECOND for each in MOTION.subsample(drive(seconds))])
    segments = np.split(times, np.flatnonzero(np.diff(times) > 0.11) + 1)
    assert 45 <= len(times) / 10 <= 100 and {len(each) for each in segments} == {60}
    assert len({round(gap) for gap in np.diff([each[0] for each in segments])}) == 1
    assert times[0] == 0 and times[-1] > 0.85 * seconds


def test_a_long_wait_does_not_crowd_out_a_short_drive():
    times = np.array(
        [each.stamp / SECOND for each in MOTION.subsample(drive(1500, lambda time: 700 <= time < 730))]
    )
    assert np.sum((times >= 700) & (times < 730)) == 300 and len(times) < 2200


def counting(frame, fate, faults, tick):
    for index in range(500):
        tick()
        yield Observation(frame, index, index, np.zeros(0))
    faults[frame] = ["one"]
    if fate == "refuses":
        raise InputError("bad data")
    if fate == "dies":
        os._exit(9)


def test_workers_are_merged_in_order_with_their_faults_and_their_progress():
    faults, done = {}, []
    found = list(merged(partial(counting, "a", ""), [partial(counting, "b", "")], faults, done.append))
    assert [(each.received, each.frame) for each in found] == [(i, f) for i in range(500) for f in "ab"]
    assert faults == {"a": ["one"], "b": ["one"]} and done == sorted(done) and done[-1] == 1000


@pytest.mark.parametrize(("fate", "error"), [("refuses", InputError), ("dies", RuntimeError)])
def test_a_workers_end_is_reported_and_leaves_no_process(fate, error):
    with pytest.raises(error, match=r"bad data|status 9"):
        list(merged(None, [partial(counting, "a", fate), partial(counting, "b", "")], {}, lambda done: None))
    assert multiprocessing.active_children() == []


def test_frames_that_come_too_soon_are_passed_over_until_time_jumps_back():
    pacer = Pacer()
    gaps = [pacer.admit(tenths * SECOND // 10, 0.15) for tenths in (50, 51, 52, 53, 10, 11)]
    assert gaps == [np.inf, None, 0.2, None, np.inf, None]
