"""Bundle adjustment: one robust least-squares problem over all placed sensors and the ball's path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.assessment import offset_prior
from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import minimise_annealed
from extrinsic_calib.estimation.problem import Key, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.sphere.detections import Detections
from extrinsic_calib.methods.sphere.terms import (
    MOVING,
    RADIUS,
    STILL,
    CameraTerm,
    DetectionTerm,
    RangeTerm,
    SmoothnessTerm,
)
from extrinsic_calib.methods.sphere.views import Views, associate
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

# Sigmas of the priors on the detectors' biases, which CameraTerm and RangeTerm explain.
EDGE_SIGMA, LEAN_SIGMA = 0.5, 0.05  # pixels
SWELL_SIGMA = 0.003  # metres
# Factors on the four parts of a detection's variance, while the state is still near its initialisation.
_SLACK = np.array([25, 400, 400, 25])
_ITERATIONS = 15  # in each round
_RADIUS_GATE = 2  # sigmas between the measured radius and the setting, beyond which the setting is dropped
_MEASURED_RADIUS_SIGMA = 0.05  # of the measured radius, when the prior is centred on that instead


@dataclass(frozen=True, eq=False)
class Solution:
    """The estimate, with the views, each sensor's term and each view's cross-validation fold."""

    estimate: Estimate
    views: Views
    terms: dict[str, DetectionTerm]
    folds: Array


def refine(
    detections: Mapping[str, Detections],
    placed: Mapping[str, Placement],
    sensors: Mapping[str, Sensor],
    reference: str,
    settings: Settings,
) -> Solution | None:
    """Associates detections into views and minimises, twice. None if no view has the reference in it."""
    sized = detections
    for final in (False, True):  # the first round only improves the poses and radius for association
        views = associate(sized, placed)
        placed = {frame: each for frame, each in placed.items() if len(views.rows[frame])}
        if reference not in placed:
            return None
        terms = {frame: _term(detections[frame], sensors[frame], views) for frame in placed}
        unknowns, state = _unknowns(detections, placed, views, reference, settings)
        all_terms: list[Term] = [*terms.values()]
        if state.views.shape[1] == MOVING:
            has_ranges = any(isinstance(term, RangeTerm) for term in all_terms)
            all_terms.append(SmoothnessTerm(len(views.time), state.scalars[RADIUS], has_ranges))
        state = minimise_annealed(all_terms, unknowns, state, _SLACK, _ITERATIONS)
        if not final:
            placed = {f: Placement(state.poses["pose", f], state.scalars["offset", f]) for f in placed}
            sized = {f: replace(detections[f], radius=state.scalars[RADIUS]) for f in placed}
    folds = folds_along(state.views[:, :3])
    suspects = [key for key in unknowns.scalars if key[0] in ("radius", "swell", "focal_error", "range_bias")]
    return Solution(estimate(all_terms, unknowns, state, folds, suspects), views, terms, folds)


def _term(found: Detections, sensor: Sensor, views: Views) -> DetectionTerm:
    rows, view = views.rows[found.frame], views.view[found.frame]
    parts = found.frame, found.table[rows], view, found.time[rows] - views.time[view]
    return RangeTerm(*parts) if sensor.camera is None else CameraTerm(*parts, sensor.camera.focal)


def _unknowns(
    detections: Mapping[str, Detections],
    placed: Mapping[str, Placement],
    views: Views,
    reference: str,
    settings: Settings,
) -> tuple[Unknowns, State]:
    """What is estimated, under which priors, and the initial state."""
    assert settings.radius is not None
    moving = any(np.isfinite(detections[frame].period) for frame in placed)
    measured, sigma = detections[reference].radius, settings.radius_tolerance * settings.radius
    # A radius that the LiDARs plainly contradict was only a rough one.
    rough = abs(measured - settings.radius) > _RADIUS_GATE * np.hypot(sigma, SWELL_SIGMA)
    priors: dict[Key, Prior] = {
        RADIUS: Prior(_MEASURED_RADIUS_SIGMA * measured, measured) if rough else Prior(sigma, settings.radius)
    }
    for frame in placed:
        priors["offset", frame] = offset_prior(placed[frame].offset, moving and frame != reference)
        if detections[frame].is_camera:
            priors["focal_error", frame] = Prior(settings.focal_tolerance)
            priors["edge", frame] = Prior(EDGE_SIGMA)
            priors["lean_x", frame] = priors["lean_y", frame] = Prior(LEAN_SIGMA)
        else:
            priors["range_bias", frame] = Prior(settings.range_tolerance)
            priors["swell", frame] = Prior(SWELL_SIGMA)
    scalars = {key: prior.mean for key, prior in priors.items()}
    scalars |= {("offset", frame): each.offset for frame, each in placed.items()}
    paths = np.zeros((len(views.time), MOVING if moving else STILL))
    paths[:, :3] = views.position
    state = State({("pose", frame): each.pose for frame, each in placed.items()}, scalars, paths)
    estimated = {key: prior for key, prior in priors.items() if prior.sigma > 0}
    return Unknowns([("pose", frame) for frame in placed if frame != reference], estimated), state
