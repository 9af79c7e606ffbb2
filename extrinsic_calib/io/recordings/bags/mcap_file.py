"""MCAP files. The `mcap` package reads the summary and describes the channels.

Its reader of messages is not used: that unpacks a chunk to any size, and stops at the first damaged one.
"""

import io
import struct
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

from extrinsic_calib.errors import optional_library
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES
from extrinsic_calib.io.recordings.bags.blocks import Block, BlockFile, Message, exactly, length, skip
from extrinsic_calib.io.recordings.bags.storage import Topic, type_name

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, time of arrival and time of sending


def _mcap(module: str) -> Any:
    return optional_library(f"mcap.{module}", "an MCAP file")


class McapFile(BlockFile):
    """The records of an MCAP file."""

    MAGIC = b"\x89MCAP0\r\n"

    def __init__(self, path: Path) -> None:
        _mcap("reader")  # or its absence would pass for damage
        self._schemas: dict[int, Any] = {}
        super().__init__(path)

    def _index(self, file: BinaryIO) -> tuple[list[Block], dict[int, int]]:
        summary = _mcap("reader").SeekingReader(file, record_size_limit=MOST_MESSAGE_BYTES).get_summary()
        for channel in summary.channels.values():
            self._add(channel, summary.schemas)
        blocks = [
            Block(
                each.chunk_start_offset,
                each.chunk_start_offset + each.chunk_length,
                each.message_start_time,
                each.message_end_time,
                {self._channels[channel][0] for channel in each.message_index_offsets or self._channels},
            )
            for each in summary.chunk_indexes
            if each.message_index_offsets or each.message_end_time  # else it only describes channels
        ]
        return blocks, summary.statistics.channel_message_counts

    def _record(self, file: BinaryIO, wanted: Collection[int], nested: bool = False) -> list[Message]:
        kind, size = struct.unpack("<BQ", file.read(9))
        if kind == _MESSAGE:
            channel, _, time, _ = _MESSAGE_HEAD.unpack(file.read(_MESSAGE_HEAD.size))
            return self._message(file, size - _MESSAGE_HEAD.size, time, channel, wanted)
        if kind == _CHUNK and not nested:
            return self._chunk_record(file, wanted)
        if kind in (0, _CHUNK):
            raise EOFError  # a power cut leaves zeros, and no chunk holds another
        if kind == _SCHEMA:
            schema = _parsed("Schema", exactly(file, size))
            self._schemas.setdefault(schema.id, schema)
        elif kind == _CHANNEL:
            self._add(_parsed("Channel", exactly(file, size)), self._schemas)
        else:
            skip(file, size)
            self.is_cut &= kind != _DATA_END
        return []

    def _chunk_record(self, file: BinaryIO, wanted: Collection[int]) -> list[Message]:
        _, _, plain_size, checksum = struct.unpack("<QQQI", file.read(28))
        compression, (size,) = exactly(file, length(file)).decode(), struct.unpack("<Q", file.read(8))
        can_be_checked = checksum and size <= min(MOST_MESSAGE_BYTES, self._path.stat().st_size - file.tell())
        if not (compression or can_be_checked):
            return []
        return self._chunk(exactly(file, size), compression, plain_size, checksum, wanted)

    def _add(self, channel: Any, schemas: dict[int, Any]) -> None:
        if channel.id not in self._channels:
            topic = Topic("", channel.message_encoding)
            if schema := schemas.get(channel.schema_id):
                topic.type = type_name(schema.name)
                topic.schema = schema.data if schema.encoding == "protobuf" else b""
            self._channels[channel.id] = channel.topic, topic


def _parsed(name: str, body: bytes) -> Any:
    try:
        return getattr(_mcap("records"), name).read(_mcap("data_stream").ReadDataStream(io.BytesIO(body)))
    except _mcap("exceptions").McapError as error:
        raise EOFError from error
