"""However a recording is stored, the detectors get the same from it."""

import gc
import os
import pickle
import shutil
import sqlite3
import tempfile
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import zstandard
from bags import LIVOX, ROS2, START, TICK, TINY, contents, execute, opened, rig_messages, write

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.clouds import decode_cloud
from extrinsic_calib.io.recordings.bags.deserialisation import as_cdr
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.sim.recorder import header, info_message, message

MESSAGES = rig_messages()
STORAGES = ["mcap", "sqlite3", "ros1"]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    found = contents(opened(write(tmp_path_factory.mktemp("clean") / "bag", MESSAGES)))
    assert len(found) == 60
    return found


def snapshot(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *((storage, each) for storage in ("mcap", "sqlite3") for each in (None, "file", "message")),
        ("mcap", "storage"),
        *(("ros1", each) for each in (None, "lz4", "bz2")),
    ],
)
def test_a_bag_is_known_by_its_content_under_any_name(tmp_path, clean, storage, compression):
    file = write(tmp_path / "bag", MESSAGES, storage, compression)
    assert contents(opened(tmp_path / "bag")) == clean
    odd = file.rename(tmp_path / "run #1? 100% é.dat")
    recording = opened(odd)
    assert contents(pickle.loads(pickle.dumps(recording))) == clean
    assert recording.static_tree().links["eye"].parent == "eye_link" and not recording.notes


def test_humbles_bags_have_no_definitions_and_may_lack_metadata(tmp_path, clean, monkeypatch):
    file = write(tmp_path / "bag", MESSAGES, "sqlite3")
    execute(file, "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    monkeypatch.chdir(tmp_path / "bag")
    here = type(file)()
    assert contents(opened(here)) == contents(opened(here / "metadata.yaml")) == clean
    (here / "metadata.yaml").write_text("[")
    assert contents(opened(here)) == clean
    (here / "metadata.yaml").unlink()
    assert contents(opened(here)) == clean


def split(folder, storage):
    folder.mkdir()
    for number, part in ((2, MESSAGES[:22]), (9, MESSAGES[22:42]), (10, MESSAGES[42:])):
        write(folder.with_name(str(number)), part, storage).rename(folder / f"run_{number}.{storage}")
    return folder


@pytest.mark.parametrize("storage", STORAGES)
def test_splits_are_one_recording_and_a_window_keeps_what_was_sent_once(tmp_path, clean, storage):
    folder = split(tmp_path / "run", storage)
    assert contents(opened(folder)) == contents(opened(*folder.iterdir())) == clean
    late = opened(folder, start=1.5, end=2.5)
    assert contents(late) == clean[30:50]
    assert "eye" in late.static_tree() and late.sensors[0].camera == TINY


def test_a_lost_split_is_named(tmp_path, clean):
    folder = split(tmp_path / "run", "mcap")
    names = sorted(each.name for each in folder.iterdir())
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}")
    (folder / "run_9.mcap").unlink()
    (folder / "run_10.mcap").write_bytes(b"")
    recording = opened(folder)
    assert contents(recording) == clean[:20]
    assert "run_10.mcap is empty" in recording.notes[0] and "run_9.mcap is listed" in recording.notes[1]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*((each, None) for each in STORAGES), ("sqlite3", "message"), ("ros1", "lz4")],
)
def test_a_cut_off_bag_gives_what_is_there_and_is_left_untouched(tmp_path, clean, storage, compression):
    file = write(tmp_path / "bag", MESSAGES, storage, compression)
    os.truncate(file, int(0.8 * file.stat().st_size) + 3)
    before, recording = snapshot(tmp_path), opened(tmp_path / "bag")
    found = contents(recording)
    assert 35 < len(found) < 60 and found == clean[: len(found)]
    assert "cut off" in recording.notes[0] and snapshot(tmp_path) == before
    assert contents(opened(file, start=1.0, end=1.5)) == clean[20:30]


def test_a_compressed_file_that_is_cut_off_gives_what_is_there(tmp_path):
    messages = rig_messages(150)
    file = write(tmp_path / "bag", messages, "mcap", "file")
    whole = contents(opened(file))
    os.truncate(file, int(0.8 * file.stat().st_size))
    found = contents(recording := opened(file))
    assert 150 < len(found) < 300 and found == whole[: len(found)] and "cut off" in recording.notes[0]


def test_messages_that_are_only_in_sqlites_log_are_read(tmp_path, clean):
    live = write(tmp_path / "live", MESSAGES, "sqlite3")
    execute(
        live, "CREATE TABLE later AS SELECT * FROM messages WHERE id > 20; DELETE FROM messages WHERE id > 20"
    )
    recorder = sqlite3.connect(live)
    recorder.executescript("PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM later")
    killed = shutil.copytree(live.parent, tmp_path / "killed", ignore=shutil.ignore_patterns("*.yaml"))
    recorder.close()
    before, recording = snapshot(killed), opened(killed)
    assert contents(recording) == clean and "not closed" in recording.notes[0]
    assert snapshot(killed) == before


def test_unpacking_checks_for_room_and_leaves_nothing_behind(tmp_path, monkeypatch):
    file = write(tmp_path / "bag", MESSAGES, "sqlite3", "file")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    recording = opened(file)
    assert list(scratch.iterdir())
    del recording
    gc.collect()
    assert not list(scratch.iterdir())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match=r"no room .* set TMPDIR"):
        opened(file)


def test_several_recordings_follow_each_other_and_their_pause_is_not_counted(tmp_path, clean):
    write(tmp_path / "b", MESSAGES)
    second = contents(
        opened(write(tmp_path / "a", rig_messages(start=START + 86400 * SECOND, seed=1), "ros1"))
    )
    assert contents(opened(tmp_path / "a", tmp_path / "b")) == clean + second
    assert contents(opened(tmp_path)) == clean + second
    assert contents(opened(tmp_path / "a", tmp_path / "b", start=2.45, end=3.35)) == clean[50:] + second[:10]


def test_bags_of_different_topics_recorded_together_are_merged(tmp_path, clean):
    write(tmp_path / "camera", [each for each in MESSAGES if "top" not in each[0]])
    write(tmp_path / "lidar", [each for each in MESSAGES if "top" in each[0]], "sqlite3")
    assert contents(opened(tmp_path)) == clean


def test_recordings_whose_clocks_each_start_anew_are_kept_apart(tmp_path, clean):
    write(tmp_path / "a", MESSAGES)
    write(tmp_path / "b", rig_messages(seed=1))
    found = contents(opened(tmp_path))
    assert found[:60] == clean and found[60][1] > found[59][1] + 5 * SECOND
    assert [stamp - found[60][1] for _, stamp, _ in found[60:]] == [stamp - START for _, stamp, _ in clean]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m, "hold the same messages"),
        (
            lambda m: [(t, r, replace(e, header=header("other", r)) if "top" in t else e) for t, r, e in m],
            "give --frames /top/points=top",
        ),
        (
            lambda m: [("/eye/camera_info", START, info_message(header("eye", 1), replace(TINY, fx=51.0)))],
            "differs from one file",
        ),
    ],
)
def test_recordings_that_do_not_belong_together_are_refused(tmp_path, change, words):
    write(tmp_path / "a", MESSAGES)
    write(tmp_path / "b", change(MESSAGES if "same" in words else rig_messages(seed=1)), "sqlite3")
    with pytest.raises(InputError, match=words):
        opened(tmp_path)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "is empty"),
        (b"#ROSRECORD V1.2\n", "rosrecord's format 1"),
        (b"version https://git-lfs", "Git LFS pointer"),
        (b"\x89MCAP0\r\n\x01", "no messages, as it is cut off"),
        (b"SQLite format 3\0" + b"x" * 200, "cannot read the bag"),
        (zstandard.compress(b"words"), "holds no bag"),
        (b"words", "not a bag"),
    ],
)
def test_what_is_no_bag_is_named(tmp_path, data, words):
    (tmp_path / "a.bag").write_bytes(data)
    for path in (tmp_path / "a.bag", tmp_path):
        with pytest.raises(InputError, match=words):
            opened(path)


def test_a_window_outside_the_recording_is_refused(tmp_path):
    file = write(tmp_path / "bag", MESSAGES)
    for window, words in (({"start": 9.0}, r"lasts 2\.9 s"), ({"start": 2.0, "end": 1.0}, "must be after")):
        with pytest.raises(InputError, match=words):
            opened(file, **window)


def test_raw_packets_need_the_driver(tmp_path):
    file = write(tmp_path / "bag", [("/packets", START, message("std_msgs/String", ""))], "sqlite3")
    execute(file, "UPDATE topics SET type = 'velodyne_msgs/msg/VelodyneScan'")
    with pytest.raises(InputError, match=r"raw packets .* the LiDAR's driver"):
        opened(file)


@pytest.mark.parametrize("package", LIVOX)
@pytest.mark.parametrize("storage", ["mcap", "ros1"])
@pytest.mark.parametrize("frame", ["livox", "livox_frame"])  # which CDR pads differently
def test_livoxs_own_message_is_a_cloud(tmp_path, package, storage, frame):
    point, sweep = (ROS2.types[f"{package}/msg/Custom{name}"] for name in ("Point", "Msg"))
    returns = [point(0, 0, 0, 0, 0, 0, 0), point(10**6, 1, 2, 3, 40, 0, 1), point(TICK, 4, 5, 6, 50, 0, 2)]
    each = sweep(header(frame, START), START, 3, 0, np.zeros(3, np.uint8), returns)
    recording = opened(write(tmp_path / "bag", [("/livox/lidar", START, each)], storage))
    (raw,) = recording.stream.messages(["/livox/lidar"])
    played = ROS2.deserialize_cdr(as_cdr(raw.data, raw.described), "sensor_msgs/msg/PointCloud2")
    for cloud in (next(recording.read([frame])).load(), decode_cloud(played)):
        assert cloud.stamp == START and cloud.points.tolist() == [[1, 2, 3], [4, 5, 6]]
        assert cloud.times == pytest.approx([0.001, 0.1]) and cloud.intensity.tolist() == [40, 50]
