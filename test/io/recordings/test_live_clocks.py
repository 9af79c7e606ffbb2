"""Stamps that repeat or jump, as the live solver and the monitor meet them."""

from dataclasses import replace

import numpy as np
import pytest

from extrinsic_calib.io.recordings.gathering import Gathering
from extrinsic_calib.io.recordings.live_clocks import JumpAlarm, on_steady_clocks
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor

START = 1000 * SECOND


def stream(seconds=30):
    """Two sensors at about 10 Hz. Each table holds the true time."""
    rng = np.random.default_rng(0)
    return [
        Observation(
            frame, stamp, stamp + round(rng.uniform(0.02, 0.03) * SECOND), np.array([[stamp / SECOND]])
        )
        for tenth in range(10 * seconds)
        for frame in "ab"
        for stamp in [START + tenth * SECOND // 10 + int(rng.integers(10**5))]
    ]


def jumped(observations, frames, seconds, at=15):
    return [
        replace(each, stamp=each.stamp + round(seconds * SECOND))
        if each.frame in frames and each.stamp > START + at * SECOND
        else each
        for each in observations
    ]


def gathered(observations):
    gathering = Gathering(ObservationSet("", {frame: Sensor(frame, "lidar") for frame in "ab"}))
    for each in observations:
        gathering.add(each)
    return on_steady_clocks(gathering.observed)


def clock_errors(observed):
    return np.array([each.stamp / SECOND - each.table[0, 0] for each in observed.observations])


@pytest.mark.parametrize(
    ("frames", "seconds"), [("ab", -8), ("a", -8), ("a", 0.6), ("b", -900), ("ab", 3600)]
)
def test_a_clock_that_is_set_costs_no_data(frames, seconds):
    observations = jumped(stream(), frames, seconds)
    observed = gathered(observations)
    assert len(observed.observations) == 600 and np.abs(clock_errors(observed)).max() < 0.003
    assert len(observed.notes) == len(frames)
    alarm = JumpAlarm()
    alarms = [each.table[0, 0] - START / SECOND for each in observations if alarm.has_jumped(each)]
    assert len(alarms) == len(frames) and all(15 < each < 15.6 for each in alarms)


def test_a_bag_that_is_played_again_counts_once():
    once = stream(10)
    again = [replace(each, received=each.received + 11 * SECOND) for each in once]
    observed = gathered([*once[:80], *once[140:], *again])
    assert 185 < len(observed.observations) <= 200 and not observed.notes
    assert np.abs(clock_errors(observed)).max() < 1e-6


def test_a_jump_that_cannot_be_measured_mixes_no_two_times():
    fast = [replace(each, received=each.received // 4) for each in jumped(stream(), "ab", -8)]
    times = [each.table[0, 0] for each in gathered(fast).of("a")]
    assert times == sorted(times) and len(times) > 200


def test_the_backlog_of_a_solver_that_was_down_is_no_jump():
    back = START + 70 * SECOND
    late = [
        replace(each, received=back + index) if START + 20 * SECOND < each.received < back else each
        for index, each in enumerate(stream(100))
        if not START + 20 * SECOND < each.received < START + (40 if each.frame == "a" else 50) * SECOND
    ]
    alarm = JumpAlarm()
    assert not gathered(late).notes and not any(map(alarm.has_jumped, late))
