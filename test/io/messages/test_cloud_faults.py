"""Clouds in another unit, in another frame or in sectors, and clouds that are no LiDAR's."""

from dataclasses import replace

import numpy as np
import pytest
from bags import START, TICK, opened, write
from quirks import as_message, in_order, sectors, series, sweep

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.observations import parse_sensor, sensor_line
from extrinsic_calib.io.messages.clouds import decode_cloud
from extrinsic_calib.io.messages.origins import origin_of
from extrinsic_calib.model.measurement import Scan
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.inspection.summary import inspect_recording
from extrinsic_calib.sim.recorder import link_message, message

MOUNT = Pose.from_rpy([0.4, -0.1, 1.1], [0.02, 0.15, 0.7])


def clouds(topic, frame, points=None, **options):
    return series(topic, lambda stamp: as_message(sweep(), frame, stamp, points, **options))


def first(recording, frame):
    return next(recording.read([frame])).load()


@pytest.mark.parametrize(("scale", "words"), [(1, ""), (100, "centimetres"), (1000, "millimetres")])
def test_the_unit_is_found_in_a_bag_and_in_a_folder(tmp_path, scale, words):
    write(tmp_path / "bag", clouds("/top/points", "top", scale * sweep().points))
    (tmp_path / "files/top").mkdir(parents=True)
    np.save(tmp_path / "files/top/1.npy", scale * sweep().points)
    for path in (tmp_path / "bag", tmp_path / "files"):
        recording = opened(path)
        assert first(recording, "top").points == pytest.approx(sweep().points, abs=1e-5)
        assert words in " ".join(recording.notes) and len(recording.notes) == bool(words)
        assert words in " ".join(inspect_recording([path], Settings()).problems)
    assert first(opened(path, assume={"top": "m"}), "top").ranges.min() > scale


def test_a_left_handed_cloud_is_put_right_on_request(tmp_path):
    path = write(tmp_path / "bag", clouds("/top/points", "top", sweep().points * (1, -1, 1)))
    assert first(opened(path, assume={"/top/points": "mirrored"}), "top").points == pytest.approx(
        sweep().points
    )


@pytest.mark.parametrize("has_rings", [True, False])
def test_the_origin_of_the_beams_is_found_wherever_it_was_moved(has_rings):
    cloud = sweep() if has_rings else replace(sweep(), ring=None)
    assert origin_of(cloud).is_near(Pose())
    found = origin_of(replace(cloud, points=MOUNT.apply(cloud.points).astype("f4")))
    assert found.translation == pytest.approx(MOUNT.translation, abs=0.002)
    assert found.rotation[:, 2] == pytest.approx(MOUNT.rotation[:, 2], abs=0.001)
    assert origin_of(replace(cloud, points=np.random.default_rng(0).normal(size=cloud.points.shape))) is None


def test_two_lidars_in_base_link_are_put_back_in_their_own_frames(tmp_path):
    other = Pose.from_rpy([-0.5, 0.3, 0.6], [0, 0, 2])
    tf = message("tf2_msgs/TFMessage", [link_message("base_link", "top", MOUNT)])
    rows = in_order(
        [("/tf_static", START, tf)],
        clouds("/a/points", "base_link", MOUNT.apply(sweep().points)),
        clouds("/b/points", "base_link", other.apply(sweep().points)),
    )
    recording = opened(write(tmp_path / "bag", rows))
    assert [each.frame for each in recording.sensors] == ["b_points_origin", "top"]
    assert first(recording, "top").points == pytest.approx(sweep().points, abs=1e-4)
    assert first(recording, "b_points_origin").ranges == pytest.approx(sweep().ranges, abs=0.002)
    assert "origin of its beams is at (0.400, -0.100, 1.100)" in " ".join(recording.notes)
    assert all(parse_sensor(sensor_line(each)) == each for each in recording.sensors)
    left = opened(tmp_path / "bag", sensors=["/a/points"], frames={"/a/points": "base_link"})
    assert first(left, "base_link").points == pytest.approx(MOUNT.apply(sweep().points), abs=1e-5)


def test_what_is_no_lidar_is_left_out_unless_it_is_named(tmp_path):
    few, level = sweep().where(slice(None, None, 40)), sweep().points * (1, 1, 0) + (0, 0, 0.3)

    def registered(stamp):
        return as_message(sweep(), "map", stamp, sweep().points + np.array([(stamp - START) / TICK, 0, 0]))

    rows = in_order(
        clouds("/top/points", "top"),
        series("/front/targets", lambda t: as_message(few, "front", t, fields=(), rcs=few.ranges)),
        series("/radar/points", lambda t: as_message(few, "rear", t, fields=())),
        clouds("/scan_cloud", "odom", level),
        clouds("/scan_in_base", "base_link", level),
        series("/registered", registered, 30),
        clouds("/fmcw/points", "fmcw", velocity=sweep().ranges),
    )
    recording = opened(write(tmp_path / "bag", rows))
    assert [each.frame for each in recording.sensors] == ["fmcw", "top"]
    said = dict(note.split(" is left out: ") for note in recording.notes)
    assert "radar" in said["/front/targets"] and "radar" in said["/radar/points"]
    assert "in odom" in said["/scan_cloud"] and "2D scan" in said["/scan_in_base"]
    assert "moves about in map" in said["/registered"]
    named = opened(tmp_path / "bag", sensors=["top", "rear"])
    assert len(named.sensors) == 2 and "radar" in named.notes[0]


def test_a_planar_cloud_is_a_scan(tmp_path):
    recording = opened(write(tmp_path / "bag", clouds("/cloud", "laser", sweep().points * (1, 1, 0))))
    assert recording.sensors[0].kind == "range_finder" and isinstance(first(recording, "laser"), Scan)


@pytest.mark.parametrize("count", [2, 6, 40])
def test_sectors_are_joined_alike_from_wherever_the_bag_is_read(tmp_path, count):
    recording = opened(write(tmp_path / "bag", sectors(count)))
    entries = list(recording.read(["top"]))
    assert len(entries) in (4, 5) and "sectors" in recording.notes[0]
    for entry in entries[1:-1]:
        joined, (again,) = entry.load(), recording.read(["top"], entry.received, entry.received + 1)
        assert np.sort(joined.ranges) == pytest.approx(np.sort(sweep().ranges))
        assert np.ptp(joined.times) == pytest.approx(np.ptp(sweep().times), abs=1e-5)
        assert np.array_equal(again.load().points, joined.points)


def test_a_lidar_that_always_looks_ahead_has_no_sectors(tmp_path):
    ahead = sweep().where(sweep().points[:, 0] > 2 * np.abs(sweep().points[:, 1]))
    recording = opened(write(tmp_path / "bag", series("/points", lambda t: as_message(ahead, "top", t), 12)))
    assert len(list(recording.read(["top"]))) == 12 and not recording.notes


def test_luminars_times_are_in_two_fields():
    stamp = START + 950_000_000
    instants = stamp + (1e9 * (sweep().times - sweep().times.min())).astype(np.int64)
    seconds, rest = (each.astype("<u4") for each in np.divmod(instants, 10**9))
    cloud = decode_cloud(as_message(sweep(), "top", stamp, fields=(), time_sec=seconds, time_nsec=rest))
    assert np.ptp(seconds) == 1 and cloud.times == pytest.approx((instants - stamp) / 1e9, abs=1e-6)


@pytest.mark.parametrize("damage", ['"origin":[1]', '"unit":"far"', '"sectors":[1,NaN]', '"origin":7'])
def test_a_stored_reading_that_is_damaged_is_refused(damage):
    with pytest.raises(InputError, match="not a sensor's description"):
        parse_sensor(f'{{"sensor":{{"frame":"a","kind":"lidar","read_as":{{{damage}}}}}}}')
