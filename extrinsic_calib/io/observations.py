"""What detectors find, and observations.jsonl, the file that keeps it."""

import base64
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files import read_text
from extrinsic_calib.io.frame_tree import FrameTree
from extrinsic_calib.io.measurements import Sensor
from extrinsic_calib.io.records import link_from_record, link_record, sensor_from, sensor_record

FORMAT_VERSION = 1
_MOST_AS_TEXT = 200  # numbers in a table; a larger one is packed, if that loses nothing


@dataclass(frozen=True, eq=False)
class Observation:
    """What one sensor found in one frame: a row for each candidate, and none if it found nothing.

    The method names the columns. `received` is when the frame arrived, on the recorder's clock.
    """

    frame: str
    stamp: int
    received: int
    table: Array


@dataclass
class Evidence:
    """Everything that a solver needs."""

    method: str
    sensors: dict[str, Sensor] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    latest: dict[str, int] = field(default_factory=dict)  # in a journal: the stamps last handled
    given: FrameTree = field(default_factory=FrameTree)  # the poses to start from, if the method does
    tree: FrameTree = field(default_factory=FrameTree)  # the robot's own TF

    @property
    def earlier(self) -> FrameTree:
        """The poses from before the calibration, where there were any."""
        return self.given if self.given.links else self.tree

    def describe(self, sensor: Sensor) -> None:
        """Adds a sensor. If its intrinsics have changed, what it saw through the old ones goes."""
        if self.sensors.get(sensor.frame, sensor) != sensor:
            self.observations = [each for each in self.observations if each.frame != sensor.frame]
        self.sensors[sensor.frame] = sensor

    def by_sensor(self) -> dict[str, list[Observation]]:
        """The observations of each sensor that has any, in order of frame name."""
        return {frame: seen for frame in sorted(self.sensors) if (seen := self.of(frame))}

    def of(self, frame: str) -> list[Observation]:
        """One sensor's observations in order of time; of those with one stamp, the first."""
        by_stamp = {each.stamp: each for each in reversed(self.observations) if each.frame == frame}
        return [by_stamp[stamp] for stamp in sorted(by_stamp)]


def header_line(method: str) -> str:
    return _line({"format_version": FORMAT_VERSION, "method": method})


def sensor_line(sensor: Sensor) -> str:
    return _line({"sensor": {"frame": sensor.frame, **sensor_record(sensor)}})


def observation_line(observation: Observation) -> str:
    table: Any = observation.table
    if table.size > _MOST_AS_TEXT and np.array_equal(table, packed := table.astype("<f4")):
        table = {"columns": table.shape[1], "float32": base64.b64encode(packed.tobytes()).decode()}
    return _line({**vars(observation), "table": table if isinstance(table, dict) else table.tolist()})


def skipped_line(frame: str, stamp: int) -> str:
    return _line({"skipped": frame, "stamp": stamp})


def evidence_lines(evidence: Evidence) -> Iterable[str]:
    yield header_line(evidence.method)
    yield from map(sensor_line, evidence.sensors.values())
    for name, tree in (("tf", evidence.tree), ("given", evidence.given)):
        yield from (_line({name: link_record(link)}) for link in tree.links.values() if link.is_static)
    yield from map(observation_line, evidence.observations)


def read_evidence(path: Path) -> Evidence:
    """A last line that a crash left unfinished is ignored."""
    evidence = None
    for number, line in enumerate(read_text(path).split("\n")[:-1], 1):
        try:
            record = json.loads(line)
            if evidence is None:
                if record["format_version"] != FORMAT_VERSION:
                    raise ValueError(f"format {record['format_version']} needs a newer release")
                evidence = Evidence(str(record["method"]))
            elif "sensor" in record:
                evidence.describe(_sensor(record["sensor"]))
            elif "given" in record or "tf" in record:
                link = link_from_record(record.get("given") or record["tf"])
                (evidence.given if "given" in record else evidence.tree).links[link.child] = link
            elif "skipped" in record:
                evidence.latest[str(record["skipped"])] = int(record["stamp"])
            else:
                frame = evidence.sensors[record["frame"]].frame
                stamps = int(record["stamp"]), int(record["received"])
                evidence.latest[frame] = stamps[0]
                evidence.observations.append(Observation(frame, *stamps, _table(record["table"])))
        except (ValueError, KeyError, TypeError, OverflowError, AttributeError) as error:
            raise InputError(f"{path}, line {number}, is damaged: {first_line(error)}") from error
    if evidence is None:
        raise InputError(f"{path} is empty")
    return evidence


def parse_sensor(line: str) -> Sensor:
    """The inverse of `sensor_line`."""
    try:
        return _sensor(json.loads(line)["sensor"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"not a sensor's description: {first_line(error)}") from error


def _table(stored: Any) -> Array:
    if isinstance(stored, dict):
        return np.frombuffer(base64.b64decode(stored["float32"], validate=True), "<f4").reshape(
            -1, stored["columns"]
        )
    return np.array(stored, float)


def _sensor(record: dict[str, Any]) -> Sensor:
    return sensor_from(record["frame"], record)


def _line(record: dict[str, Any]) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"
