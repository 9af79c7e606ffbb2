"""Any number of bag files as one stream of raw messages."""

import heapq
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.io.messages.topics import SENSOR_TYPES, standard_type
from extrinsic_calib.io.recordings.bags import deserialisation
from extrinsic_calib.io.recordings.bags.compression import NoRoom, Scratch
from extrinsic_calib.io.recordings.bags.discovery import METADATA, open_storage, reading
from extrinsic_calib.io.recordings.bags.storage import Content, Storage, Topic
from extrinsic_calib.model.measurement import FOREVER, SECOND

_PAUSE = 10 * SECOND  # put between recordings whose clocks each started anew
_TRIES = 5  # messages, to find one that is not damaged


@dataclass(frozen=True)
class RawMessage:
    """A serialised message. `received` has its file's `shift` added; the stamp inside `data` has not."""

    topic: str
    received: int
    content: Content
    described: Topic
    shift: int

    @property
    def data(self) -> bytes:
        if isinstance(self.content, InputError):
            raise InputError(self.content)
        return self.content

    def message(self) -> Any:
        return deserialisation.deserialize(self.data, self.described)


@dataclass
class Part:
    """One file of the stream. `shift` is added to its times, in nanoseconds."""

    path: Path
    storage: Storage
    shift: int = 0

    @property
    def span(self) -> tuple[int, int]:
        return self.storage.span[0] + self.shift, self.storage.span[1] + self.shift

    def messages(self, topics: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[RawMessage]:
        own = self.storage.topics
        if start <= self.span[1] and self.span[0] < stop and own.keys() & topics:
            with reading(self.path):
                for topic, time, data in self.storage.messages(topics, start - self.shift, stop - self.shift):
                    yield RawMessage(topic, time + self.shift, data, own[topic], self.shift)

    def first(self, topic: str, start: int = 0, stop: int = FOREVER) -> Any:
        """The first message that is not damaged, or None if there are no messages."""
        fault = None
        for raw, _ in zip(self.messages([topic], start, stop), range(_TRIES), strict=False):
            try:
                return raw.message()
            except InputError as error:
                fault = error
        if fault:
            raise InputError(f"{topic} in {self.path}: {fault}")
        return None


class BagStream:
    """Splits, recordings made one after another, and recordings of different topics made together."""

    def __init__(self, files: Sequence[Path], notes: list[str]) -> None:
        optional_library("rosbags", "a bag")  # or each message would seem to be damaged
        self._scratch = Scratch()
        self.parts: list[Part] = []
        self.topics: dict[str, Topic] = {}
        opened, faults = [], []
        for path in {file.resolve(): file for file in files}.values():
            try:
                opened.append(self._open(path, notes))
            except NoRoom:
                raise
            except InputError as error:
                faults.append(error)
        if not opened:
            raise faults[0]
        notes += [f"{each}; the other files are used." for each in faults]
        self._place(opened, notes)
        for part in self.parts:
            for name, topic in part.storage.topics.items():
                known = self.topics.setdefault(name, replace(topic, count=0))
                known.count += topic.count
                if standard_type(known.type) != standard_type(topic.type):
                    raise InputError(f"{name} is a {topic.type} in {part.path}, but a {known.type} before")

    @property
    def types(self) -> dict[str, str]:
        """Of the topics in an encoding that can be read."""
        return {name: standard_type(x.type) for name, x in self.topics.items() if deserialisation.can_read(x)}

    def messages(self, topics: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[RawMessage]:
        streams = (part.messages(topics, start, stop) for part in self.parts)
        return iter(heapq.merge(*streams, key=lambda each: each.received))

    def firsts(self, topic: str, start: int, stop: int) -> list[Any]:
        """The first message of each file: within those times, if there is any there."""
        for times in ((start, stop), ()):
            if found := [each for part in self.parts if (each := part.first(topic, *times))]:
                return found
        raise InputError(f"{topic} is listed in the bag, but has no messages")

    def run(self, topic: str, start: int, stop: int, length: int) -> tuple[list[Any], int]:
        """Those of so many consecutive messages that are not damaged, and the time just after the last."""
        found = []
        for raw in islice(self.messages([topic], start, stop), length):
            start = raw.received + 1
            with suppress(InputError):
                found.append(raw.message())
        return found, start

    def _open(self, path: Path, notes: list[str]) -> Part:
        part = Part(path, open_storage(path, self._scratch))
        lost = part.storage.lost
        if not part.storage.topics:
            reason = f": {lost[0]}" if lost else ", as it is cut off" * part.storage.is_cut
            raise InputError(f"{path} holds no messages{reason}")
        if lost:
            notes.append(f"{path}: skipped {len(lost)} unreadable parts; {lost[0]}.")
        if part.storage.is_cut:
            count = sum(each.count for each in part.storage.topics.values())
            notes.append(
                f"{path} was not closed, or is cut off; its {count} whole messages, "
                f"over {(part.span[1] - part.span[0]) / SECOND:.1f} s, are used."
            )
        return part

    def _place(self, opened: Sequence[Part], notes: list[str]) -> None:
        """A simulator's clock starts anew for each recording. A rosbag2's splits are moved together."""
        recordings: dict[Path, list[Part]] = {}
        for part in opened:
            is_split = (part.path.parent / METADATA).exists()
            recordings.setdefault(part.path.parent if is_split else part.path, []).append(part)
        for name, parts in recordings.items():
            clashes = [(a, b, topic) for a in self.parts for b in parts if (topic := _clash(a, b))]
            for a, b, topic in clashes:
                if _is_copy(a, b, topic):
                    raise InputError(f"{a.path} and {b.path} hold the same messages; give one of them")
            if clashes:
                shift = max(a.span[1] for a in self.parts) + _PAUSE - min(b.span[0] for b in parts)
                parts = [replace(each, shift=max(shift, _PAUSE)) for each in parts]
                notes.append(f"{name} has the same times as another recording, and is taken to follow it.")
            self.parts += parts
        self.parts.sort(key=lambda each: each.span)


def _overlap(a: Part, b: Part) -> tuple[int, int]:
    return max(a.storage.span[0], b.storage.span[0]), min(a.storage.span[1], b.storage.span[1])


def _clash(a: Part, b: Part) -> str:
    """A sensor's topic that both hold at the same times, beyond the moment that splits can share."""
    first, last = _overlap(a, b)
    if last - first < min(SECOND, *((each.span[1] - each.span[0]) // 2 for each in (a, b))):
        return ""
    sensors = (name for name, each in a.storage.topics.items() if standard_type(each.type) in SENSOR_TYPES)
    return next((name for name in sensors if name in b.storage.topics), "")


def _is_copy(a: Part, b: Part, topic: str) -> bool:
    """Counting the same data twice would make the result look surer than it is."""
    for start in (sum(_overlap(a, b)) // 2, _overlap(a, b)[0]):
        with suppress(InputError):
            messages = [each.first(topic, start + each.shift) for each in (a, b)]
            if all(messages):
                first, second = (getattr(m, "ranges", getattr(m, "data", None)) for m in messages)
                return np.asarray(first).tobytes() == np.asarray(second).tobytes()
    return False
