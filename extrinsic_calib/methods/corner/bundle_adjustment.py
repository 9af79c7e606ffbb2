"""Bundle adjustment: the maximum-likelihood estimate over all views and sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import offset_prior
from extrinsic_calib.estimation.estimate import estimate
from extrinsic_calib.estimation.least_squares import minimise, minimise_annealed
from extrinsic_calib.estimation.planar.association import associate
from extrinsic_calib.estimation.planar.solution import Solution
from extrinsic_calib.estimation.planar.terms import ViewTerm
from extrinsic_calib.estimation.planar.views import Instants, Views, merge_tracks
from extrinsic_calib.estimation.problem import Key, Prior, State, Unknowns
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.vectors import transposed
from extrinsic_calib.methods.corner.detections import FEWEST_EDGES, Lines, Rig
from extrinsic_calib.methods.corner.matching import consistent_matches, keep_to_one_side, match_edges
from extrinsic_calib.methods.corner.terms import (
    LIPS,
    PLANES,
    SKEWS,
    TRIMS,
    EdgeTerm,
    SegmentTerm,
    edges_of,
)
from extrinsic_calib.methods.corner.tracks import fitted_tracks, initial_tracks
from extrinsic_calib.model.settings import Settings

# The association gates of each round: for an image's line, in radians, and a scan's segment, in metres.
_GATES = ((0.05, 0.12), (0.03, 0.08), (0.02, 0.06))
_NOTHING_SHARED = Unknowns([], {("offset", ""): Prior(1.0)})  # so that only the views move
_PRIOR_WIDENING = 3.0  # on the sigmas of the heavy-tailed priors, while associating
_SLACK = 4.0  # on the terms' variances, while associating
_FIRST_ITERATIONS, _LATER_ITERATIONS = 5, 3  # in a round
_SCAN_ITERATIONS = 2  # that fit each view to its scans alone
_LARGEST_VIEW_SIGMA = 0.2  # metres and radians together, for the scans to determine a view


def refine(rig: Rig, placed: Mapping[str, Placement], reference: str, settings: Settings) -> Solution | None:
    """Alternates association and minimisation, with narrower gates in each round.

    The first round takes the rig to be still at each image, and holds the clock offsets. Later ones use the
    motion that the round before found. None if the reference, or every camera, has no term.
    """
    priors = _priors(rig, placed, reference, settings)
    scalars = dict.fromkeys([*priors, ("offset", ""), *(key for plane in PLANES for key in plane.keys)], 0.0)
    scalars |= {("offset", frame): each.offset for frame, each in placed.items()}
    tracks = initial_tracks(rig, placed, _GATES[0][0])
    for index, gates in enumerate(_GATES):
        final, views = index == len(_GATES) - 1, merge_tracks(tracks, placed)
        if final:
            views = views[views.worth_keeping(np.arange(len(views)))]
        state = State({("pose", frame): each.pose for frame, each in placed.items()}, scalars, views.start)
        terms = _terms(rig, placed, views, state, *gates) if len(views) else []
        frames = {term.frame for term in terms}
        if reference not in frames or not frames & rig.lines.keys():
            return None
        estimated = {
            key: prior for key, prior in priors.items() if prior.sigma > 0 and (index or key[0] != "offset")
        }
        unknowns = Unknowns([("pose", frame) for frame in placed if frame != reference], estimated)
        suspects = [key for key, prior in estimated.items() if prior.family]
        iterations = _LATER_ITERATIONS if index else _FIRST_ITERATIONS
        state = minimise_annealed(
            terms, unknowns.widened(suspects, _PRIOR_WIDENING), state, _SLACK, iterations
        )
        if not final:
            placed = {f: Placement(state.poses["pose", f], state.scalars["offset", f]) for f in placed}
            covariance = minimise(terms, _NOTHING_SHARED, state, 0).view_covariance
            tracks, scalars = fitted_tracks(rig, views, state, covariance), dict(state.scalars)
            rig = replace(
                rig, lines={f: _corrected(each, state) for f, each in rig.lines.items() if f in placed}
            )
    held = [key for lines in rig.lines.values() for key in lines.errors.held(settings)]
    return Solution(estimate(terms, unknowns, state, views.folds, (), held), views, terms)


def _corrected(lines: Lines, state: State) -> Lines:
    return lines.through(lines.errors.lens(state))


def _priors(
    rig: Rig, placed: Mapping[str, Placement], reference: str, settings: Settings
) -> dict[Key, Prior]:
    priors = dict.fromkeys(SKEWS, Prior(np.radians(settings.angle_tolerance_deg), 0.0, ("skews", "")))
    # One family: where the images show skirting boards, the scans may well run over them.
    priors |= dict.fromkeys([*TRIMS, *LIPS], Prior(settings.skirting_tolerance, 0.0, ("skirting", "")))
    for frame, each in placed.items():
        priors["offset", frame] = offset_prior(each.offset, frame != reference and not rig.line.is_still)
        if frame in rig.lines:
            priors |= rig.lines[frame].errors.priors(settings, not rig.line.is_still)
        else:
            priors |= rig.patches[frame].errors.priors(settings)
    return priors


def _terms(
    rig: Rig,
    placed: Mapping[str, Placement],
    views: Views,
    state: State,
    edge_gate: float,
    segment_gate: float,
) -> Sequence[ViewTerm]:
    """Associates segments with planes, and then image lines with edges.

    Lines are matched to where the scans alone put the edges, so that no earlier match confirms itself.
    """
    terms: list[ViewTerm] = []
    planes = [plane.moved(state) for plane in PLANES]
    for frame in (each for each in placed if each in rig.patches):
        association = associate(rig.patches[frame], placed[frame], views)
        residuals = association.residuals(planes)
        nearest = np.where(residuals.min(1) < segment_gate, residuals.argmin(1), -1)
        terms += [
            SegmentTerm(association[nearest == plane], views, plane) for plane in range(3) if plane in nearest
        ]
    if not terms:
        return []
    by_scans = minimise(terms, _NOTHING_SHARED, state, _SCAN_ITERATIONS)
    determined = np.einsum("nii->n", by_scans.view_covariance) < _LARGEST_VIEW_SIGMA**2
    state = replace(state, views=np.where(determined[:, None], by_scans.state.views, state.views))
    points, directions = edges_of(state)
    for frame in (each for each in placed if each in rig.lines):
        lines = rig.lines[frame]
        rows, view = views.track.nearest(lines.time + placed[frame].offset)
        anchored = np.array(views.cameras)[views.camera[view]] == frame
        rows, view = (each[~anchored | (views.track.row[view] == rows)] for each in (rows, view))
        if len(rows):
            corners = Instants(frame, views, view, lines.time[rows]).locate(state).sensor.inverse()
            expected = corners.apply(points), directions @ transposed(corners.rotation), lines[rows]
            line, scores = match_edges(*expected, edge_gate)
            found = (scores > 0) & ((scores > 0).sum(1) >= FEWEST_EDGES)[:, None]
            line = keep_to_one_side(*expected, line, found)
            for edge, own in enumerate(map(np.flatnonzero, consistent_matches(*expected, line, found).T)):
                if len(own):
                    instants = Instants(frame, views, view[own], lines.time[rows[own]])
                    terms.append(EdgeTerm(instants, lines, rows[own], line[own, edge], edge, state))
    return terms
