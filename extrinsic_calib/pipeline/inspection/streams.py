"""Reads each sensor's data through, and describes it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.clouds import describe_times, unpack_fields
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.io.messages.scans import sweep_of
from extrinsic_calib.io.recordings.bag import Bag
from extrinsic_calib.io.recordings.clock_jumps import describe_jumps, find_jumps
from extrinsic_calib.io.recordings.cloud_files import read_columns
from extrinsic_calib.io.recordings.folder import Folder
from extrinsic_calib.io.recordings.recording import Entry
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Cloud, Image
from extrinsic_calib.model.sensor import NO_LENS_YET, Sensor

_DECODE_EVERY = 25  # images
_MOST_LOST = 0.1  # missing measurements for each one recorded; more is reported as a problem


@dataclass
class Stream:
    """One sensor's data. `behind` is how many seconds its stamps are behind their arrival."""

    sensor: Sensor
    layout: str = ""
    count: int = 0
    rate: float | None = None  # None for snapshots
    behind: float | None = None
    problems: list[str] = field(default_factory=list)


@dataclass
class _Seen:
    """What has been read of one sensor so far."""

    stamps: list[int] = field(default_factory=list)
    received: list[int] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)  # returns in each cloud
    shape: str = ""
    faults: list[str] = field(default_factory=list)


def streams_of(recording: Bag | Folder, tick: Callable[[], object]) -> list[Stream]:
    seen = {sensor.frame: _Seen() for sensor in recording.sensors}
    for entry in recording.read([each.frame for each in recording.sensors if each.depth != NO_LENS_YET]):
        try:
            _take(entry, seen[entry.sensor.frame])
        except InputError as error:
            where = "" if entry.name == entry.sensor.source else f"{entry.name}: "
            seen[entry.sensor.frame].faults.append(f"{where}{error}")
        tick()
    origin = min((each.received[0] for each in seen.values() if each.received), default=0)
    return [_stream(recording, sensor, seen[sensor.frame], origin) for sensor in recording.sensors]


def _take(entry: Entry, seen: _Seen) -> None:
    measurement = entry.load()
    seen.stamps.append(measurement.stamp)
    seen.received.append(entry.received)
    if isinstance(measurement, Cloud):
        seen.sizes.append(len(measurement.points))
    elif isinstance(measurement, Image) and len(seen.stamps) % _DECODE_EVERY == 1:
        seen.shape = "{1}x{0}".format(*measurement.grey.shape)


def _stream(recording: Bag | Folder, sensor: Sensor, seen: _Seen, origin: int) -> Stream:
    size = seen.shape or (f"{np.median(seen.sizes):.0f} returns" if seen.sizes else "")
    try:
        details = (
            _message_layout(recording.first_message(sensor))
            if isinstance(recording, Bag)
            else _file_layout(recording.files[sensor.source][0], sensor)
        )
    except InputError:  # it is among the faults
        details = ""
    stream = Stream(sensor, ", ".join(filter(None, [size, details])), max(len(seen.stamps), len(seen.faults)))
    stamped = [(stamp, arrival) for stamp, arrival in zip(seen.stamps, seen.received, strict=True) if stamp]
    stamps, received = np.array(stamped, np.int64).reshape(-1, 2).T
    gaps = np.diff(stamps if len(stamps) else seen.received) / SECOND
    period = float(np.median(gaps)) if len(gaps) else np.inf
    stream.rate = 1 / period if 0 < period < STILL_GAP else None
    if len(stamps) and isinstance(recording, Bag):
        stream.behind = float(np.median(received - stamps)) / SECOND
    problems = stream.problems
    if seen.faults:
        problems.append(f"{len(seen.faults)} of those tried cannot be read: {seen.faults[0]}.")
    if zeros := len(seen.stamps) - len(stamps):
        problems.append(f"{zeros} stamps are zero. The time of arrival stands in, which is less exact.")
    if jumps := find_jumps(stamps.tolist(), received.tolist()):
        problems.append(f"{describe_jumps(jumps, origin)} `calibrate` takes that out.")
    elif repeats := int(np.sum(gaps <= 0)):
        problems.append(f"{repeats} stamps are no later than the one before. Is there a second publisher?")
    lost = float(np.sum(np.round(gaps[gaps < STILL_GAP] / period).clip(1) - 1)) if stream.rate else 0.0
    if lost > _MOST_LOST * len(gaps):
        problems.append(
            f"about {lost:.0f} frames are missing. Record to a faster disk, or compressed images."
        )
    if seen.sizes and not max(seen.sizes):
        problems.append("it has no returns at all.")
    return stream


def _message_layout(message: Any) -> str:
    if hasattr(message, "ranges"):
        span = np.degrees(sweep_of(message).step * (len(message.ranges) - 1))
        return f"{len(message.ranges)} beams over {abs(span):.0f}°{', clockwise' * bool(span < 0)}"
    if hasattr(message, "fields"):
        return _cloud_layout(stamp_of(message), unpack_fields(message))
    return str(message.format if hasattr(message, "format") else message.encoding)


def _file_layout(path: Path, sensor: Sensor) -> str:
    return path.suffix[1:] if sensor.has_lens else _cloud_layout(None, read_columns(path))


def _cloud_layout(stamp: int | None, columns: dict[str, Any]) -> str:
    fields = " ".join(f"{name}:{values.dtype.name}" for name, values in columns.items())
    return f"fields {fields}; {describe_times(stamp, columns)}"
