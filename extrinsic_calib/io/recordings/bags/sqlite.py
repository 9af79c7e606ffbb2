"""rosbag2's sqlite3 files. `rosbags` would miss a write-ahead log, and refuse a file that is cut off."""

import sqlite3
from array import array
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.recordings.bags.compression import Scratch
from extrinsic_calib.io.recordings.bags.storage import Content, Topic, type_name

MAGIC = b"SQLite format 3\0"
_DATA = "SELECT data FROM messages WHERE id = ?"
_LIST = "SELECT timestamp, id, topic_id FROM messages WHERE id > ? ORDER BY id"
_LONGEST_STEP = 1 << 20  # rows that are passed over at once, in search of a page that is whole


class Sqlite:
    """The `Storage` of a rosbag2 sqlite3 file."""

    def __init__(self, path: Path, scratch: Scratch) -> None:
        logs = [path.with_name(path.name + end) for end in ("-wal", "-journal")]
        logs = [each for each in logs if each.is_file() and each.stat().st_size]
        if logs:  # SQLite can only apply them by writing
            path = scratch.copy(path, *logs)
            with closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA journal_mode = DELETE")
        self._path, rows = path, array("q")
        with closing(self._connect()) as database:
            named = database.execute("SELECT id, name, type, serialization_format FROM topics").fetchall()
            is_short = self._is_short()
            self.lost: list[str] = []
            is_short |= not self._list(database, rows, is_short)
            while is_short and rows:  # SQLite pads a page that is cut off, so the last that reads goes too
                last, rows[-3:] = rows[-2], array("q")
                with suppress(sqlite3.DatabaseError):
                    database.execute(_DATA, (last,)).fetchall()
                    break
        self.is_cut = is_short or bool(logs)
        table = np.array(rows, np.int64).reshape(-1, 3)
        self._index = table[np.argsort(table[:, 0], kind="stable")]
        self._names = {number: str(name) for number, name, _, _ in named}
        self.topics: dict[str, Topic] = {}
        for number, name, kind, encoding in named:
            if count := int((table[:, 2] == number).sum()):
                self.topics.setdefault(str(name), Topic(type_name(str(kind)), encoding)).count += count
        self.span = (int(self._index[0, 0]), int(self._index[-1, 0])) if len(table) else (0, 0)

    def messages(self, topics: Collection[str], start: int, stop: int) -> Iterator[tuple[str, int, Content]]:
        rows = self._index[slice(*np.searchsorted(self._index[:, 0], [start, stop]))]
        wanted = [number for number, name in self._names.items() if name in topics]
        with closing(self._connect()) as database:
            for time, row, topic in rows[np.isin(rows[:, 2], wanted)].tolist():
                yield self._names[topic], time, self._content(database, row)

    def _list(self, database: sqlite3.Connection, rows: "array[int]", is_short: bool) -> bool:
        """Adds each message's time, row and topic, stepping over damaged pages. False if the end is lost."""
        after, step = -1, 1
        while step < _LONGEST_STEP:
            try:
                for row in database.execute(_LIST, (after,)):
                    rows.fromlist(list(row))
                    if step > 1:
                        self.lost.append(
                            f"some messages before number {row[1]} of {self._path.name} are damaged"
                        )
                    after, step = max(after, row[1]), 1
            except (sqlite3.DatabaseError, TypeError):
                if is_short:
                    break
                after, step = after + step, 2 * step
            else:
                return step == 1
        return False

    def _content(self, database: sqlite3.Connection, row: int) -> Content:
        with suppress(sqlite3.DatabaseError):
            for (data,) in database.execute(_DATA, (row,)):
                if isinstance(data, bytes):
                    return data
        return InputError(f"message {row} of {self._path.name} is damaged")

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(f"{self._path.absolute().as_uri()}?immutable=1", uri=True)
        database.execute("PRAGMA writable_schema = ON")  # which lets a file be shorter than its header says
        return database

    def _is_short(self) -> bool:
        with self._path.open("rb") as file:
            head = file.read(32)
        page, pages = int.from_bytes(head[16:18], "big"), int.from_bytes(head[28:32], "big")
        return self._path.stat().st_size < pages * (65536 if page == 1 else page)
