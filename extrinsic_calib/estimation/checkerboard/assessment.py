"""Turns a bundle adjustment on a checkerboard into a calibration, with verdicts and advice."""

from collections.abc import Mapping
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
from extrinsic_calib.estimation.checkerboard.ambiguity import mirror_ambiguities
from extrinsic_calib.estimation.checkerboard.coverage import coverage_advice, image_share
from extrinsic_calib.estimation.checkerboard.free_lens import FreeLens
from extrinsic_calib.estimation.checkerboard.initialisation import MatchTree
from extrinsic_calib.estimation.checkerboard.kept_intrinsics import for_given_lenses
from extrinsic_calib.estimation.checkerboard.outcomes import outcomes_of
from extrinsic_calib.estimation.checkerboard.rig import Structure
from extrinsic_calib.estimation.checkerboard.terms import SCALE
from extrinsic_calib.estimation.planar.solution import Shared, Solution
from extrinsic_calib.estimation.spanning_tree import with_alternatives
from extrinsic_calib.estimation.verdict import listing
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.report_data import ReportData

_NO_BOARD = (
    "found no board in {frames} frames. "
    "Check that --board counts the inner corners (10 by 7 squares are 9x6); other kinds of board need "
    "--dictionary, --tag-spacing or --circles. A plain board must be wholly in view, with a margin."
)
_AMBIGUITY = "Another pose fits the same views as well."
_POOR_FIT = 1.0  # pixels of reprojection error


def assess(
    solution: Solution, spreads: Mapping[str, Array], structure: Structure, tree: MatchTree
) -> Calibration:
    """Each sensor's pose, covariance, verdict and advice.

    `spreads` widen the covariances of ambiguous poses. Those of a scan's mirror image are added here.
    """
    rig, reference, parents = structure.rig, tree.reference, tree.parents
    fit, shared, spreads = solution.estimate, Shared(solution), dict(spreads)
    if structure.settings.keep_intrinsics:
        fit = for_given_lenses(fit, rig, reference)
    scans = [frame for frame, each in rig.patches.items() if each.is_scan]
    for frame, spread in mirror_ambiguities(fit, parents, scans).items():
        spreads[frame] = spreads.get(frame, 0.0) + spread
    alternatives = with_alternatives(tree.matches, parents)
    diagnostics = {
        frame: replace(
            _diagnostics(frame, structure, solution, shared),
            alternative=rig.misfits.get(frame)
            or (ALTERNATIVE if frame in alternatives else _AMBIGUITY * (frame in spreads)),
            spread=spreads.get(frame, 0.0),
        )
        for frame in (reference, *parents)
        if frame in shared.frames
    }
    results = judge(fit, diagnostics, parents, rig.line, reference, "board", structure.settings, rig.errors)
    square, notes = rig.pattern.square * fit.state.scalars[SCALE], list(rig.notes)
    if fit.shows(SCALE):
        notes.append(
            f"The squares measure {square:.4f} m, not the {rig.pattern.square:g} m of --square. "
            "The poses are for the measured size."
        )
    sensors = _every_sensor(results, structure, reference)
    shown = replace(report_data_of(diagnostics), outcomes=outcomes_of(rig, sensors, shared))
    return Calibration(reference, sensors, rig.observed.method, {"square": square}, tuple(notes), shown)


def nothing_placed(structure: Structure, reference: str) -> Calibration:
    """The calibration in which every sensor has failed, each with its reason."""
    sensors = _every_sensor({}, structure, reference)
    shown = ReportData(outcomes=outcomes_of(structure.rig, sensors, None))
    return Calibration(reference, sensors, structure.rig.observed.method, {}, (), shown)


def _every_sensor(
    results: dict[str, SensorResult], structure: Structure, reference: str
) -> dict[str, SensorResult]:
    """The results, and a failure with its reason for each sensor that has none."""
    unplaced = set(structure.rig.observed.sensors) - {reference, *results}
    reasons = {frame: _why_unplaced(frame, reference, structure) for frame in unplaced}
    return with_unplaced(results, reasons, reference)


def _diagnostics(frame: str, structure: Structure, solution: Solution, shared: Shared) -> Diagnostics:
    rig, settings, (camera, boards) = structure.rig, structure.settings, shared.poses(frame)
    turn, lean = np.degrees(np.ptp(np.arcsin(boards.rotation[:, :2, 2].clip(-1, 1)), axis=0)).round()
    found = shared.diagnostics(frame, settings, structure.next_step(frame, camera, boards))
    coverage = {"depth": float(np.ptp(norm(boards.translation)).round(2)), "turn_deg": turn, "lean_deg": lean}
    if (fit := rig.lenses.get(frame)) is None:
        return replace(found, coverage=coverage)
    lens, remarks = fit.model.camera, _about_the_fit(fit.noise)
    if isinstance(fit.model, FreeLens):
        remarks += coverage_advice(fit.images, lens)
    return replace(found, coverage=coverage | {"image": image_share(fit.images, lens)}, remarks=remarks)


def _about_the_fit(noise: float) -> tuple[str, ...]:
    if noise < _POOR_FIT:
        return ()
    return (
        f"The corners' reprojection error is {noise:.1f} px; check the lens model and the board's flatness.",
    )


def _why_unplaced(frame: str, reference: str, structure: Structure) -> str:
    rig = structure.rig
    for name, misfit in rig.misfits.items():
        if misfit and (name in (frame, reference) or len(rig.misfits) == 1):
            return misfit if name == frame else f"It cannot be placed through {name}. {misfit}"
    hints = {**structure.not_found, "camera": _NO_BOARD}
    cameras = [name for name, sensor in rig.observed.sensors.items() if sensor.camera and not rig.tracks]
    if reason := why_nothing_found([frame, reference, *cameras], reference, rig.observed, hints):
        return reason
    times = {f: each.time for f, each in rig.tracks.items()} | {
        f: each.time for f, each in rig.patches.items()
    }
    together = [
        other
        for other in times.keys() - {frame}
        for a, b in ((frame, other), (other, frame))
        if a in rig.tracks and b in times and len(rig.tracks[a].nearest(times[b])[0])
    ]
    if not together:
        return (
            "None of its detections is at the same time as a camera's detection of the board. "
            "Hold each pose for a second, in view of both, and check that their stamps share a clock."
        )
    return (
        f"It has detections at the same time as {listing(sorted(set(together)))}, but no pose links it to "
        f"{reference}. {structure.unmatched_advice}"
    )
