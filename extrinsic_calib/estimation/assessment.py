"""What every target method says about a sensor once the fit is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.timing import Timeline
from extrinsic_calib.estimation.verdict import (
    UNKNOWN_SHIFT,
    HeldOutCheck,
    describe_step,
    near_the_limits,
    too_few_places,
    weak_axes,
)
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.settings import Settings

OFFSET_SIGMA = 0.1  # seconds
ALTERNATIVE = (
    "Part of the recording fits a different pose. Check that no sensor moved and that no files are mixed."
)
NOT_CONVERGED = "The solve has not converged, so the pose may be further off than its sigma says."
FEWEST_PLACES = 6  # three fix a pose; the rest are needed to check it
_HIGHLIGHTS, _STILL_HIGHLIGHTS = 3, 12
_STRAIGHT = 0.05  # radians; an unobservable shift that brings more rotation than this is along a circle


def offset_prior(start: float, timed: bool) -> Prior:
    """Clocks are expected to agree, unless the initialisation found them far apart."""
    return Prior(OFFSET_SIGMA * timed, start if abs(start) > 2 * OFFSET_SIGMA else 0.0)


def clock_sigma(fit: Estimate, offset: Key) -> float | None:
    """None if the data had no motion to time the clock by."""
    sigma = fit.sigma(offset) if offset in fit.unknowns.scalars else np.inf
    return sigma if sigma < 0.9 * OFFSET_SIGMA else None


@dataclass(frozen=True)
class Diagnostics:
    """What a method's own checks say about one sensor.

    `alternative` is a sentence if some other pose fits too. `next_step` is said only if more data is needed.
    """

    views: int
    places: int
    held_out: HeldOutCheck
    alternative: str
    next_step: str
    coverage: Mapping[str, float]
    highlights: list[int]
    remarks: tuple[str, ...] = ()
    spread: Array | float = 0.0  # more covariance, for another pose that fits as well

    def doubts(self, target: str) -> list[str]:
        doubts = [self.alternative] if self.alternative else []
        if not self.alternative and not self.held_out.agrees and self.places > 3:
            doubts.append(
                f"Held-out views disagree with the fit by up to {1000 * self.held_out.worst:.0f} mm. "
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
    diagnostics: Mapping[str, Diagnostics],
    parents: Mapping[str, str],
    line: Timeline,
    reference: str,
    target: str,
    settings: Settings,
    errors: Mapping[str, CameraErrors | RangeErrors] | None = None,
) -> dict[str, SensorResult]:
    """`errors` has each sensor's error model, whose posterior then goes into its result."""
    doubts = {frame: each.doubts(target) for frame, each in diagnostics.items()}
    models = {frame: each for frame, each in (errors or {}).items() if frame in diagnostics}
    named = {}
    for frame, model in models.items():
        if isinstance(model, CameraErrors) and (wrong := model.wrong_model(fit)):
            doubts[frame] = named[frame] = [wrong]  # which explains any other, also further down the tree
    for frame in diagnostics.keys() - {reference}:
        if not doubts[frame] and not fit.has_converged(("pose", frame)):
            doubts[frame] = [NOT_CONVERGED]
        if not doubts[frame] and (step := describe_step(fit.uncertainty, ("pose", frame), settings)):
            doubts[frame] = [step]
    results = {}
    for frame, found in diagnostics.items():
        pose, offset = fit.state.poses["pose", frame], ("offset", frame)
        covariance, reasons, doubted = np.zeros((6, 6)), [], []
        if frame != reference:
            covariance = fit.covariance(("pose", frame))
            pose, covariance = _held_level(pose, covariance), covariance + found.spread
            weak = weak_axes(covariance, reference, settings)
            doubted = named.get(frame) or _inherited(frame, parents, named) or doubts[frame]
            doubted = doubted or _inherited(frame, parents, doubts)
            weak = weak if weak or doubted else too_few_places(covariance, found.places, settings)
            reasons = [*weak, *doubted]
            if weak or found.places < FEWEST_PLACES:
                reasons.append(about_kept_intrinsics(fit, ("pose", frame), settings) or found.next_step)
        results[frame] = SensorResult(
            "weak" if reasons else "good",
            pose,
            covariance,
            line.shifts[frame] + fit.state.scalars[offset],
            clock_sigma(fit, offset),
            found.views,
            found.held_out.error,
            {},
            (*(reasons or near_the_limits(covariance, settings)), *found.remarks),
            {"places": found.places, **found.coverage},
            in_doubt=bool(doubted),
        )
    for frame, model in models.items():
        if isinstance(model, RangeErrors):
            results[frame] = model.reported(results[frame], fit)
        elif partner := _partner(frame, reference, models):
            own, other = (None if each == reference else ("pose", each) for each in (frame, partner))
            results[frame] = model.reported(results[frame], fit, own, partner, other)
    for frame, model in models.items():
        if isinstance(model, RangeErrors) and (failure := model.impossible(fit, settings)):
            for name in (each for each in results if frame in _lineage(each, parents)):
                failed = SensorResult("failed", advice=(*_inherited(name, parents, named), failure))
                results[name] = (
                    SensorResult("good", Pose(), np.zeros((6, 6))) if name == reference else failed
                )
    return results


def _lineage(frame: str, parents: Mapping[str, str]) -> list[str]:
    """The sensor, the one that it was placed through, and so on up to the reference."""
    return [frame, *_lineage(parents[frame], parents)] if frame in parents else [frame]


def about_kept_intrinsics(fit: Estimate, pose: Key, settings: Settings) -> str:
    """A sentence if only holding the lens takes a pose's sigma past the limits, so more data cannot help."""
    held, free = (
        weak_axes(each, "", settings) for each in (fit.covariance(pose), fit.uncertainty.of([pose]))
    )
    if not settings.keep_intrinsics or free or not held:
        return ""
    shift, turn = fit.state.poses[pose].distance_to(fit.posterior.poses[pose])
    return (
        f"That comes of --keep-intrinsics: the pose that suits the given lens is {1000 * shift:.0f} mm and "
        f"{np.degrees(turn):.2f}° from where the sensor really is. To use it all the same, export it with "
        "--weak, or set broadcast_weak."
    )


def _partner(camera: str, reference: str, models: Mapping[str, CameraErrors | RangeErrors]) -> str:
    """Whose points a camera is likeliest to be given: a range sensor's, and the reference's if it can be."""
    others = sorted(frame for frame in models if frame != camera)
    return min(
        others, key=lambda each: (isinstance(models[each], CameraErrors), each != reference), default=""
    )


def _held_level(pose: Pose, covariance: Array) -> Pose:
    """Fixes the gauge: the pose is at zero along an unobservable axis, or noise would carry it metres."""
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    if variances[-1] < UNKNOWN_SHIFT**2:
        return pose
    change = -covariance[:, :3] @ axes[:, -1] * (axes[:, -1] @ pose.translation) / variances[-1]
    return pose.moved(change) if norm(change[3:]) < _STRAIGHT else pose


def stillest(stamps: Array, speeds: Array, is_moving: bool) -> list[int]:
    """From each part of the recording, the frame in which things were slowest."""
    parts = np.array_split(np.arange(len(stamps)), _HIGHLIGHTS if is_moving else _STILL_HIGHLIGHTS)
    return sorted({int(stamps[part[speeds[part].argmin()]]) for part in parts if len(part)})


def report_data_of(diagnostics: Mapping[str, Diagnostics]) -> ReportData:
    return ReportData(
        {frame: each.highlights for frame, each in diagnostics.items()},
        {frame: each.held_out.residuals for frame, each in diagnostics.items()},
    )


def with_unplaced(
    results: Mapping[str, SensorResult], reasons: Mapping[str, str], reference: str
) -> dict[str, SensorResult]:
    """Every sensor's result, the reference's first."""
    failed = {frame: SensorResult("failed", advice=(reason,)) for frame, reason in sorted(reasons.items())}
    return {reference: SensorResult("good", Pose(), np.zeros((6, 6))), **results, **failed}


def why_nothing_found(
    frames: Sequence[str], reference: str, observed: ObservationSet, hints: Mapping[str, str]
) -> str:
    """About the first of these sensors with no data or no detection, if any. `hints` are by kind."""
    for name in frames:
        who = "It" if name == frames[0] else f"The reference, {name}," if name == reference else name
        series = observed.of(name)
        if not series:
            return f"{who} has given no data."
        if not any(len(each.table) for each in series):
            return f"{who} {hints[observed.sensors[name].kind].format(frames=len(series))}"
    return ""


def _inherited(frame: str, parents: Mapping[str, str], doubts: Mapping[str, list[str]]) -> list[str]:
    for parent in _lineage(frame, parents)[1:]:
        if doubts.get(parent):
            return [f"It is placed through {parent}, which is in doubt: {doubts[parent][0]}"]
    return []
