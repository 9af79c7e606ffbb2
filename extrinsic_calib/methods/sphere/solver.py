"""From observations of a ball to a calibration."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import Diagnostics, judge, report_data_of, stillest, with_unplaced
from extrinsic_calib.estimation.timing import Timeline, timeline
from extrinsic_calib.estimation.wrong_lens import Attempt, with_lens, with_wrong_lenses_named
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.methods.sphere import advice, checks
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.methods.sphere.bundle_adjustment import Solution, refine
from extrinsic_calib.methods.sphere.detections import Detections, gather
from extrinsic_calib.methods.sphere.initialisation import place_all
from extrinsic_calib.methods.sphere.rims import seen_through
from extrinsic_calib.methods.sphere.terms import RADIUS
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings

_ALTERNATIVE = (
    "Part of the recording fits a different pose. Check that no sensor moved, that no files "
    "of two sensors are mixed and that no mirror shows the ball."
)
# A radius gets a note if it is off by this many times its tolerance, and by this share of the setting.
_NOTED_TOLERANCES, _NOTED_SHARE = 3, 0.01


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    """Filters the detections, initialises by RANSAC, refines by bundle adjustment and assesses the result."""
    return with_wrong_lenses_named(observed, lambda each: _attempt(each, reference, settings), _through)


def _through(observed: ObservationSet, frame: str, lens: Camera) -> ObservationSet:
    given, own = observed.sensors[frame].camera, [each for each in observed.of(frame) if len(each.table)]
    if given is not None and own:
        table = seen_through(lens, given, np.concatenate([each.table for each in own]))
        parts = np.split(table, np.cumsum([len(each.table) for each in own]))
        tables = dict(zip(own, parts, strict=False))
        changed = [replace(each, table=tables.get(each, each.table)) for each in observed.observations]
        observed = replace(observed, observations=changed)
    return with_lens(observed, frame, lens)


def _attempt(observed: ObservationSet, reference: str, settings: Settings) -> Attempt:
    line, detections = _gather(observed, reference, settings)
    detections = _with_measured_radius(detections)
    placed, parents = place_all(detections, reference)
    solution = refine(detections, placed, observed.sensors, reference, settings) if parents else None
    if solution is None:
        return Attempt(_calibration({}, observed, detections, reference))
    diagnostics = _diagnostics(solution, detections, settings)
    results = judge(
        solution.estimate, diagnostics, parents, line, reference, "ball", settings, solution.errors
    )
    calibration = _with_radius(_calibration(results, observed, detections, reference), solution, settings)
    calibration = replace(calibration, report_data=report_data_of(diagnostics))
    return Attempt.of(calibration, solution.estimate, diagnostics, solution.errors)


def _gather(
    observed: ObservationSet, reference: str, settings: Settings
) -> tuple[Timeline, dict[str, Detections]]:
    """The rig's timeline, and each sensor's filtered detections on it."""
    assert settings.radius is not None
    series = observed.by_sensor()
    line, detections = timeline(series, reference), {}
    for frame, own in series.items():
        is_camera = observed.sensors[frame].kind == "camera"
        detections[frame] = gather(own, line.times[frame], line.periods[frame], is_camera, settings.radius)
    return line, detections


def _with_measured_radius(detections: dict[str, Detections]) -> dict[str, Detections]:
    """A camera's distances scale with the radius, so take it from the LiDARs if there are any."""
    rows = [row for each in detections.values() if not each.is_camera for row in each.table[each.place_rows]]
    if not rows:
        return detections
    radius = float(np.median(np.array(rows)[:, columns.RADIUS]))
    return {frame: replace(each, radius=radius) for frame, each in detections.items()}


def _diagnostics(
    solution: Solution, detections: Mapping[str, Detections], settings: Settings
) -> dict[str, Diagnostics]:
    """For each sensor, what its verdict needs besides the covariance."""
    held_out, diagnostics = checks.held_out_checks(solution, settings), {}
    for frame, term in solution.terms.items():
        own, centres = detections[frame], term.table[:, columns.CENTRE]
        stamps = own.stamp[solution.views.rows[frame][term.kept]]
        speeds = norm(solution.estimate.state.views[term.view[term.kept], 3:6])
        diagnostics[frame] = Diagnostics(
            len(np.unique(stamps)),
            checks.distinct_places(centres[term.kept], own.radius),
            held_out[frame],
            _ALTERNATIVE if checks.has_alternative(frame, solution) else "",
            advice.next_motion(frame, centres, own.is_camera),
            advice.extents(centres, own.is_camera),
            stillest(stamps, speeds, np.isfinite(own.period)),
        )
    return diagnostics


def _calibration(
    results: dict[str, SensorResult],
    observed: ObservationSet,
    detections: Mapping[str, Detections],
    reference: str,
) -> Calibration:
    """The results, and a failure with its reason for each sensor that has none."""
    unplaced = set(observed.sensors) - {reference, *results}
    reasons = {frame: advice.why_unplaced(frame, reference, observed, detections) for frame in unplaced}
    return Calibration(reference, with_unplaced(results, reasons, reference), observed.method)


def _with_radius(calibration: Calibration, solution: Solution, settings: Settings) -> Calibration:
    """Adds the estimated radius, and a note if it differs from the setting."""
    assert settings.radius is not None
    radius = solution.estimate.state.scalars[RADIUS]
    share = max(_NOTED_TOLERANCES * settings.radius_tolerance, _NOTED_SHARE)
    differs = abs(radius - settings.radius) > share * settings.radius
    note = f"The ball's radius measures {radius:.3f} m, not {settings.radius:g} m."
    return replace(calibration, target={"radius": radius}, notes=(note,) if differs else ())
