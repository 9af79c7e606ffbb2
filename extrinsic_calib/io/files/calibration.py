"""Reads and writes calibration.yaml."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import numpy as np
import yaml

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.numbers import numbers_in
from extrinsic_calib.io.files.poses import POSE_KEYS, pose_from
from extrinsic_calib.io.files.records import (
    link_from_record,
    link_record,
    pose_record,
    sensor_from,
    sensor_record,
)
from extrinsic_calib.io.files.sensor_errors import errors_from, errors_record
from extrinsic_calib.io.files.text import parse_yaml, read_text
from extrinsic_calib.model.calibration import Calibration, Host, SensorResult, Verdict
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.recorded import Recorded
from extrinsic_calib.model.sensor import Sensor

FORMAT_VERSION, CALIBRATION = 1, "calibration.yaml"

# Metres from the reference. A typed pose beyond the first is doubted, and one beyond the second is refused.
_FAR, FARTHEST = 5.0, 30.0
_KEYS = POSE_KEYS | {"camera_sigmas", *(each.name for each in fields(SensorResult))}

_PREAMBLE = """\
# Each pose is T_reference_sensor: p_reference = R p_sensor + t, as in TF. Metres and seconds.
# The covariance is row-major: x y z, then turns about the reference's x y z, in radians.
"""


def calibration_yaml(calibration: Calibration) -> str:
    content = {
        "format_version": FORMAT_VERSION,
        "reference_frame": calibration.reference,
        "method": calibration.method,
        "target": _numbers(calibration.target),
        "notes": list(calibration.notes),
        "sensors": {frame: _entry(result) for frame, result in calibration.sensors.items()},
        "rig": {frame: sensor_record(sensor) for frame, sensor in calibration.rig.items()},
        "tf": [link_record(link) for link in calibration.tree.links.values()],
    }
    if calibration.recorded:
        content["recorded"] = [
            {"stamps": {frame: list(span) for frame, span in each.stamps.items()}, "files": each.files}
            for each in calibration.recorded
        ]
    return _PREAMBLE + yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=140)


def read_calibration(path: Path) -> Calibration:
    """From the file, or from the folder that holds it."""
    path = calibration_file(path)
    return parse_calibration(read_text(path), str(path))


def calibration_file(path: Path) -> Path:
    return path / CALIBRATION if os.path.isdir(path) else path


def parse_calibration(text: str, path: str) -> Calibration:
    """Only the poses are required; a pose with no verdict is taken as good."""
    content = parse_yaml(text, path)
    try:
        if int(content.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(f"format {content['format_version']} needs a newer release")
        if content["reference_frame"] in (None, ""):
            raise InputError("reference_frame is empty")
        reference = str(content["reference_frame"])
        rig = {str(frame): sensor_from(frame, each) for frame, each in content.get("rig", {}).items()}
        sensors, notes = {}, list(content.get("notes", ()))
        for key, given in content["sensors"].items():
            frame, entry = str(key), given if isinstance(given, dict) else {"pose": given}
            pose, assumed = _pose(entry, frame, content.get("units", ""))
            sensors[frame] = _result(entry, pose, frame, rig.get(frame))
            notes += [f"{frame} in {path}: {each}." for each in assumed]
        sensors.setdefault(reference, SensorResult("good", Pose()))
        return Calibration(
            reference,
            sensors,
            str(content.get("method", "")),
            _numbers(content.get("target", {})),
            tuple(notes),
            rig=rig,
            tree=FrameTree({link.child: link for link in map(link_from_record, content.get("tf", ()))}),
            recorded=tuple(map(_recorded, content.get("recorded", ()))),
        )
    except KeyError as error:
        raise InputError(f"{path} is not a whole calibration: it lacks {error}") from error
    except InputError as error:
        raise InputError(f"{path} is not a valid calibration: {error}") from error
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a valid calibration: {_misshapen(content)}") from error


def _misshapen(content: dict[Any, Any]) -> str:
    """Names the first value that is not of the kind that its key needs."""
    kinds: dict[str, Any] = {"format_version": int, "sensors": dict, "rig": dict, "target": dict, "tf": list}
    kinds |= dict.fromkeys(("notes", "recorded", "advice", "kept", "excused", "covariance"), list)
    kinds |= {"coverage": dict, "views": int, "placed_on": dict}
    kinds |= dict.fromkeys(("time_offset", "time_offset_sigma", "left_out_error"), (int, float))
    sensors = content["sensors"] if isinstance(content.get("sensors"), dict) else {}
    for owner, values in [("", content), *((f" of {frame}", each) for frame, each in sensors.items())]:
        for key, value in values.items() if isinstance(values, dict) else ():
            if not isinstance(value, kinds.get(key, object)):
                return f"`{key}`{owner} is not laid out as docs/formats.md shows"
    return "a value is not laid out as docs/formats.md shows"


def _entry(result: SensorResult) -> dict[str, Any]:
    entry: dict[str, Any] = {"verdict": result.verdict}
    if result.pose is not None:
        entry |= pose_record(result.pose)
        if result.covariance is not None:
            entry["covariance"] = result.covariance.ravel().tolist()
        entry["time_offset"] = float(result.time_offset)
    for name in ("time_offset_sigma", "left_out_error"):
        if getattr(result, name) is not None:
            entry[name] = float(getattr(result, name))
    entry["views"] = int(result.views)
    if result.coverage:
        entry["coverage"] = _numbers(result.coverage)
    for name in ("kept", "excused", "advice"):
        if getattr(result, name):
            entry[name] = list(getattr(result, name))
    if result.in_doubt:
        entry["in_doubt"] = True
    if host := result.placed_on:
        entry["placed_on"] = {"frame": host.frame, "covariance": host.covariance.ravel().tolist()}
    return entry | errors_record(result)


def _pose(entry: dict[str, Any], frame: str, units: Any) -> tuple[Pose | None, list[str]]:
    """With what was assumed of it. Only an entry that a person typed lacks `views`."""
    assumed: list[str] = []
    if entry.get("verdict") == "failed" and not POSE_KEYS & entry.keys():
        return None, assumed
    try:
        pose = pose_from(entry, units, assumed)
    except InputError as error:
        raise InputError(f"the pose of {frame}: {error}") from error
    if "views" in entry:
        return pose, assumed
    distance = 0.0 if entry.get("units", units) else float(np.linalg.norm(pose.translation))
    doubt = (
        f"{distance:.0f} metres from the reference; add units: mm if that is millimetres, or else units: m"
    )
    if distance > FARTHEST:
        raise InputError(f"{frame} is {doubt}")
    assumed += [f"it is {doubt}"] * (distance > _FAR)
    return pose, assumed + [f"'{key}' is not known, and is ignored" for key in entry if key not in _KEYS]


def _result(entry: dict[str, Any], pose: Pose | None, frame: str, sensor: Sensor | None) -> SensorResult:
    verdict = entry.get("verdict", "good")
    if verdict not in get_args(Verdict):
        raise InputError(f"'{verdict}' is not a verdict")

    def optional(name: str) -> float | None:
        return float(entry[name]) if name in entry else None

    return SensorResult(
        verdict,
        pose,
        _covariance(entry, frame) if "covariance" in entry else None,
        float(entry.get("time_offset", 0.0)),
        optional("time_offset_sigma"),
        int(entry.get("views", 0)),
        optional("left_out_error"),
        advice=tuple(entry.get("advice", ())),
        coverage=_numbers(entry.get("coverage", {})),
        kept=tuple(entry.get("kept", ())),
        excused=tuple(entry.get("excused", ())),
        in_doubt=bool(entry.get("in_doubt")),
        placed_on=Host(str(host["frame"]), _covariance(host, frame))
        if (host := entry.get("placed_on"))
        else None,
        **errors_from(entry, frame, sensor),
    )


def _covariance(entry: dict[str, Any], frame: str) -> Array:
    return np.reshape(numbers_in(entry["covariance"], f"`covariance` of {frame}", 36), (6, 6))


def _recorded(record: dict[str, Any]) -> Recorded:
    stamps = {str(frame): (int(first), int(last)) for frame, (first, last) in record["stamps"].items()}
    return Recorded(stamps, str(record.get("files", "")))


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {str(name): float(value) for name, value in values.items()}
