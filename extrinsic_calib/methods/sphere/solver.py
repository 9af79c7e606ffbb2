"""From observations of a ball to a calibration."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.io.calibration import Calibration
from extrinsic_calib.io.observations import Evidence
from extrinsic_calib.methods.judging import Findings, exhibits_of, judge, stillest, with_the_unplaced
from extrinsic_calib.methods.sphere import advice, checks
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.methods.sphere.joint import Solution, refine
from extrinsic_calib.methods.sphere.sightings import Sightings, gather
from extrinsic_calib.methods.sphere.start import place_all
from extrinsic_calib.methods.sphere.terms import RADIUS
from extrinsic_calib.settings import Settings

_RIVAL = (
    "Part of the recording fits a different pose. Check that no sensor moved, that no files "
    "of two sensors are mixed and that no mirror shows the ball."
)


def solve(evidence: Evidence, reference: str, settings: Settings) -> Calibration:
    series = evidence.by_sensor()
    line = timeline(series, reference)
    assert settings.radius is not None
    sightings = _with_measured_radius(
        {
            frame: gather(
                seen, line.times[frame], line.periods[frame],
                evidence.sensors[frame].kind == "camera", settings.radius,
            )
            for frame, seen in series.items()
        }
    )  # fmt: skip
    placed, parents = place_all(sightings, reference)
    solution = refine(sightings, placed, evidence.sensors, reference, settings) if parents else None

    results = {}
    if solution is not None:
        findings = _findings(solution, sightings, settings)
        results = judge(solution.estimate, findings, parents, line, reference, "ball", settings)
    unplaced = set(evidence.sensors) - {reference, *results}
    reasons = {frame: advice.why_unplaced(frame, reference, evidence, sightings) for frame in unplaced}
    calibration = Calibration(reference, with_the_unplaced(results, reasons, reference), evidence.method)
    if solution is None:
        return calibration
    radius = solution.estimate.state.scalars[RADIUS]
    differs = abs(radius - settings.radius) > max(3 * settings.radius_tolerance, 0.01) * settings.radius
    return replace(
        calibration,
        target={"radius": radius},
        notes=(f"The ball's radius measures {radius:.3f} m, not {settings.radius:g} m.",) * differs,
        exhibits=exhibits_of(findings),
    )


def _with_measured_radius(sightings: dict[str, Sightings]) -> dict[str, Sightings]:
    """A camera's distances scale with the radius, so take it from the LiDARs if there are any."""
    rows = [row for each in sightings.values() if not each.is_camera for row in each.table[each.landmarks]]
    if not rows:
        return sightings
    radius = float(np.median(np.array(rows)[:, columns.RADIUS]))
    return {frame: replace(each, radius=radius) for frame, each in sightings.items()}


def _findings(
    solution: Solution, sightings: Mapping[str, Sightings], settings: Settings
) -> dict[str, Findings]:
    left_out, findings = checks.left_out_checks(solution, settings), {}
    for frame, term in solution.terms.items():
        own, centres = sightings[frame], term.table[:, columns.CENTRE]
        stamps = own.stamp[solution.views.rows[frame][term.kept]]
        speeds = norm(solution.estimate.state.views[term.view[term.kept], 3:6])
        findings[frame] = Findings(
            len(np.unique(stamps)),
            checks.distinct_places(centres[term.kept], own.radius),
            left_out[frame],
            _RIVAL if checks.has_rival(frame, sightings, solution) else "",
            advice.next_motion(frame, centres, own.is_camera),
            advice.extents(centres, own.is_camera),
            stillest(stamps, speeds, np.isfinite(own.period)),
        )
    return findings
