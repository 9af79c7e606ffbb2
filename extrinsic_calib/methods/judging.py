"""What every target method says about a sensor once the fit is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.timing import Timeline
from extrinsic_calib.estimation.verdict import (
    UNKNOWN_SHIFT,
    LeftOut,
    about_a_step,
    loose_axes,
    near_the_limits,
    too_thin,
)
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.io.calibration import SensorResult
from extrinsic_calib.io.exhibits import Exhibits
from extrinsic_calib.io.observations import Evidence
from extrinsic_calib.settings import Settings

OFFSET_SIGMA = 0.1  # seconds
CORRECTIONS = ("focal_error", "range_bias")
RIVAL = "Part of the recording fits a different pose. Check that no sensor moved and that no files are mixed."
FEWEST_PLACES = 6  # three fix a pose; the rest are needed to check it
_HIGHLIGHTS, _STILL_HIGHLIGHTS = 3, 12
_STRAIGHT = 0.05  # radians; a free shift that brings more of a turn is a swing about something


def offset_prior(start: float, timed: bool) -> Prior:
    """Clocks are expected to agree, unless the start found them far apart."""
    return Prior(OFFSET_SIGMA * timed, start if abs(start) > 2 * OFFSET_SIGMA else 0.0)


def clock_sigma(fit: Estimate, offset: Key) -> float | None:
    """None if the data had no motion to time the clock by."""
    sigma = fit.sigma(offset) if offset in fit.unknowns.scalars else np.inf
    return sigma if sigma < 0.9 * OFFSET_SIGMA else None


@dataclass(frozen=True)
class Findings:
    """`rival` is a sentence if some other pose fits too. `next_step` is said only if more data is needed."""

    views: int
    places: int
    left_out: LeftOut
    rival: str
    next_step: str
    coverage: Mapping[str, float]
    highlights: list[int]
    remarks: tuple[str, ...] = ()
    spread: Array | float = 0.0  # more covariance, for another pose that fits as well

    def doubts(self, target: str) -> list[str]:
        doubts = [self.rival] if self.rival else []
        if not self.rival and not self.left_out.agrees and self.places > 3:
            doubts.append(
                f"Views left out of the fit disagree with it by up to {1000 * self.left_out.worst:.0f} mm. "
                "Check the intrinsics, that no sensor moved and that no files of two sensors are mixed."
            )
        if self.places < FEWEST_PLACES:
            doubts.append(
                f"It shared only {self.places} distinct places of the {target}; "
                f"a check needs {FEWEST_PLACES}."
            )
        return doubts


def judge(
    fit: Estimate,
    findings: Mapping[str, Findings],
    parents: Mapping[str, str],
    line: Timeline,
    reference: str,
    target: str,
    settings: Settings,
) -> dict[str, SensorResult]:
    doubts = {frame: each.doubts(target) for frame, each in findings.items()}
    for frame in findings.keys() - {reference}:
        if not doubts[frame] and (step := about_a_step(*fit.uncertainty.step(("pose", frame)), settings)):
            doubts[frame] = [step]
    results = {}
    for frame, found in findings.items():
        pose, offset = fit.state.poses["pose", frame], ("offset", frame)
        covariance, reasons = np.zeros((6, 6)), []
        if frame != reference:
            covariance = fit.covariance(("pose", frame))
            pose, covariance = _held_level(pose, covariance), covariance + found.spread
            loose = loose_axes(covariance, reference, settings)
            doubted = doubts[frame] or _inherited(frame, parents, doubts)
            loose = loose if loose or doubted else too_thin(covariance, found.places, settings)
            reasons = [*loose, *doubted]
            if loose or found.places < FEWEST_PLACES:
                reasons.append(found.next_step)
        results[frame] = SensorResult(
            "weak" if reasons else "good",
            pose,
            covariance,
            line.shifts[frame] + fit.state.scalars[offset],
            clock_sigma(fit, offset),
            found.views,
            found.left_out.error,
            {name: fit.state.scalars[name, frame] for name in CORRECTIONS if (name, frame) in fit.corrected},
            (*(reasons or near_the_limits(covariance, settings)), *found.remarks),
            {"places": found.places, **found.coverage},
        )
    return results


def _held_level(pose: Pose, covariance: Array) -> Pose:
    """Noise would carry a pose metres along an axis that nothing fixes; put it level with the reference."""
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    if variances[-1] < UNKNOWN_SHIFT**2:
        return pose
    change = -covariance[:, :3] @ axes[:, -1] * (axes[:, -1] @ pose.translation) / variances[-1]
    return pose.moved(change) if norm(change[3:]) < _STRAIGHT else pose


def stillest(stamps: Array, speeds: Array, is_moving: bool) -> list[int]:
    """From each part of the recording, the frame in which things were slowest."""
    parts = np.array_split(np.arange(len(stamps)), _HIGHLIGHTS if is_moving else _STILL_HIGHLIGHTS)
    return sorted({int(stamps[part[speeds[part].argmin()]]) for part in parts if len(part)})


def exhibits_of(findings: Mapping[str, Findings]) -> Exhibits:
    return Exhibits(
        {frame: each.highlights for frame, each in findings.items()},
        {frame: each.left_out.misses for frame, each in findings.items()},
    )


def with_the_unplaced(
    results: Mapping[str, SensorResult], reasons: Mapping[str, str], reference: str
) -> dict[str, SensorResult]:
    """Every sensor's result, the reference's first."""
    failed = {frame: SensorResult("failed", advice=(reason,)) for frame, reason in sorted(reasons.items())}
    return {reference: SensorResult("good", Pose(), np.zeros((6, 6))), **results, **failed}


def why_nothing_found(
    frames: Sequence[str], reference: str, evidence: Evidence, hints: Mapping[str, str]
) -> str:
    """About the first of these sensors with no data or no finding, if any. `hints` are by kind of sensor."""
    for name in frames:
        who = "It" if name == frames[0] else f"The reference, {name}," if name == reference else name
        series = evidence.of(name)
        if not series:
            return f"{who} has given no data."
        if not any(len(each.table) for each in series):
            return f"{who} {hints[evidence.sensors[name].kind].format(frames=len(series))}"
    return ""


def _inherited(frame: str, parents: Mapping[str, str], doubts: Mapping[str, list[str]]) -> list[str]:
    while frame in parents:
        frame = parents[frame]
        if doubts.get(frame):
            return [f"It is placed through {frame}, which is in doubt: {doubts[frame][0]}"]
    return []
