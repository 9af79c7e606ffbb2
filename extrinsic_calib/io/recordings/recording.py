"""What bags, folders and arrays have in common."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from extrinsic_calib.errors import InputError
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import FOREVER, SECOND, Measurement
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

STILL_SPACING = 10 * SECOND  # far enough apart that nothing takes the views for motion


@dataclass(frozen=True)
class Entry:
    """One message or file. `load` raises `InputError` if it is damaged; the rest stay readable."""

    sensor: Sensor
    received: int  # on the recorder's clock, in nanoseconds
    name: str
    load: Callable[[], Measurement]
    stem: str = ""  # of its file, if it has one of its own


class Recording(Protocol):
    """A source of measurements. It can be handed to another process, which then opens its own files."""

    sensors: list[Sensor]
    counts: dict[str, int]  # entries, by frame; an estimate if only a part is read
    notes: list[str]  # what was left out, and why
    digest: str  # of its files, or empty

    def read(self, frames: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[Entry]:
        """Streams the entries received in [start, stop), in that order."""
        ...

    def static_tree(self) -> FrameTree: ...

    def moving_tree(self) -> FrameTree: ...


def whole_tree(recording: Recording) -> FrameTree:
    return FrameTree({**recording.moving_tree().links, **recording.static_tree().links})


@contextmanager
def noting(problems: list[str] | None) -> Iterator[None]:
    """Appends an `InputError` to `problems`, as an inspection needs; with no list, it is raised."""
    try:
        yield
    except InputError as error:
        if problems is None:
            raise
        problems.append(str(error))


@dataclass(frozen=True)
class Window:
    """The part that --start and --end choose, as times of arrival, and its share of the whole."""

    start: int
    stop: int
    share: float

    @classmethod
    def of(cls, spans: Iterable[tuple[int, int]], settings: Settings) -> "Window":
        """Seconds are counted through the recordings, without the pauses between them."""
        merged: list[list[int]] = []
        for first, last in sorted(spans):
            if merged and first < merged[-1][1] + SECOND:
                merged[-1][1] = max(merged[-1][1], last)
            else:
                merged.append([first, last])
        length = sum(last - first for first, last in merged) / SECOND
        start, end = settings.start or 0.0, settings.end
        if end is not None and end <= start:
            raise InputError(f"--end ({end:g}) must be after --start ({start:g})")
        if start > length:
            raise InputError(
                f"--start is {start:g}, but the recording lasts {length:.1f} s from its first message"
            )

        def time(seconds: float) -> int:
            left = round(seconds * SECOND)
            for first, last in merged:
                if left <= last - first:
                    return first + left
                left -= last - first
            return FOREVER

        share = (min(end or length, length) - start) / length if length else 1.0
        return cls(time(start), FOREVER if end is None else time(end), share)

    def within(self, start: int, stop: int) -> tuple[int, int]:
        return max(start, self.start), min(stop, self.stop)
