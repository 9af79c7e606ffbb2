"""Reads and writes calibration.yaml."""

import os
from pathlib import Path
from typing import Any, get_args

import numpy as np
import yaml

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.records import (
    link_from_record,
    link_record,
    pose_from,
    pose_record,
    sensor_from,
    sensor_record,
)
from extrinsic_calib.io.files.sensor_errors import errors_from, errors_record
from extrinsic_calib.io.files.text import parse_yaml, read_text
from extrinsic_calib.model.calibration import Calibration, SensorResult, Verdict
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Sensor

FORMAT_VERSION, CALIBRATION = 1, "calibration.yaml"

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
            raise ValueError(f"format {content['format_version']} needs a newer release")
        if content["reference_frame"] in (None, ""):
            raise ValueError("reference_frame is empty")
        reference = str(content["reference_frame"])
        rig = {str(frame): sensor_from(frame, each) for frame, each in content.get("rig", {}).items()}
        sensors = {
            str(frame): _result(entry, str(frame), rig.get(str(frame)))
            for frame, entry in content["sensors"].items()
        }
        sensors.setdefault(reference, SensorResult("good", Pose()))
        return Calibration(
            reference,
            sensors,
            str(content.get("method", "")),
            _numbers(content.get("target", {})),
            tuple(content.get("notes", ())),
            rig=rig,
            tree=FrameTree({link.child: link for link in map(link_from_record, content.get("tf", ()))}),
        )
    except KeyError as error:
        raise InputError(f"{path} is not a whole calibration: it lacks {error}") from error
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is not a valid calibration: {first_line(error)}") from error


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
    for name in ("kept", "advice"):
        if getattr(result, name):
            entry[name] = list(getattr(result, name))
    return entry | errors_record(result)


def _result(entry: dict[str, Any], frame: str, sensor: Sensor | None) -> SensorResult:
    verdict, pose = entry.get("verdict", "good"), None
    if verdict not in get_args(Verdict):
        raise ValueError(f"'{verdict}' is not a verdict")
    if verdict != "failed" or "translation" in entry:
        pose = pose_from(entry)

    def optional(name: str) -> float | None:
        return float(entry[name]) if name in entry else None

    return SensorResult(
        verdict,
        pose,
        np.array(entry["covariance"], float).reshape(6, 6) if "covariance" in entry else None,
        float(entry.get("time_offset", 0.0)),
        optional("time_offset_sigma"),
        int(entry.get("views", 0)),
        optional("left_out_error"),
        advice=tuple(entry.get("advice", ())),
        coverage=_numbers(entry.get("coverage", {})),
        kept=tuple(entry.get("kept", ())),
        **errors_from(entry, frame, sensor),
    )


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {str(name): float(value) for name, value in values.items()}
