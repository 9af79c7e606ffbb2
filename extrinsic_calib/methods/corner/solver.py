"""From the lines in images and scans to a calibration."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import (
    ALTERNATIVE,
    judge,
    report_data_of,
    why_nothing_found,
    with_unplaced,
)
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.planar.patches import gather_patches
from extrinsic_calib.estimation.planar.solution import Shared
from extrinsic_calib.estimation.spanning_tree import grow_tree, with_alternatives
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.corner import advice
from extrinsic_calib.methods.corner.bundle_adjustment import refine
from extrinsic_calib.methods.corner.detections import Rig, gather_corners, gather_lines
from extrinsic_calib.methods.corner.initialisation import place_by_corners
from extrinsic_calib.methods.corner.terms import PLANES, SKIRTED, widest_trim
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings

_WORTH_SAYING_DEG = 0.2


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    rig, matches = _gather(observed, reference), {}
    for camera, lines in rig.lines.items():
        for finder, scans in rig.corners.items():
            if match := place_by_corners(lines, scans, not rig.line.is_still):
                matches[camera, finder] = match
    placed, parents = grow_tree(matches, reference)
    solution = refine(rig, placed, reference, settings) if parents else None
    results, calibration = {}, Calibration(reference, {}, observed.method)
    if solution is not None:
        shared, diagnostics = Shared(solution), {}
        for frame in (each for each in placed if each in shared.frames):
            corners = shared.poses(frame)[1]
            diagnostics[frame] = replace(
                shared.diagnostics(frame, settings, advice.next_step(corners)),
                alternative=ALTERNATIVE * (frame in with_alternatives(matches, parents)),
                coverage={"depth": float(np.ptp(norm(corners.translation)).round(2))},
                remarks=tuple(filter(None, [advice.about_two_planes(rig, frame)]))
                if frame in rig.patches
                else (),
            )
        results = judge(solution.estimate, diagnostics, parents, rig.line, reference, "corner", settings)
        calibration = replace(
            _about_the_corner(calibration, solution.estimate), report_data=report_data_of(diagnostics)
        )
    reasons = {}
    for frame in set(observed.sensors) - {reference, *results}:
        reason = why_nothing_found([frame, reference], reference, observed, advice.NOT_FOUND)
        reasons[frame] = reason or advice.why_unlinked(rig, frame)
    return replace(calibration, sensors=with_unplaced(results, reasons, reference))


def _gather(observed: ObservationSet, reference: str) -> Rig:
    series = observed.by_sensor()
    rig = Rig(timeline(series, reference), {}, {}, {})
    for frame, seen in series.items():
        sensor = observed.sensors[frame]
        if sensor.camera is None:
            rig.patches[frame] = gather_patches(sensor, seen, rig.line)
            rig.corners[frame] = gather_corners(rig.patches[frame])
        elif len(lines := gather_lines(seen, sensor.camera, rig.line)):
            rig.lines[frame] = lines
    return rig


def _about_the_corner(calibration: Calibration, fit: Estimate) -> Calibration:
    normals = np.array([plane.at(fit.state)[0] for plane in PLANES])
    angles = np.sort(np.degrees(np.arccos(-(normals * normals[[1, 2, 0]]).sum(1)))).round(2).tolist()
    trim, notes = widest_trim(fit.state), []
    if max(abs(angle - 90) for angle in angles) > _WORTH_SAYING_DEG:
        notes.append(
            "The corner is not square: its planes meet at {:.1f}°, {:.1f}° and {:.1f}°.".format(*angles)
        )
    if trim > SKIRTED:
        notes.append(
            f"The edges in the images are up to {1000 * trim:.0f} mm from where the planes meet, as "
            "with skirting boards."
        )
    target = dict(zip(("least_angle_deg", "middle_angle_deg", "greatest_angle_deg"), angles, strict=True))
    return replace(calibration, target=target, notes=tuple(notes))
