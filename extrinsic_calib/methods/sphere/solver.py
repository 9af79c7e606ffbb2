"""From observations of a ball to a calibration."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import Diagnostics, judge, report_data_of, stillest, with_unplaced
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.sphere import advice, checks
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.methods.sphere.bundle_adjustment import Solution, refine
from extrinsic_calib.methods.sphere.detections import Detections, gather
from extrinsic_calib.methods.sphere.initialisation import place_all
from extrinsic_calib.methods.sphere.terms import RADIUS
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings

_ALTERNATIVE = (
    "Part of the recording fits a different pose. Check that no sensor moved, that no files "
    "of two sensors are mixed and that no mirror shows the ball."
)


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    series = observed.by_sensor()
    line = timeline(series, reference)
    assert settings.radius is not None
    detections = _with_measured_radius(
        {
            frame: gather(
                seen, line.times[frame], line.periods[frame],
                observed.sensors[frame].kind == "camera", settings.radius,
            )
            for frame, seen in series.items()
        }
    )  # fmt: skip
    placed, parents = place_all(detections, reference)
    solution = refine(detections, placed, observed.sensors, reference, settings) if parents else None

    results = {}
    if solution is not None:
        diagnostics = _diagnostics(solution, detections, settings)
        results = judge(solution.estimate, diagnostics, parents, line, reference, "ball", settings)
    unplaced = set(observed.sensors) - {reference, *results}
    reasons = {frame: advice.why_unplaced(frame, reference, observed, detections) for frame in unplaced}
    calibration = Calibration(reference, with_unplaced(results, reasons, reference), observed.method)
    if solution is None:
        return calibration
    radius = solution.estimate.state.scalars[RADIUS]
    differs = abs(radius - settings.radius) > max(3 * settings.radius_tolerance, 0.01) * settings.radius
    return replace(
        calibration,
        target={"radius": radius},
        notes=(f"The ball's radius measures {radius:.3f} m, not {settings.radius:g} m.",) * differs,
        report_data=report_data_of(diagnostics),
    )


def _with_measured_radius(detections: dict[str, Detections]) -> dict[str, Detections]:
    """A camera's distances scale with the radius, so take it from the LiDARs if there are any."""
    rows = [row for each in detections.values() if not each.is_camera for row in each.table[each.landmarks]]
    if not rows:
        return detections
    radius = float(np.median(np.array(rows)[:, columns.RADIUS]))
    return {frame: replace(each, radius=radius) for frame, each in detections.items()}


def _diagnostics(
    solution: Solution, detections: Mapping[str, Detections], settings: Settings
) -> dict[str, Diagnostics]:
    held_out, diagnostics = checks.held_out_checks(solution, settings), {}
    for frame, term in solution.terms.items():
        own, centres = detections[frame], term.table[:, columns.CENTRE]
        stamps = own.stamp[solution.views.rows[frame][term.kept]]
        speeds = norm(solution.estimate.state.views[term.view[term.kept], 3:6])
        diagnostics[frame] = Diagnostics(
            len(np.unique(stamps)),
            checks.distinct_places(centres[term.kept], own.radius),
            held_out[frame],
            _ALTERNATIVE if checks.has_alternative(frame, detections, solution) else "",
            advice.next_motion(frame, centres, own.is_camera),
            advice.extents(centres, own.is_camera),
            stillest(stamps, speeds, np.isfinite(own.period)),
        )
    return diagnostics
