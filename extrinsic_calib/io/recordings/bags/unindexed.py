"""MCAP and ROS 1 files with no index, as a killed recorder leaves them, read from record to record."""

import heapq
import io
import struct
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES
from extrinsic_calib.io.recordings.bags.compression import unpacked
from extrinsic_calib.io.recordings.bags.storage import Topic, type_name
from extrinsic_calib.model.measurement import FOREVER

Message = tuple[int, int, bytes]  # time of arrival, channel and bytes
_BLOCK = 1 << 20  # bytes of the file that are read as one


@dataclass
class _Block:
    """A range of the file's bytes, with the times and topics that it holds."""

    start: int
    end: int
    first: int = FOREVER
    last: int = 0
    topics: set[str] = field(default_factory=set)


class Unindexed(ABC):
    """The `Storage` of a file with no index. One pass over its records builds a coarse one."""

    MAGIC: bytes

    def __init__(self, path: Path) -> None:
        self._path = path
        self._channels: dict[int, tuple[str, Topic]] = {}
        self.topics: dict[str, Topic] = {}
        self.is_cut = True  # until its closing record is met
        blocks = [_Block(len(self.MAGIC), len(self.MAGIC))]
        with path.open("rb") as file:
            file.seek(len(self.MAGIC))
            while self.is_cut:
                try:
                    messages = self._record(file)
                except (EOFError, KeyError, ValueError, struct.error):
                    break
                if blocks[-1].end - blocks[-1].start > _BLOCK:
                    blocks.append(_Block(blocks[-1].end, blocks[-1].end))
                block = blocks[-1]
                block.end = file.tell()
                for time, channel, _ in messages:
                    name, topic = self._channels[channel]
                    self.topics.setdefault(name, topic).count += 1
                    block.first, block.last = min(block.first, time), max(block.last, time)
                    block.topics.add(name)
        self._blocks = sorted(blocks, key=lambda each: each.first)
        self.span = self._blocks[0].first, max(each.last for each in blocks)

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[tuple[str, int, bytes]]:
        blocks = [b for b in self._blocks if b.topics & {*topics} and start <= b.last and b.first < stop]
        waiting: list[Message] = []
        with self._path.open("rb") as file:
            for block, following in zip(blocks, [*(each.first for each in blocks[1:]), stop], strict=False):
                file.seek(block.start)
                while file.tell() < block.end:
                    for message in self._record(file):
                        if self._channels[message[1]][0] in topics and start <= message[0] < stop:
                            heapq.heappush(waiting, message)
                while waiting and waiting[0][0] < following:
                    time, channel, raw = heapq.heappop(waiting)
                    yield self._channels[channel][0], time, raw

    @abstractmethod
    def _record(self, file: BinaryIO, nested: bool = False) -> list[Message]:
        """Reads one. Of a chunk that is not compressed it reads only the head, so a cut loses least."""

    def _chunk(self, data: bytes, compression: str, nested: bool) -> list[Message]:
        if nested:
            raise ValueError("a chunk in a chunk")
        plain = unpacked(data, compression)
        inner, messages = io.BytesIO(plain), []
        while inner.tell() < len(plain):
            messages += self._record(inner, nested=True)
        return messages

    def _message(self, time: int, channel: int, raw: bytes) -> list[Message]:
        if channel not in self._channels or time >= FOREVER:
            raise ValueError("a damaged message")
        return [(time, channel, raw)]


class UnindexedMcap(Unindexed):
    """The records of an MCAP file."""

    MAGIC = b"\x89MCAP0\r\n"
    _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15

    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, str] = {0: ""}
        super().__init__(path)

    def _record(self, file: BinaryIO, nested: bool = False) -> list[Message]:
        kind, size = struct.unpack("<BQ", file.read(9))
        if kind == self._CHUNK:
            _exactly(file, 28)
            compression, (size,) = _sized(file).decode(), struct.unpack("<Q", file.read(8))
            return self._chunk(_exactly(file, size), compression, nested) if compression else []
        if kind == self._MESSAGE:
            channel, _, time, _ = struct.unpack("<HIQQ", file.read(22))
            return self._message(time, channel, _exactly(file, size - 22))
        if not kind:
            raise EOFError  # the zeros that a power cut leaves
        body = io.BytesIO(_exactly(file, size))
        if kind == self._SCHEMA:
            (schema,) = struct.unpack("<H", body.read(2))
            self._schemas.setdefault(schema, type_name(_sized(body).decode()))
        elif kind == self._CHANNEL:
            channel, schema = struct.unpack("<HH", body.read(4))
            name, encoding = _sized(body).decode(), _sized(body).decode()
            self._channels.setdefault(channel, (name, Topic(self._schemas[schema], encoding)))
        elif kind == self._DATA_END:
            self.is_cut = False
        return []


class UnindexedRos1(Unindexed):
    """The records of a ROS 1 bag."""

    MAGIC = b"#ROSBAG V2.0\n"
    _MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"

    def _record(self, file: BinaryIO, nested: bool = False) -> list[Message]:
        head = _fields(_sized(file))
        if head["op"] == self._CHUNK and head["compression"] == b"none":
            _exactly(file, 4)
            return []
        data = _sized(file)
        if head["op"] == self._CHUNK:
            return self._chunk(data, head["compression"].decode(), nested)
        if head["op"] == self._MESSAGE:
            seconds, nanoseconds, channel = struct.unpack("<III", head["time"] + head["conn"])
            return self._message(seconds * 10**9 + nanoseconds, channel, data)
        if head["op"] == self._CONNECTION:
            topic = Topic(type_name(_fields(data)["type"].decode()), "ros1")
            self._channels.setdefault(struct.unpack("<I", head["conn"])[0], (head["topic"].decode(), topic))
        return []


def _exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= MOST_MESSAGE_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _sized(file: BinaryIO) -> bytes:
    return _exactly(file, struct.unpack("<I", file.read(4))[0])


def _fields(data: bytes) -> dict[str, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, value = _sized(file).split(b"=", 1)
        fields[name.decode()] = value
    return fields
