"""fleet.csv."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone

import numpy as np

from extrinsic_calib.estimation.verdict import worst_sigmas
from extrinsic_calib.fleet.jobs import Job
from extrinsic_calib.fleet.outcome import Finding, Outcome

_WORDS = ("vehicle", "name", "command", "input", "sensor", "reference", "verdict", "message")
_NUMBERS = ("x", "y", "z", "roll_deg", "pitch_deg", "yaw_deg", "sigma_mm", "sigma_deg", "time_offset")
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20']|[\t\r\n]|[\d\s.,:/eE+%-]*\d[\s.%]*$|(?i:true|false)$"
)
NOT_RUN = "not run"


def fleet_csv(jobs: Sequence[Job], outcomes: Mapping[str, Outcome]) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    text = io.StringIO()
    text.write(",".join([*_WORDS, "recorded_utc", *_NUMBERS]) + "\r\n")
    # Quoted, so that a spreadsheet that splits at semicolons starts no cell in the middle of a text.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for job in jobs:
        outcome = outcomes.get(job.name)
        whole = {"": Finding("failed" if outcome else NOT_RUN, outcome.error if outcome else "")}
        for frame, each in ((outcome and outcome.sensors) or whole).items():
            reference, date = (outcome.reference, outcome.date) if outcome else ("", None)
            words = job.vehicle, job.name, job.command, " ".join(job.inputs), frame, reference
            writer.writerow(
                [*map(_as_text, (*words, each.verdict, each.advice)), date_text(date), *_numbers(each)]
            )
    return text.getvalue().encode("utf-8-sig", "replace")


def date_text(date: float | None) -> str:
    return "" if date is None else f"{datetime.fromtimestamp(date, timezone.utc):%Y-%m-%d %H:%M:%S}"


def _as_text(cell: str) -> str:
    return f"'{cell}" if _NOT_TEXT.match(cell) else cell


def _numbers(finding: Finding) -> list[float | str]:
    values = np.full(len(_NUMBERS), np.nan)
    if finding.pose:
        values[:6] = *finding.pose.translation, *np.degrees(finding.pose.as_rpy())
    if finding.covariance is not None:
        values[6:8] = np.multiply(worst_sigmas(finding.covariance), (1000, 180 / np.pi))
    values[8] = np.nan if finding.time_offset is None else finding.time_offset
    return [round(each, 6) if np.isfinite(each) else "" for each in values.tolist()]
