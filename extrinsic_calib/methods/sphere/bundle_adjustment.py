"""Bundle adjustment: one robust least-squares problem over all placed sensors and the ball's path."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.assessment import offset_prior
from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import minimise_annealed
from extrinsic_calib.estimation.problem import Key, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.sphere.detections import Detections
from extrinsic_calib.methods.sphere.rims import seen_through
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
SWELL_SIGMA = 0.006  # metres; a shiny gym ball can be four times that
# Factors on the four parts of a detection's variance, while the state is still near its initialisation.
_SLACK = np.array([25, 400, 400, 25])
_ITERATIONS = 15  # in each round
_PRIOR_WIDENING = 10.0  # on the heavy-tailed priors while associating, so that a gross error is followed

Errors = CameraErrors | RangeErrors


@dataclass(frozen=True, eq=False)
class Solution:
    """The estimate, with the views, each view's cross-validation fold, and each sensor's parts.

    `detections` are corrected for the radius and the lenses.
    """

    estimate: Estimate
    views: Views
    terms: dict[str, DetectionTerm]
    folds: Array
    errors: dict[str, Errors]
    detections: Mapping[str, Detections]


def refine(
    detections: Mapping[str, Detections],
    placed: Mapping[str, Placement],
    sensors: Mapping[str, Sensor],
    reference: str,
    settings: Settings,
) -> Solution | None:
    """Associates detections into views and minimises, twice. None if no view has the reference in it."""
    corrected, known = detections, {RADIUS: detections[reference].radius}
    errors = {frame: _errors(sensors[frame], detections[frame]) for frame in placed}
    for final in (False, True):  # the first round only improves the poses, radius and lenses for association
        views = associate(corrected, placed)
        placed = {frame: each for frame, each in placed.items() if len(views.rows[frame])}
        if reference not in placed:
            return None
        terms = {frame: _term(detections[frame], errors[frame], views) for frame in placed}
        moving = any(np.isfinite(detections[frame].period) for frame in placed)
        priors = _priors(errors, placed, moving, reference, settings)
        free = {key: prior for key, prior in priors.items() if prior.sigma > 0}
        unknowns = Unknowns([("pose", frame) for frame in placed if frame != reference], free)
        scalars = {key: known.get(key, p.mean) if key in free else p.mean for key, p in priors.items()}
        state = _start(placed, scalars, views, moving)
        all_terms: list[Term] = [*terms.values()]
        if moving:
            has_ranges = any(isinstance(term, RangeTerm) for term in all_terms)
            all_terms.append(SmoothnessTerm(len(views.time), state.scalars[RADIUS], has_ranges))
        gross = [
            key for key, p in free.items() if p.family and not isinstance(errors.get(key[1]), RangeErrors)
        ]
        state = minimise_annealed(
            all_terms, unknowns.widened(gross, _PRIOR_WIDENING), state, _SLACK, _ITERATIONS
        )
        if not final:
            placed = {f: Placement(state.poses["pose", f], state.scalars["offset", f]) for f in placed}
            corrected = {f: _corrected(detections[f], errors[f], state) for f in placed}
            known = dict(state.scalars)
    folds = folds_along(state.views[:, :3])
    held = [key for each in errors.values() if isinstance(each, CameraErrors) for key in each.held(settings)]
    return Solution(
        estimate(all_terms, unknowns, state, folds, (), held), views, terms, folds, errors, corrected
    )


def _errors(sensor: Sensor, found: Detections) -> Errors:
    if sensor.camera is None:
        return RangeErrors.of(sensor, found.centres[:, None] + np.outer([-1, 1], [0, 0, found.radius]))
    return CameraErrors(sensor.frame, sensor.camera)


def _term(found: Detections, errors: Errors, views: Views) -> DetectionTerm:
    rows, view = views.rows[found.frame], views.view[found.frame]
    parts = found.table[rows], view, found.time[rows] - views.time[view]
    return RangeTerm(errors, *parts) if isinstance(errors, RangeErrors) else CameraTerm(errors, *parts)


def _corrected(found: Detections, errors: Errors, state: State) -> Detections:
    if isinstance(errors, CameraErrors):
        found = replace(found, table=seen_through(errors.lens(state), errors.camera, found.table))
    return replace(found, radius=state.scalars[RADIUS])


def _priors(
    errors: Mapping[str, Errors],
    placed: Mapping[str, Placement],
    moving: bool,
    reference: str,
    settings: Settings,
) -> dict[Key, Prior]:
    assert settings.radius is not None
    # The radius comes first, so that it and not the swell takes up what the two cannot tell apart.
    priors = {RADIUS: Prior(settings.radius_tolerance * settings.radius, settings.radius, RADIUS)}
    for frame, each in placed.items():
        priors["offset", frame] = offset_prior(each.offset, moving and frame != reference)
        if isinstance(model := errors[frame], CameraErrors):
            priors |= model.priors(settings, moving)
            priors["edge", frame] = Prior(EDGE_SIGMA)
            priors["lean_x", frame] = priors["lean_y", frame] = Prior(LEAN_SIGMA)
        else:
            priors |= model.priors(settings)
            priors["swell", frame] = Prior(SWELL_SIGMA, 0.0, ("swell", frame))
    return priors


def _start(placed: Mapping[str, Placement], scalars: dict[Key, float], views: Views, moving: bool) -> State:
    paths = np.zeros((len(views.time), MOVING if moving else STILL))
    paths[:, :3] = views.position
    offsets = {("offset", frame): each.offset for frame, each in placed.items()}
    return State({("pose", frame): each.pose for frame, each in placed.items()}, scalars | offsets, paths)
