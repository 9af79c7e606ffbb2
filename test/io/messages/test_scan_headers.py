"""A scan's ranges settle what its header leaves in doubt."""

import numpy as np
import pytest
from bags import START, TICK, opened, write
from quirks import scan, series, walls

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.scans import decode_scan

ANGLES = np.linspace(-2, 2, 721)
STEP = ANGLES[1] - ANGLES[0]


def read(tmp_path, make, count=10, **settings):
    recording = opened(write(tmp_path / "bag", series("/scan", make, count)), **settings)
    return recording.sensors[0], next(recording.read(["laser"])).load(), " ".join(recording.notes)


def noisy(seed):
    return walls(ANGLES) + np.random.default_rng(seed).normal(0, 0.005, len(ANGLES))


def azimuths(cloud):
    return np.arctan2(cloud.points[:, 1], cloud.points[:, 0])


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ((-2, 2, STEP), ""),
        ((-2, 2 + STEP, STEP), ""),
        ((-2, 2, 0.0), ""),
        ((-2, 2, 0.98 * STEP), "The limits are used, since that makes the walls straight"),
        ((-2, 2.1, STEP), "The increment is used, since that makes the walls straight"),
        (np.degrees([-2, 2, STEP]), "in degrees"),
        ((*np.degrees([-2, 2]), STEP), "in degrees"),
        ((-2, 2, np.degrees(STEP)), "in degrees"),
    ],
)
def test_the_beams_get_their_true_angles(tmp_path, header, words):
    sensor, found, said = read(tmp_path, lambda stamp: scan(stamp, noisy(stamp), *header))
    assert azimuths(found) == pytest.approx(ANGLES, abs=1e-5) and not sensor.quirks.doubt
    assert words in said and bool(said) == bool(words) and said.startswith("/scan: ") == bool(words)


def test_with_no_walls_it_stays_in_doubt_until_the_user_says(tmp_path):
    def bushes(stamp):
        return scan(stamp, np.random.default_rng(stamp).uniform(1, 9, 721), -2, 2, 0.98 * STEP)

    sensor, _, said = read(tmp_path, bushes)
    assert "imply 736" in sensor.quirks.doubt and "in doubt by 4.6°" in said and "--assume /scan=" in said
    told = opened(tmp_path / "bag", assume={"laser": "limits"})
    assert azimuths(next(told.read(["laser"])).load()) == pytest.approx(ANGLES, abs=1e-5)
    assert not told.sensors[0].quirks.doubt
    for words, error in (("limit", "did you mean 'limits'"), ("mm+cm", "both cm and mm")):
        with pytest.raises(InputError, match=error):
            opened(tmp_path / "bag", assume={"laser": words})


@pytest.mark.parametrize("farthest", [30.0, 30000.0])
def test_ranges_in_millimetres(tmp_path, farthest):
    _, found, said = read(
        tmp_path, lambda stamp: scan(stamp, 1000 * walls(ANGLES), -2, 2, STEP, farthest=farthest)
    )
    assert found.ranges == pytest.approx(walls(ANGLES), abs=1e-4) and "millimetres" in said


def test_a_time_increment_at_which_no_mirror_turns_gives_way_to_scan_time():
    found = decode_scan(scan(START, walls(ANGLES), -2, 2, STEP, tick=0.1))
    assert found.times[-1] == pytest.approx(0.1 * 4 / (2 * np.pi))


def turning(header, true_times, speed):
    """A full turn of 512 beams from a scanner that drives along the room."""
    angles = header[0] + header[2] * np.arange(512)
    return lambda stamp: scan(stamp, walls(angles, speed * ((stamp - START) / 1e9 + true_times) - 2), *header)


FORWARD = np.arange(512) * 0.1 / 512
PLAIN = (-np.pi, np.pi * 510 / 512, np.pi / 256, 0.1 / 512)
RPLIDAR = (-np.pi, np.pi, 2 * np.pi / 511, 0.1 / 511, 0.1, 0.15, 12.0)
OUSTER = (-np.pi, np.pi, np.pi / 256, 0.1 / 512, 0.1, 0.1, 120.0)


@pytest.mark.parametrize(
    ("header", "times", "speed", "words"),
    [
        (PLAIN, FORWARD, 1.0, ""),
        (PLAIN, FORWARD[::-1], 1.0, "joins each scan to the next"),
        (RPLIDAR, FORWARD[::-1], 0.0, "RPLIDAR's driver"),
        (RPLIDAR, FORWARD, 1.0, ""),  # as with its `inverted`
        (OUSTER, np.roll(FORWARD[::-1], 256), 0.0, "Ouster's driver"),
    ],
)
def test_the_beams_get_their_true_times(tmp_path, header, times, speed, words):
    _, found, said = read(tmp_path, turning(header, times, speed), 45)
    assert found.times == pytest.approx(times, abs=TICK / 1e9 / 400)
    assert words in said and bool(said) == bool(words)
