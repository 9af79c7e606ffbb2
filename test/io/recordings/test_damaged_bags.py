"""Damage loses only the chunk that holds it, and nothing is unpacked beyond the size limit."""

import struct
import tracemalloc

import pytest
import zstandard
from bags import ROS2, START, contents, opened, rig_messages, write, write_mcap

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.recordings.bags.compression import ZSTD_MAGIC, unpacked
from extrinsic_calib.model.measurement import Image

MESSAGES = rig_messages()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return contents(opened(write(tmp_path_factory.mktemp("clean") / "bag", MESSAGES)))


def chunked(path, compression):
    rows = [(t, r, m.__msgtype__, bytes(ROS2.serialize_cdr(m, m.__msgtype__))) for t, r, m in MESSAGES]
    return write_mcap(path, rows, compression=compression)


def salvaged(recording):
    """What can be read, as `contents` gives it, and why the rest cannot."""
    found, faults = [], []
    for entry in recording.read([each.frame for each in recording.sensors]):
        try:
            each = entry.load()
            found.append(
                (entry.sensor, each.stamp, (each.grey if isinstance(each, Image) else each.points).tobytes())
            )
        except InputError as error:
            faults.append(str(error))
    return found, " ".join(faults + recording.notes)


def zeroed(file, share, size, mark=b""):
    data = bytearray(file.read_bytes())
    start = data.index(mark, int(share * len(data)))
    data[start : start + size] = bytes(size)
    file.write_bytes(data)
    return file


@pytest.mark.parametrize("compression", ["zstd", "lz4", "none"])
@pytest.mark.parametrize("is_closed", [True, False])
def test_a_damaged_chunk_of_an_mcap_file_loses_only_its_own_messages(tmp_path, clean, compression, is_closed):
    file = chunked(tmp_path / "a.mcap", compression)
    assert contents(opened(file)) == clean
    zeroed(file, 0.5, 300)
    if not is_closed:
        file.write_bytes(file.read_bytes()[:-30])
    found, said = salvaged(opened(file))
    assert 50 <= len(found) < 60 and all(each in clean for each in found) and found[-1] == clean[-1]
    assert "chunk of messages at byte" in said and "a.mcap is lost" in said and "damaged" in said


@pytest.mark.parametrize(
    ("storage", "compression", "mark"),
    [("ros1", "bz2", b"BZh"), ("ros1", "lz4", b"\x04\x22\x4d\x18"), ("ros1", None, b"op=\x02")],
)
def test_so_does_one_of_a_ros_1_bag(tmp_path, clean, storage, compression, mark):
    found, said = salvaged(
        opened(zeroed(write(tmp_path / "bag", MESSAGES, storage, compression), 0.5, 40, mark))
    )
    assert 50 <= len(found) < 60 and all(each in clean for each in found) and found[-1] == clean[-1]
    assert "damaged" in said


def test_so_do_the_pages_of_a_database(tmp_path, clean):
    file = write(tmp_path / "bag", MESSAGES, "sqlite3")
    data = bytearray(file.read_bytes())
    middle = len(data) // 8192 * 4096
    data[middle : middle + 8192] = bytes(8192)
    file.write_bytes(data)
    found, said = salvaged(opened(file))
    assert 50 <= len(found) < 60 and all(each in clean for each in found) and found[-1] == clean[-1]
    assert "damaged" in said


@pytest.mark.parametrize(
    ("claimed", "words"), [(2**31, "size limit of 1024 MB"), (5000, "larger than it says")]
)
def test_a_chunk_is_not_unpacked_beyond_the_limit_or_beyond_what_it_claims(tmp_path, claimed, words):
    file = write_mcap(
        tmp_path / "a.mcap", [("/top/points", START, "sensor_msgs/msg/PointCloud2", bytes(40 << 20))]
    )
    data = bytearray(file.read_bytes())
    struct.pack_into("<Q", data, data.index(ZSTD_MAGIC) - 28, claimed)
    file.write_bytes(data)
    tracemalloc.start()
    with pytest.raises(InputError, match=f"/top/points.*{words}"):
        opened(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


def test_a_message_that_unpacks_without_end_is_refused(monkeypatch):
    monkeypatch.setattr("extrinsic_calib.io.recordings.bags.compression.MOST_MESSAGE_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over the size limit"):
        unpacked(zstandard.compress(bytes(4 << 20)), "zstd", 1 << 20)
