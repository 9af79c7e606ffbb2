"""How far apart two calibrations are, and whether their uncertainties account for it."""

import textwrap
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from extrinsic_calib.errors import InputError, printable
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.propagation import of_relative
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.corrections import SAME_LENS
from extrinsic_calib.report.projection_comparison import DISTANCE, ProjectionDifference, projection_difference
from extrinsic_calib.report.table import aligned

Outcome = Literal["agrees", "differs", "missing", "failed"]

# Gates on the Mahalanobis distance, which chance exceeds about once in 400: chi-squared with six degrees of
# freedom for the pose, and with one for the clock.
POSE_SIGMAS, CLOCK_SIGMAS = 4.5, 3.0
PIXEL_SIGMAS = 4.5  # a distance in two dimensions, over the sigma of its worst direction
_METRES, _DEGREES = Settings().position_limit, Settings().rotation_limit_deg  # with no covariance
_ROUNDING = 1e-6
_MOVED = " The sensor has moved, or one calibration is further off than it says."
_LENS_MAY_EXPLAIN = " Each pose holds for a lens of its own, so the sensor need not have moved."
_AXES = ("along x", "along y", "along z", "about x", "about y", "about z")
_HEADINGS = (
    "sensor",
    "outcome",
    "x mm",
    "y mm",
    "z mm",
    "rx °",
    "ry °",
    "rz °",
    "mm",
    "°",
    "overall",
    "clock ms",
)


@dataclass(frozen=True, eq=False)
class Difference:
    """B less A for one sensor. What cannot be told is None.

    `change` is (dt, dr) in metres and radians along the common frame's axes, and `axis_sigmas` is each of
    those over its sigma. `sigmas` is the Mahalanobis distance of all six; about 2.3 is usual.
    `pixels` is how far apart the two project, each through its own lens, and `lens_pixels` how far apart
    the lenses alone do.
    """

    outcome: Outcome
    conclusion: str
    change: Array | None = None
    millimetres: float | None = None
    degrees: float | None = None
    axis_sigmas: Array | None = None
    sigmas: float | None = None
    clock: float | None = None  # seconds
    clock_sigmas: float | None = None
    pixels: float | None = None
    pixel_sigmas: float | None = None
    lens_pixels: float | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """The differences between two calibrations, sensor by sensor."""

    reference: str
    sensors: dict[str, Difference]
    notes: tuple[str, ...] = ()

    @property
    def agree(self) -> bool:
        """Whether both place the same sensors, and place them alike."""
        return all(each.outcome == "agrees" for each in self.sensors.values())

    @property
    def conclusion(self) -> str:
        def named(*outcomes: Outcome) -> str:
            return ", ".join(
                printable(frame) for frame, each in self.sensors.items() if each.outcome in outcomes
            )

        if self.agree:
            return "The two calibrations agree."
        parts = {
            "differ on": named("differs"),
            "agree on": named("agrees"),
            "cannot be compared on": named("missing", "failed"),
        }
        return f"The two calibrations {'; they '.join(f'{verb} {x}' for verb, x in parts.items() if x)}."


def compare_calibrations(first: Calibration, second: Calibration) -> Comparison:
    """A is `first` and B `second`. The common frame is A's reference, or else one that both place."""
    a, b = _results(first), _results(second)
    references = [first.reference.lstrip("/"), second.reference.lstrip("/")]
    shared = [frame for frame in dict.fromkeys([*references, *a]) if frame in a and frame in b]
    if len(shared) < 2:
        names = [", ".join(map(printable, each)) for each in (a, b)]
        raise InputError(
            f"A has {names[0]} and B has {names[1]}; a comparison needs two frames that both have"
        )
    base = next((frame for frame in shared if a[frame].pose and b[frame].pose), None)
    if base is not None:
        a, b = _seen_from(base, a, references[0]), _seen_from(base, b, references[1])
    frames = [frame for frame in {**a, **b} if frame != base]
    notes = [
        f"{name} is given in {printable(reference)}, and was moved into {printable(base)} as if its sensors' "
        "errors were independent."
        for name, reference in zip("AB", references, strict=True)
        if base not in (None, reference)
    ]
    differences = {}
    for frame in frames:
        is_placed = all(frame in each and each[frame].pose for each in (a, b))
        projected = projection_difference(first, second, frame, base) if base and is_placed else None
        differences[frame] = _difference(a.get(frame), b.get(frame), projected)
    return Comparison(base or references[0], differences, tuple(notes))


def comparison_text(comparison: Comparison) -> str:
    rows: list[tuple[str, ...]] = [_HEADINGS]
    for frame, each in comparison.sensors.items():
        if each.change is None:
            rows.append((printable(frame), each.outcome, *"-" * 10))
            continue
        cells = [f"{1000 * x:.1f}" for x in each.change[:3]] + [
            f"{x:.3f}" for x in np.degrees(each.change[3:])
        ]
        clock = "-" if each.clock is None else f"{1000 * each.clock:.1f}"
        rows.append(
            (
                printable(frame),
                each.outcome,
                *cells,
                f"{each.millimetres:.1f}",
                f"{each.degrees:.3f}",
                "",
                clock,
            )
        )
        if each.axis_sigmas is not None:
            sigmas = [*each.axis_sigmas, None, None, each.sigmas, each.clock_sigmas]
            rows.append(("", "sigmas", *("" if x is None else f"{abs(x):.1f}" for x in sigmas)))
    paragraphs = [f"{printable(frame)}: {each.conclusion}" for frame, each in comparison.sensors.items()]
    lines = [
        comparison.conclusion,
        "",
        f"B less A, along and about the axes of {printable(comparison.reference)}.",
    ]
    lines += ["", *aligned(rows, left=2)]
    for paragraph in [*paragraphs, *comparison.notes]:
        lines += ["", textwrap.fill(paragraph, 100, subsequent_indent="  ", break_on_hyphens=False)]
    return "\n".join(lines)


def usable_covariance(matrix: Array | None) -> Array | None:
    """None for a matrix that is no covariance."""
    if matrix is None or not np.isfinite(matrix).all():
        return None
    symmetric = (matrix + matrix.T) / 2
    return symmetric if np.linalg.eigvalsh(symmetric)[0] >= -1e-9 * np.abs(matrix).max() else None


def _results(calibration: Calibration) -> dict[str, SensorResult]:
    """With no pose for a failed sensor, and no covariance that is not one."""
    results = {}
    for frame, each in calibration.sensors.items():
        pose, spread = None if each.verdict == "failed" else each.pose, usable_covariance(each.covariance)
        results[frame.lstrip("/")] = replace(
            each, pose=pose, covariance=spread if spread is not None and spread.any() else None
        )
    exact = SensorResult("good", Pose(), np.zeros((6, 6)), time_offset_sigma=0.0)
    return results | {calibration.reference.lstrip("/"): exact}


def _seen_from(base: str, results: dict[str, SensorResult], reference: str) -> dict[str, SensorResult]:
    origin, moved = results[base], dict(results)
    assert origin.pose is not None
    for frame, each in results.items():
        if each.pose is None or base == reference:
            continue
        covariance, sigma = None, None
        if each.covariance is not None and origin.covariance is not None:
            covariance = of_relative(origin.pose, origin.covariance, each.pose, each.covariance)
        if each.time_offset_sigma is not None and origin.time_offset_sigma is not None:
            sigma = float(np.hypot(each.time_offset_sigma, origin.time_offset_sigma))
        moved[frame] = SensorResult(
            "weak" if "weak" in (each.verdict, origin.verdict) else each.verdict,
            origin.pose.inverse() @ each.pose,
            covariance,
            each.time_offset - origin.time_offset,
            sigma,
        )
    return moved


def _difference(
    a: SensorResult | None, b: SensorResult | None, projected: ProjectionDifference | None
) -> Difference:
    if a is None or b is None:
        return Difference("missing", f"Only {'B' if a is None else 'A'} has it.")
    both = {"A": a, "B": b}
    if a.pose is None or b.pose is None:
        failed = " and ".join(name for name, each in both.items() if each.pose is None)
        return Difference("failed", f"It has no pose in {failed}.")
    change = a.pose.change_to(b.pose)
    shift, turn = float(1000 * np.linalg.norm(change[:3])), float(np.degrees(np.linalg.norm(change[3:])))
    words, axis_sigmas, sigmas = f"{shift:.1f} mm and {turn:.3f}° apart", None, None
    if spreads := [each.covariance for each in (a, b) if each.covariance is not None]:
        covariance = np.sum(spreads, axis=0) + _ROUNDING**2 * np.eye(6)
        axis_sigmas = change / np.sqrt(np.abs(np.diag(covariance)))
        sigmas = float(np.sqrt(abs(change @ np.linalg.lstsq(covariance, change, rcond=None)[0])))
        agrees = sigmas <= POSE_SIGMAS
        if agrees:
            words += f", which the uncertainty explains ({sigmas:.1f} sigma; up to {POSE_SIGMAS} is chance)."
        else:
            words += f", which is {sigmas:.1f} sigma, most of all {_AXES[np.abs(axis_sigmas).argmax()]}."
            words += _LENS_MAY_EXPLAIN if _lens_may_explain(projected) else _MOVED
        words += "".join(
            f" {name} has no covariance, and is taken as exact."
            for name, x in both.items()
            if x.covariance is None
        )
    else:
        agrees = shift <= 1000 * _METRES and turn <= _DEGREES
        words += f", {'within' if agrees else 'beyond'} {1000 * _METRES:.0f} mm and {_DEGREES}°."
        words += " Neither has a covariance to judge by."
    if projected:
        words += _about_projection(projected)
        if agrees and (projected.sigmas or 0.0) > PIXEL_SIGMAS:
            agrees, words = False, words + _MOVED
    words += "".join(f" It is weak in {name}." for name, each in both.items() if each.verdict == "weak")
    clock, clock_sigmas = _clock(a, b)
    if clock is not None and clock_sigmas is not None and clock_sigmas > CLOCK_SIGMAS:
        agrees, words = (
            False,
            f"{words} Its clock differs by {1000 * clock:.1f} ms, or {clock_sigmas:.1f} sigma.",
        )
    outcome: Outcome = "agrees" if agrees else "differs"
    found = Difference(outcome, words, change, shift, turn, axis_sigmas, sigmas, clock, clock_sigmas)
    if projected is None or projected.pixels is None:
        return found
    return replace(
        found, pixels=projected.pixels, pixel_sigmas=projected.sigmas, lens_pixels=projected.lens_pixels
    )


def _lens_may_explain(projected: ProjectionDifference | None) -> bool:
    """Whether the lenses differ, and make up for the poses: in sigmas, or else for the most part."""
    if projected is None or projected.pixels is None or projected.lens_pixels < SAME_LENS:
        return False
    return (
        projected.pixels < projected.lens_pixels / 2
        if projected.sigmas is None
        else projected.sigmas <= PIXEL_SIGMAS
    )


def _about_projection(projected: ProjectionDifference) -> str:
    eye = printable(projected.eye)
    if projected.pixels is None:
        return f" The two lenses of {eye} are for different images, so pixels cannot be compared."
    apart = f"points {DISTANCE:g} m away project {projected.pixels:.1f} px apart"
    apart += "" if projected.sigmas is None else f" ({projected.sigmas:.1f} sigma)"
    if projected.lens_pixels < SAME_LENS:
        return f" In {eye}, {apart}."
    return (
        f" The two lenses of {eye} are {projected.lens_pixels:.1f} px apart; through each one's own, {apart}."
    )


def _clock(a: SensorResult, b: SensorResult) -> tuple[float | None, float | None]:
    """An offset of zero with no sigma was never measured."""
    if any(each.time_offset_sigma is None and not each.time_offset for each in (a, b)):
        return None, None
    change = b.time_offset - a.time_offset
    if a.time_offset_sigma is None or b.time_offset_sigma is None:
        return change, None
    return change, abs(change) / max(float(np.hypot(a.time_offset_sigma, b.time_offset_sigma)), _ROUNDING)
