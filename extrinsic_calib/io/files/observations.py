"""Reads and writes observations.jsonl."""

import base64
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.records import (
    camera_from,
    link_from_record,
    link_record,
    sensor_from,
    sensor_record,
)
from extrinsic_calib.io.files.text import read_text
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.initial import InitialPoses, KnownErrors, errors_named_by
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor

FORMAT_VERSION = 1
_MOST_AS_TEXT = 200  # numbers in a table; a larger one is packed, if that loses nothing


def header_line(method: str, known: Mapping[str, KnownErrors] | None = None, **more: Any) -> str:
    """`known` has the sensor errors that the initial poses hold for."""
    more |= {"known": {frame: asdict(each) for frame, each in known.items()}} if known else {}
    return _line({"format_version": FORMAT_VERSION, "method": method, **more})


def sensor_line(sensor: Sensor) -> str:
    return _line({"sensor": {"frame": sensor.frame, **sensor_record(sensor)}})


def observation_line(observation: Observation) -> str:
    table: Any = observation.table
    if table.size > _MOST_AS_TEXT and np.array_equal(table, packed := table.astype("<f4")):
        table = {"columns": table.shape[1], "float32": base64.b64encode(packed.tobytes()).decode()}
    record = {key: value for key, value in vars(observation).items() if key != "name" or value}
    return _line({**record, "table": table if isinstance(table, dict) else table.tolist()})


def skipped_line(frame: str, stamp: int, is_replayed: bool) -> str:
    return _line({"skipped": frame, "stamp": stamp} | ({"replayed": True} if is_replayed else {}))


def link_line(key: str, link: Link) -> str:
    return _line({key: link_record(link)})


def observation_lines(observed: ObservationSet, **header: Any) -> Iterable[str]:
    """An observation is through the lens of the last line before it that describes its sensor."""
    header |= {"files": observed.files} if observed.files else {}
    yield header_line(observed.method, errors_named_by(observed.initial), **header)
    for sensor, seen in observed.set_aside.items():
        yield sensor_line(sensor)
        yield from map(observation_line, seen)
    yield from map(sensor_line, observed.sensors.values())
    carried = observed.tree.around(observed.sensors).links.values()  # exports must not move a wheel
    for name, tree in (("tf", observed.tree), ("given", observed.initial)):
        links = (link for link in tree.links.values() if link.is_static or link in carried)
        yield from (link_line(name, link) for link in links)
    yield from map(observation_line, observed.observations)


def read_observations(path: Path) -> ObservationSet:
    """A last line that a crash left unfinished is ignored."""
    observed = None
    for number, line in enumerate(read_text(path).split("\n")[:-1], 1):
        try:
            record = json.loads(line)
            if observed is None:
                if record["format_version"] != FORMAT_VERSION:
                    raise ValueError(f"format {record['format_version']} needs a newer release")
                known = {str(frame): _known(each) for frame, each in record.get("known", {}).items()}
                observed = ObservationSet(str(record["method"]), initial=InitialPoses(errors=known))
                observed.files = str(record.get("files", ""))
            elif "sensor" in record:
                observed.describe(_sensor(record["sensor"]))
            elif "given" in record or "tf" in record:
                link = link_from_record(record.get("given") or record["tf"])
                (observed.initial if "given" in record else observed.tree).links[link.child] = link
            elif "skipped" in record:
                observed.latest[str(record["skipped"])] = int(record["stamp"])
                observed.is_replayed |= bool(record.get("replayed"))
            else:
                frame = observed.sensors[record["frame"]].frame
                stamps = int(record["stamp"]), int(record["received"])
                observed.latest[frame] = stamps[0]
                table, file = _table(record["table"]), str(record.get("name", ""))
                observed.observations.append(Observation(frame, *stamps, table, file))
        except (ValueError, KeyError, TypeError, OverflowError, AttributeError) as error:
            raise InputError(f"{path}, line {number}, is damaged: {first_line(error)}") from error
    if observed is None:
        raise InputError(f"{path} is empty")
    return observed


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


def _known(record: dict[str, Any]) -> KnownErrors:
    return KnownErrors(
        camera_from(record["lens"]),
        camera_from(record["given"]),
        None if record["readout"] is None else float(record["readout"]),
        {str(name): float(value) for name, value in record["corrections"].items()},
    )


def _sensor(record: dict[str, Any]) -> Sensor:
    return sensor_from(record["frame"], record)


def _line(record: dict[str, Any]) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"
