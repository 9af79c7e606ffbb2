"""ROS 1 bags. The reader of `rosbags` unpacks a chunk to any size, and stops at the first damaged one."""

import io
import struct
from collections.abc import Collection
from itertools import pairwise
from typing import BinaryIO

from extrinsic_calib.io.recordings.bags.blocks import Block, BlockFile, Message, exactly, length, skip
from extrinsic_calib.io.recordings.bags.storage import Topic, type_name
from extrinsic_calib.model.measurement import SECOND

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"


class Ros1File(BlockFile):
    """The records of a ROS 1 bag."""

    MAGIC = b"#ROSBAG V2.0\n"

    def _index(self, file: BinaryIO) -> tuple[list[Block], dict[int, int]]:
        file.seek(len(self.MAGIC))
        bag = _fields(file)
        end = file.seek(_number(bag["index_pos"]))
        for _ in range(_number(bag["conn_count"])):
            self._record(file, ())
        blocks, counts = [], dict[int, int]()
        for _ in range(_number(bag["chunk_count"])):
            head, held = _fields(file), dict(struct.iter_unpack("<II", exactly(file, length(file))))
            counts |= {channel: counts.get(channel, 0) + count for channel, count in held.items()}
            times = _time(head["start_time"]), _time(head["end_time"])
            blocks.append(
                Block(_number(head["chunk_pos"]), end, *times, {self._channels[c][0] for c in held})
            )
        blocks.sort(key=lambda each: each.start)
        for block, following in pairwise(blocks):
            block.end = following.start
        return [each for each in blocks if each.topics], counts

    def _record(self, file: BinaryIO, wanted: Collection[int], nested: bool = False) -> list[Message]:
        head = _fields(file)
        if head["op"] == _MESSAGE:
            return self._message(file, length(file), _time(head["time"]), _number(head["conn"]), wanted)
        if head["op"] == _CONNECTION:
            topic = Topic(type_name(_fields(file)["type"].decode()), "ros1")
            self._channels.setdefault(_number(head["conn"]), (head["topic"].decode(), topic))
        elif head["op"] != _CHUNK or nested:
            skip(file, length(file))
        elif (compression := head["compression"].decode()) != "none":
            return self._chunk(exactly(file, length(file)), compression, _number(head["size"]), 0, wanted)
        else:
            length(file)
        return []


def _fields(file: BinaryIO) -> dict[str, bytes]:
    data = exactly(file, length(file))
    inner, fields = io.BytesIO(data), {}
    while inner.tell() < len(data):
        name, value = exactly(inner, length(inner)).split(b"=", 1)
        fields[name.decode()] = value
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    return _number(data[:4]) * SECOND + _number(data[4:])
