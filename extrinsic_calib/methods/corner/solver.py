"""From the lines in images and scans to a calibration."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import (
    ALTERNATIVE,
    Diagnostics,
    judge,
    report_data_of,
    why_nothing_found,
    with_unplaced,
)
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.planar.patches import gather_patches
from extrinsic_calib.estimation.planar.solution import Shared, Solution
from extrinsic_calib.estimation.spanning_tree import Match, grow_tree, with_alternatives
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.estimation.wrong_lens import Attempt, with_lens, with_wrong_lenses_named
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.corner import advice
from extrinsic_calib.methods.corner.bundle_adjustment import refine
from extrinsic_calib.methods.corner.detections import Rig, gather_corners, gather_lines
from extrinsic_calib.methods.corner.initialisation import place_by_corners
from extrinsic_calib.methods.corner.terms import PLANES, TRIMS
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings

_WORTH_SAYING_DEG = 0.2  # from square, beyond which the corner gets a note
_SKIRTED = 0.008  # metres of trim that get one: more than a bias in finding edges


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    """Initialises each pair by the minimal solution, refines by bundle adjustment and assesses the result."""
    return with_wrong_lenses_named(observed, lambda each: _attempt(each, reference, settings), with_lens)


def _attempt(observed: ObservationSet, reference: str, settings: Settings) -> Attempt:
    rig = _gather(observed, reference)
    matches = _match_pairs(rig)
    placed, parents = grow_tree(matches, reference)
    solution = refine(rig, placed, reference, settings) if parents else None
    if solution is None:
        return Attempt(_calibration({}, observed, rig, reference))
    diagnostics = _diagnostics(solution, rig, placed, with_alternatives(matches, parents), settings)
    results = judge(
        solution.estimate, diagnostics, parents, rig.line, reference, "corner", settings, rig.errors
    )
    calibration = _with_corner_shape(_calibration(results, observed, rig, reference), solution.estimate)
    calibration = replace(calibration, report_data=report_data_of(diagnostics))
    return Attempt.of(calibration, solution.estimate, diagnostics, rig.errors)


def _gather(observed: ObservationSet, reference: str) -> Rig:
    series = observed.by_sensor()
    rig = Rig(timeline(series, reference), {}, {}, {})
    for frame, observations in series.items():
        sensor = observed.sensors[frame]
        if sensor.camera is None:
            rig.patches[frame] = gather_patches(sensor, observations, rig.line)
            rig.corners[frame] = gather_corners(rig.patches[frame])
        elif len(lines := gather_lines(observations, sensor.camera, rig.line)):
            rig.lines[frame] = lines
    return rig


def _match_pairs(rig: Rig) -> dict[tuple[str, str], Match]:
    """An initial pose for each pair of a camera and a range finder that agree on a corner."""
    matches = {}
    for camera, lines in rig.lines.items():
        for finder, scans in rig.corners.items():
            if match := place_by_corners(lines, scans, not rig.line.is_still):
                matches[camera, finder] = match
    return matches


def _diagnostics(
    solution: Solution, rig: Rig, placed: Iterable[str], contested: set[str], settings: Settings
) -> dict[str, Diagnostics]:
    """For each sensor, what its verdict needs. The `contested` ones have an alternative solution."""
    shared, diagnostics = Shared(solution), {}
    for frame in (each for each in placed if each in shared.frames):
        corners = shared.poses(frame)[1]
        remark = advice.about_two_planes(rig, frame) if frame in rig.patches else ""
        diagnostics[frame] = replace(
            shared.diagnostics(frame, settings, advice.next_step(corners)),
            alternative=ALTERNATIVE if frame in contested else "",
            coverage={"depth": float(np.ptp(norm(corners.translation)).round(2))},
            remarks=(remark,) if remark else (),
        )
    return diagnostics


def _calibration(
    results: dict[str, SensorResult], observed: ObservationSet, rig: Rig, reference: str
) -> Calibration:
    """The results, and a failure with its reason for each sensor that has none."""
    reasons = {}
    for frame in set(observed.sensors) - {reference, *results}:
        reason = why_nothing_found([frame, reference], reference, observed, advice.NOT_FOUND)
        reasons[frame] = reason or advice.why_unlinked(rig, frame)
    return Calibration(reference, with_unplaced(results, reasons, reference), observed.method)


def _with_corner_shape(calibration: Calibration, fit: Estimate) -> Calibration:
    """Adds the angles between the planes, and notes on a skewed corner and on skirting boards."""
    normals = np.array([plane.at(fit.state)[0] for plane in PLANES])
    angles = np.sort(np.degrees(np.arccos(-(normals * normals[[1, 2, 0]]).sum(1)))).round(2).tolist()
    trim, notes = max((abs(fit.state.scalars[key]) for key in TRIMS if fit.shows(key)), default=0.0), []
    if max(abs(angle - 90) for angle in angles) > _WORTH_SAYING_DEG:
        notes.append(
            "The corner is not square: its planes meet at {:.1f}°, {:.1f}° and {:.1f}°.".format(*angles)
        )
    if trim > _SKIRTED:
        notes.append(
            f"The edges in the images are up to {1000 * trim:.0f} mm from where the planes meet, as "
            "with skirting boards."
        )
    target = dict(zip(("least_angle_deg", "middle_angle_deg", "greatest_angle_deg"), angles, strict=True))
    return replace(calibration, target=target, notes=tuple(notes))
