"""From observations of a ball to a calibration."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.estimation.verdict import LeftOut, loose_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.io.calibration import Calibration, SensorResult
from extrinsic_calib.io.observations import Evidence
from extrinsic_calib.methods.sphere import advice, checks
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.methods.sphere.joint import CORRECTIONS, OFFSET_SIGMA, Solution, refine
from extrinsic_calib.methods.sphere.sightings import Sightings, gather
from extrinsic_calib.methods.sphere.start import place_all
from extrinsic_calib.methods.sphere.terms import RADIUS
from extrinsic_calib.settings import Settings

_FEWEST_PLACES = 6  # three fix a pose; the rest are needed to check it
_HIGHLIGHTS, _STILL_HIGHLIGHTS = 3, 12


def solve(evidence: Evidence, reference: str, settings: Settings) -> Calibration:
    series = {frame: seen for frame in sorted(evidence.sensors) if (seen := evidence.of(frame))}
    line = timeline(series, reference if reference in series else next(iter(series), ""))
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

    results = {} if solution is None else _results(solution, sightings, parents, line, reference, settings)
    results.setdefault(reference, SensorResult("good", Pose(), np.zeros((6, 6))))
    for frame in sorted(set(evidence.sensors) - set(results)):
        reason = advice.why_unplaced(frame, reference, evidence, sightings)
        results[frame] = SensorResult("failed", advice=(reason,))
    calibration = Calibration(reference, {reference: results[reference], **results}, evidence.method)
    if solution is None:
        return calibration
    radius = solution.estimate.state.scalars[RADIUS]
    differs = abs(radius - settings.radius) > max(3 * settings.radius_tolerance, 0.01) * settings.radius
    return replace(
        calibration,
        target={"radius": radius},
        notes=(f"The ball's radius measures {radius:.3f} m, not {settings.radius:g} m.",) * differs,
        highlights={frame: _highlights(sightings[frame], solution) for frame in solution.terms},
    )


def _with_measured_radius(sightings: dict[str, Sightings]) -> dict[str, Sightings]:
    """A camera's distances scale with the radius, so take it from the LiDARs if there are any."""
    rows = [row for each in sightings.values() if not each.is_camera for row in each.table[each.landmarks]]
    if not rows:
        return sightings
    radius = float(np.median(np.array(rows)[:, columns.RADIUS]))
    return {frame: replace(each, radius=radius) for frame, each in sightings.items()}


def _results(
    solution: Solution,
    sightings: Mapping[str, Sightings],
    parents: Mapping[str, str],
    line: Timeline,
    reference: str,
    settings: Settings,
) -> dict[str, SensorResult]:
    left_out = checks.left_out_checks(solution, settings)
    places = {
        frame: checks.distinct_places(term.table[term.kept, columns.CENTRE], sightings[frame].radius)
        for frame, term in solution.terms.items()
    }
    doubts = {f: _doubts(checks.has_rival(f, sightings, solution), left_out[f], places[f]) for f in places}
    results = {}
    for frame, term in solution.terms.items():
        fit, offset = solution.estimate, ("offset", frame)
        covariance, reasons = np.zeros((6, 6)), []
        centres, is_camera = term.table[:, columns.CENTRE], sightings[frame].is_camera
        if frame != reference:
            covariance = fit.covariance(("pose", frame))
            loose = loose_axes(covariance, reference, settings)
            reasons = [*loose, *(doubts[frame] or _inherited(frame, parents, doubts))]
            if loose or places[frame] < _FEWEST_PLACES:
                reasons.append(advice.next_motion(frame, centres, is_camera))
        timed = offset in fit.unknowns.scalars and fit.sigma(offset) < 0.9 * OFFSET_SIGMA
        results[frame] = SensorResult(
            "weak" if reasons else "good",
            fit.state.poses["pose", frame],
            covariance,
            line.shifts[frame] + fit.state.scalars[offset],
            fit.sigma(offset) if timed else None,
            len(np.unique(sightings[frame].stamp[solution.views.rows[frame][term.kept]])),
            left_out[frame].error,
            {name: fit.state.scalars[name, frame] for name in CORRECTIONS if (name, frame) in fit.corrected},
            tuple(reasons),
            {"places": places[frame], **advice.extents(centres, is_camera)},
        )
    return results


def _doubts(has_rival: bool, left_out: LeftOut, places: int) -> list[str]:
    doubts = []
    if has_rival:
        doubts.append(
            "Part of the recording fits a different pose. Check that no sensor moved, that no files "
            "of two sensors are mixed and that no mirror shows the ball."
        )
    elif not left_out.agrees and places > 3:
        doubts.append(
            f"Views left out of the fit disagree with it by up to {1000 * left_out.worst:.0f} mm. "
            "Check the intrinsics, that no sensor moved and that no files of two sensors are mixed."
        )
    if places < _FEWEST_PLACES:
        doubts.append(f"It shared only {places} distinct places of the ball; a check needs {_FEWEST_PLACES}.")
    return doubts


def _inherited(frame: str, parents: Mapping[str, str], doubts: Mapping[str, list[str]]) -> list[str]:
    while frame in parents:
        frame = parents[frame]
        if doubts.get(frame):
            return [f"It is placed through {frame}, which is in doubt: {doubts[frame][0]}"]
    return []


def _highlights(found: Sightings, solution: Solution) -> list[int]:
    """From each part of the recording, the frame in which the ball was slowest."""
    term = solution.terms[found.frame]
    stamps = found.stamp[solution.views.rows[found.frame][term.kept]]
    speeds = norm(solution.estimate.state.views[term.view[term.kept], 3:6])
    most = _HIGHLIGHTS if np.isfinite(found.period) else _STILL_HIGHLIGHTS
    parts = np.array_split(np.arange(len(stamps)), most)
    return sorted({int(stamps[part[speeds[part].argmin()]]) for part in parts if len(part)})
