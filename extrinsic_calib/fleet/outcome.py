"""What came of a job, and job.json, which marks it as done."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.poses import pose_from
from extrinsic_calib.io.files.records import pose_record
from extrinsic_calib.model.calibration import SensorResult

OUTCOME, ANSWERS, FORMAT_VERSION = "job.json", "check.txt", 1
FINE = ("good", "right")


@dataclass(frozen=True, eq=False)
class Finding:
    """`verdict` is that of `calibrate`, or the answer of `check`."""

    verdict: str
    advice: str = ""
    pose: Pose | None = None
    covariance: Array | None = None
    time_offset: float | None = None

    @classmethod
    def of(cls, result: SensorResult, verdict: str, advice: str) -> "Finding":
        offset = None if result.time_offset_sigma is None else float(result.time_offset)
        return cls(verdict, advice, result.pose, result.covariance if result.pose else None, offset)


@dataclass(frozen=True, eq=False)
class Outcome:
    """`job` and `inputs` are digests of what was asked and of what was read. `date` is the recording's."""

    job: str = ""
    inputs: str = ""
    error: str = ""
    reference: str = ""
    date: float | None = None
    seconds: float = 0.0
    sensors: dict[str, Finding] = field(default_factory=dict)

    @property
    def is_fine(self) -> bool:
        return bool(self.sensors) and all(each.verdict in FINE for each in self.sensors.values())

    def as_json(self) -> bytes:
        sensors = {frame: _record(each) for frame, each in self.sensors.items()}
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self), "sensors": sensors}).encode()

    @classmethod
    def from_json(cls, data: bytes) -> "Outcome":
        record = json.loads(data)
        if record.pop("format_version") != FORMAT_VERSION:
            raise ValueError("it needs a newer release")
        return cls(**record | {"sensors": {frame: _finding(x) for frame, x in record["sensors"].items()}})


def read_outcome(folder: Path) -> Outcome | None:
    """None if there is none, or if it is damaged; the job is then run again."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        return Outcome.from_json((folder / OUTCOME).read_bytes())
    return None


def _record(finding: Finding) -> dict[str, Any]:
    record = {"verdict": finding.verdict, "advice": finding.advice, "time_offset": finding.time_offset}
    covariance = {} if finding.covariance is None else {"covariance": finding.covariance.ravel().tolist()}
    return {**record, **(pose_record(finding.pose) if finding.pose else {}), **covariance}


def _finding(record: dict[str, Any]) -> Finding:
    return Finding(
        record["verdict"],
        record["advice"],
        pose_from(record) if "translation" in record else None,
        np.reshape(record["covariance"], (6, 6)) if "covariance" in record else None,
        record["time_offset"],
    )
