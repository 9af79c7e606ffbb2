"""Each vehicle's jobs in order of time, and why it needs attention."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.verdict import limits_of
from extrinsic_calib.fleet.jobs import Job
from extrinsic_calib.fleet.outcome import FINE, Finding, Outcome
from extrinsic_calib.fleet.table import NOT_RUN
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.report.comparison import POSE_SIGMAS

URGENCY = ("wrong", "moved", "failed", "weak", "cannot tell", NOT_RUN)  # the most urgent first
_NEGLIGIBLE = 1 / 12  # of the limits, as a sigma; precise results may differ by less without a word


@dataclass(frozen=True)
class Point:
    """One job's finding for one sensor. `place` is that job's among the vehicle's."""

    place: int
    job: Job
    date: float | None
    reference: str
    finding: Finding


@dataclass(frozen=True)
class Reason:
    """`word` is one of URGENCY."""

    word: str
    job: Job
    sensor: str
    text: str


@dataclass(frozen=True)
class Vehicle:
    """`reasons` has the most urgent first."""

    name: str
    runs: list[tuple[Job, Outcome | None]]
    sensors: dict[str, list[Point]]
    reasons: list[Reason]

    @property
    def urgency(self) -> int:
        return URGENCY.index(self.reasons[0].word) if self.reasons else len(URGENCY)


def vehicles_of(jobs: Sequence[Job], outcomes: Mapping[str, Outcome]) -> list[Vehicle]:
    """Those that need attention come first."""
    grouped: dict[str, list[tuple[Job, Outcome | None]]] = {}
    for job in jobs:
        grouped.setdefault(job.vehicle, []).append((job, outcomes.get(job.name)))
    return sorted((_vehicle(*each) for each in grouped.items()), key=lambda each: (each.urgency, each.name))


def _vehicle(name: str, runs: list[tuple[Job, Outcome | None]]) -> Vehicle:
    """A job with no date stays behind the one that is listed before it."""
    dates, last = {}, 0.0
    for job, outcome in runs:
        dates[job.name] = last = (outcome and outcome.date) or last
    runs = sorted(runs, key=lambda each: dates[each[0].name])
    sensors: dict[str, list[Point]] = {}
    reasons: list[Reason] = []
    for place, (job, outcome) in enumerate(runs):
        if outcome is None:
            reasons.append(Reason(NOT_RUN, job, "", "It has not been run yet."))
        elif outcome.error:
            reasons.append(Reason("failed", job, "", outcome.error))
        else:
            reasons = [each for each in reasons if each.word == NOT_RUN]  # a later job has made up for them
            for frame, each in outcome.sensors.items():
                sensors.setdefault(frame, []).append(Point(place, job, outcome.date, outcome.reference, each))
    reasons += filter(None, (_reason(frame, points) for frame, points in sensors.items()))
    return Vehicle(name, runs, sensors, sorted(reasons, key=lambda each: URGENCY.index(each.word)))


def _reason(frame: str, points: Sequence[Point]) -> Reason | None:
    """A sensor that was found wrong stays so, until a later job finds it right or calibrates it."""
    last = points[-1]
    decided = next((x for x in reversed(points) if x.finding.verdict in (*FINE, "wrong")), last)
    latest = decided if decided.finding.verdict == "wrong" else last
    if latest.finding.verdict not in FINE:
        return Reason(latest.finding.verdict, latest.job, frame, latest.finding.advice)
    good = [x for x in points if x.finding.verdict == "good" and x.reference == last.reference]
    if len(good) < 2 or good[-1] is not last:
        return None
    before, now = good[-2].finding, last.finding
    if not (before.pose and now.pose) or before.covariance is None or now.covariance is None:
        return None
    change, slack = (
        before.pose.change_to(now.pose),
        np.diag((_NEGLIGIBLE * limits_of(last.job.settings)) ** 2),
    )
    if change @ np.linalg.solve(before.covariance + now.covariance + slack, change) <= POSE_SIGMAS**2:
        return None
    shift, turn = norm(change.reshape(2, 3))
    text = f"It is {1000 * shift:.0f} mm and {np.degrees(turn):.2f}° from where {good[-2].job.name} put it."
    return Reason("moved", last.job, frame, f"{text} Check its mount, and give the vehicle the new pose.")
