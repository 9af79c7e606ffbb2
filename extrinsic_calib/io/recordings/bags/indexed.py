"""MCAP and ROS 1 files that were closed properly, read through their index by `rosbags`."""

import weakref
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from extrinsic_calib.io.recordings.bags.storage import Topic, type_name


class Indexed:
    """The `Storage` of an MCAP or ROS 1 file that has an index."""

    is_cut = False

    def __init__(self, path: Path, is_ros1: bool) -> None:
        """Raises whatever `rosbags` does if there is no usable index."""
        self._path, self._is_ros1 = path, is_ros1
        self._reader: Any = None
        reader = self._opened()
        if not (reader.chunks if is_ros1 else any(each.channel_count for each in reader.chunks)):
            raise LookupError("no index")
        self.topics: dict[str, Topic] = {}
        for each in reader.connections:
            if each.msgcount:
                encoding = "ros1" if is_ros1 else each.ext.serialization_format
                topic = self.topics.setdefault(each.topic, Topic(type_name(each.msgtype), encoding))
                topic.count += each.msgcount
        times = reader if is_ros1 else reader.metadata
        self.span = times.start_time, times.end_time - 1

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_reader": None}

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[tuple[str, int, bytes]]:
        reader = self._opened()
        wanted = [connection for connection in reader.connections if connection.topic in topics]
        for connection, received, raw in reader.messages(wanted, start, stop) if wanted else ():
            yield connection.topic, received, raw

    def _opened(self) -> Any:
        if self._reader is None:  # opening reads the whole index, so do it once
            from rosbags.rosbag1 import Reader
            from rosbags.rosbag2.storage_mcap import McapReader

            reader = Reader(self._path) if self._is_ros1 else McapReader(self._path)
            reader.open()
            weakref.finalize(self, reader.close)
            self._reader = reader
        return self._reader
