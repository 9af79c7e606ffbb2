from dataclasses import replace

import numpy as np
import pytest
from helpers import camera

from extrinsic_calib.io.files.journal import Journal
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.methods.targetless import MOTION
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor

SENSOR = camera().sensor


@pytest.fixture
def reopen(tmp_path):
    opened = []

    def reopen():
        if opened:
            opened.pop().close(finished=False)
        opened.append(Journal(tmp_path / "journal", tmp_path / "aside", "sphere"))
        opened[0].describe(SENSOR)
        return opened[0]

    return reopen


def feed(journal, tenths, **options):
    return [
        t for t in tenths if journal.add(Observation(SENSOR.frame, t * 10**8, 0, np.ones((1, 3))), **options)
    ]


def test_a_second_pass_only_fills_holes(reopen):
    journal = reopen()
    feed(journal, [*range(10, 20), *range(30, 40)])
    assert feed(journal, range(45)) == [*range(8), *range(22, 28), *range(40, 45)]


def test_a_half_written_line_is_dropped_and_writing_goes_on(reopen, tmp_path):
    feed(reopen(), range(5))
    (tmp_path / "journal").write_bytes((tmp_path / "journal").read_bytes()[:-9])
    assert feed(reopen(), range(7)) == [4, 5, 6]
    assert len(read_observations(tmp_path / "journal").observations) == 7


def test_what_was_reset_or_paused_does_not_come_back_with_a_detectors_backlog(reopen, tmp_path):
    journal = reopen()
    feed(journal, range(10))
    journal.reset()
    feed(journal, range(10, 20), wanted=False)
    assert feed(reopen(), range(23)) == [20, 21, 22]
    assert len(read_observations(tmp_path / "aside").observations) == 10


def test_what_was_seen_through_another_lens_is_kept_with_that_lens(reopen, tmp_path):
    journal, other = reopen(), replace(SENSOR, camera=SENSOR.camera.with_focal_error(0.1))
    feed(journal, range(5))
    journal.describe(other)
    feed(journal, [5], sensor=SENSOR)  # it was on its way
    feed(journal, [6], sensor=other)
    for observed in (journal.observed, read_observations(tmp_path / "journal")):
        assert observed.sensors == {SENSOR.frame: other} and len(observed.observations) == 1
        assert {sensor: len(seen) for sensor, seen in observed.set_aside.items()} == {SENSOR: 6}
    observed = reopen().observed  # which describes the first lens again
    assert len(observed.observations) == 6 and len(observed.set_aside[other]) == 1


def test_a_long_drive_fills_neither_memory_nor_the_disk(tmp_path):
    journal, sizes = Journal(tmp_path / "journal", tmp_path / "aside", "motion", sampler=MOTION.sampler), []
    journal.describe(Sensor("lidar", "lidar"))
    step = [table.rows(table.STEP, np.array([[0.3, 0, 0]])), table.rows(table.SPAN, np.zeros((1, 3)))]
    keyframe = np.concatenate([*step, table.rows(table.SURFACE, np.ones((1, 3)))])
    for index in range(4000):
        journal.add(Observation("lidar", index * SECOND // 2, index * SECOND // 2, keyframe))
        sizes.append((len(journal.observed.observations), (tmp_path / "journal").stat().st_size))
    assert np.all(np.max(sizes[2000:], 0) < 1.1 * np.max(sizes[:2000], 0)) and max(sizes)[0] < 250
    assert np.histogram([each.stamp for each in journal.observed.observations], 4)[0].min() > 20


def test_lines_wait_while_the_file_cannot_be_written(reopen, tmp_path):
    journal, path = reopen(), tmp_path / "journal"
    path.rename(tmp_path / "away")
    path.mkdir()
    feed(journal, range(3))
    assert "cannot write" in journal.fault
    path.rmdir()
    (tmp_path / "away").rename(path)
    feed(journal, [3])
    assert not journal.fault and len(read_observations(path).observations) == 4


def test_a_long_pause_does_not_fill_the_disk(reopen, tmp_path):
    feed(journal := reopen(), range(5))
    feed(journal, range(5, 5000), wanted=False)
    assert len((tmp_path / "journal").read_text().splitlines()) < 700
    assert feed(reopen(), range(4990, 5002)) == [5000, 5001]
