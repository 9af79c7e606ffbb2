"""What MCAP and ROS 1 files share: they are read block by block, so that damage loses only its own block.

A closed file has an index of its chunks. For one that a killed recorder left, a pass over the records
builds a coarse one.
"""

import heapq
import io
import struct
import zlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import BinaryIO

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES, OVER_THE_LIMIT
from extrinsic_calib.io.recordings.bags.compression import unpacked
from extrinsic_calib.io.recordings.bags.storage import Content, Topic
from extrinsic_calib.model.measurement import FOREVER

Message = tuple[int, int, Content]  # time of arrival, channel and content
BROKEN = (EOFError, KeyError, ValueError, OverflowError, struct.error)  # what bytes that are no record raise
_BLOCK = 1 << 20  # bytes of a file with no index that are read as one


class BadChunk(InputError):
    """A chunk whose content cannot be had. The records after it are in their places."""


@dataclass
class Block:
    """A range of the file's bytes, with the times and topics that it holds."""

    start: int
    end: int
    first: int = FOREVER
    last: int = 0
    topics: set[str] = field(default_factory=set)


class BlockFile(ABC):
    """The `Storage` of a file that is a series of records."""

    MAGIC: bytes

    def __init__(self, path: Path) -> None:
        self._path = path
        self._channels: dict[int, tuple[str, Topic]] = {}
        self.topics: dict[str, Topic] = {}
        self.is_cut, self.lost = False, list[str]()
        with path.open("rb") as file:
            blocks = self._from_index(file) or self._from_records(file)
        self._blocks = sorted(blocks, key=lambda each: each.first)
        self.span = self._blocks[0].first, max(each.last for each in blocks)

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[tuple[str, int, Content]]:
        blocks = [b for b in self._blocks if b.topics & {*topics} and start <= b.last and b.first < stop]
        waiting: list[tuple[int, int, str, Content]] = []
        order = count()
        with self._path.open("rb") as file:
            for block, following in zip(blocks, [*(each.first for each in blocks[1:]), stop], strict=False):
                for name, time, content in self._in_block(file, block, topics, start):
                    if start <= time < stop:
                        heapq.heappush(waiting, (time, next(order), name, content))
                while waiting and waiting[0][0] < following:
                    time, _, name, content = heapq.heappop(waiting)
                    yield name, time, content

    @abstractmethod
    def _index(self, file: BinaryIO) -> tuple[list[Block], dict[int, int]]:
        """The chunks, and each channel's count of messages. It also learns the channels."""

    @abstractmethod
    def _record(self, file: BinaryIO, wanted: Collection[int], nested: bool = False) -> list[Message]:
        """Reads one, and gives the content only of the `wanted` channels.

        Of a chunk with neither compression nor a checksum it reads only the head, so that a cut loses least.
        """

    def _from_index(self, file: BinaryIO) -> list[Block]:
        """Empty if there is none, or if it makes no sense."""
        try:
            blocks, counts = self._index(file)
        except Exception:  # whatever is wrong with the index, the records may be whole
            blocks, counts = [], {}
        size = self._path.stat().st_size
        is_sound = all(b.start < b.end <= size and b.first <= b.last < FOREVER for b in blocks)
        if not (blocks and counts and is_sound and counts.keys() <= self._channels.keys()):
            self._channels = {}
            return []
        for channel in filter(counts.get, counts):
            name, topic = self._channels[channel]
            self.topics.setdefault(name, topic).count += counts[channel]
        return blocks

    def _from_records(self, file: BinaryIO) -> list[Block]:
        self.is_cut = True  # until its closing record is met
        blocks = [Block(file.seek(len(self.MAGIC)), len(self.MAGIC))]
        while self.is_cut:
            start = file.tell()
            try:
                messages = self._record(file, ())
            except BadChunk as error:
                self.lost.append(self._fault(start, error))
                blocks.append(Block(file.tell(), file.tell()))
                continue
            except BROKEN:
                break
            if blocks[-1].end - blocks[-1].start > _BLOCK:
                blocks.append(Block(start, start))
            block = blocks[-1]
            block.end = file.tell()
            for time, channel, _ in messages:
                name, topic = self._channels[channel]
                self.topics.setdefault(name, topic).count += 1
                block.first, block.last = min(block.first, time), max(block.last, time)
                block.topics.add(name)
        return blocks

    def _in_block(
        self, file: BinaryIO, block: Block, topics: Collection[str], start: int
    ) -> list[tuple[str, int, Content]]:
        """Where the block is damaged, each of its topics gets one fault in place of what is lost."""
        wanted = {channel for channel, (name, _) in self._channels.items() if name in topics}
        found: list[tuple[str, int, Content]] = []
        file.seek(block.start)
        try:
            while file.tell() < block.end:
                for time, channel, content in self._record(file, wanted):
                    if channel in wanted:
                        found.append((self._channels[channel][0], time, content))
        except BROKEN as error:
            fault = InputError(self._fault(block.start, error))
            found += [(name, max(block.first, start), fault) for name in sorted(block.topics & {*topics})]
        return found

    def _fault(self, place: int, error: Exception) -> str:
        reason = error if isinstance(error, BadChunk) else "its records are damaged"
        return f"the chunk of messages at byte {place} of {self._path.name} is lost, as {reason}"

    def _chunk(
        self, data: bytes, compression: str, size: int, checksum: int, wanted: Collection[int]
    ) -> list[Message]:
        """`size` is what it says that it unpacks to, and a `checksum` of zero is none."""
        try:
            if size > MOST_MESSAGE_BYTES:
                raise InputError(f"it is {OVER_THE_LIMIT}")
            plain = unpacked(data, compression, size) if compression else data
            if checksum and zlib.crc32(plain) != checksum:
                raise InputError("its checksum shows that it is damaged")
            inner, messages = io.BytesIO(plain), []
            while inner.tell() < len(plain):
                messages += self._record(inner, wanted, nested=True)
        except InputError as error:
            raise BadChunk(error) from error
        except BROKEN as error:
            raise BadChunk("its records are damaged") from error
        return messages

    def _message(
        self, file: BinaryIO, size: int, time: int, channel: int, wanted: Collection[int]
    ) -> list[Message]:
        """One whose channel was described in a chunk that is lost cannot be read either."""
        if time >= FOREVER or size < 0:
            raise ValueError("a damaged message")
        if channel in wanted and size <= MOST_MESSAGE_BYTES:
            return [(time, channel, exactly(file, size))]
        skip(file, size)
        content = InputError(f"the message is {OVER_THE_LIMIT}") if channel in wanted else b""
        return [(time, channel, content)] if channel in self._channels else []


def exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= MOST_MESSAGE_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def skip(file: BinaryIO, size: int) -> None:
    """Raises `EOFError` if there are not that many bytes."""
    if size:
        try:
            file.seek(size - 1, io.SEEK_CUR)
        except OSError as error:  # beyond the largest file that there can be
            raise EOFError from error
        exactly(file, 1)


def length(file: BinaryIO) -> int:
    return int.from_bytes(exactly(file, 4), "little")
