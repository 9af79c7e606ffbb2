"""Sets up the one least-squares problem over every placed sensor, and solves it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.assessment import offset_prior
from extrinsic_calib.estimation.checkerboard.board_shape import FORM_SIGMAS, FORMS
from extrinsic_calib.estimation.checkerboard.camera_pairs import mismatch
from extrinsic_calib.estimation.checkerboard.free_lens import FreeLens
from extrinsic_calib.estimation.checkerboard.initialisation import MatchTree
from extrinsic_calib.estimation.checkerboard.refinement import refined
from extrinsic_calib.estimation.checkerboard.rig import Rig, Structure
from extrinsic_calib.estimation.checkerboard.terms import SCALE, LensTerm, PoseTerm
from extrinsic_calib.estimation.estimate import estimate
from extrinsic_calib.estimation.least_squares import minimise_annealed
from extrinsic_calib.estimation.planar.association import associate
from extrinsic_calib.estimation.planar.solution import Solution
from extrinsic_calib.estimation.planar.terms import Plane, ViewTerm
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.planar.views import Instants, Views, merge_tracks
from extrinsic_calib.estimation.problem import Key, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.spanning_tree import Placement, grow_tree
from extrinsic_calib.estimation.timing import nearest_within
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.settings import Settings

_FIRST_FIT, _SECOND_FIT = (100.0, 6), (9.0, 2)  # the slack on the variances, and the iterations
_MOST_LENS_PLACES = 100  # more, from images that no view holds


@dataclass(frozen=True, eq=False)
class _SecondaryImages:
    """A camera's images that fall in views of another, and the symmetry by which each is numbered."""

    track: Track
    view: Array
    turn: Array


def bundle_adjust(structure: Structure, tree: MatchTree) -> Solution | None:
    """Refines every pose, clock and bias from the tree's initial poses. None if no sensor can be placed."""
    if not tree.matches:
        return None
    placed = grow_tree(tree.matches, tree.reference)[0]
    return _refine(structure, placed, structure.planes([*tree.matches.values()]), tree.scale, tree.reference)


def _refine(
    structure: Structure,
    placed: Mapping[str, Placement],
    planes: Sequence[Plane],
    scale: float,
    reference: str,
) -> Solution | None:
    """None if no view has the reference in it."""
    rig, settings = structure.rig, structure.settings
    known: dict[Key, float] = {SCALE: scale}
    for lens in rig.lenses.values():
        known |= dict(zip(lens.keys, lens.errors.tolist(), strict=True))
    for final in (False, True):  # the first fit only sharpens what the views are made with
        tracks = sorted((_corrected(rig, f, known) for f in placed if f in rig.tracks), key=lambda t: -len(t))
        views = merge_tracks(tracks, placed)
        associations = [
            associate(rig.patches[frame], placed[frame], views) for frame in placed if frame in rig.patches
        ]
        associations = [
            replace(each, plane=structure.assign(each, planes, known[SCALE])) for each in associations
        ]
        secondary = [_secondary_images(track, placed[track.frame], views, rig) for track in tracks]
        shared = [each.view[each.plane >= 0] for each in associations] + [each.view for each in secondary]
        kept = views.worth_keeping(np.unique(np.concatenate(shared)))
        views, associations = views[kept], [each.among(kept) for each in associations]
        poses = {("pose", frame): each.pose for frame, each in placed.items()}
        state = State(
            poses, known | {("offset", frame): each.offset for frame, each in placed.items()}, views.start
        )
        associations = [each for each in associations if len(each)]
        terms, extra = structure.terms(associations, planes, views, state)
        of_cameras, of_lenses = _camera_terms(rig, views, secondary, kept)
        terms += of_cameras
        placed = {frame: each for frame, each in placed.items() if any(t.frame == frame for t in terms)}
        if reference not in placed or len(placed) < 2:
            return None
        priors = {**_priors(rig, placed, known[SCALE], reference, settings), **extra}
        scalars = {key: prior.mean for key, prior in priors.items()} | dict(state.scalars)
        state = replace(
            state, scalars=scalars | {key: each.mean for key, each in priors.items() if not each.sigma}
        )
        unknowns = Unknowns(
            [("pose", frame) for frame in placed if frame != reference],
            {key: prior for key, prior in priors.items() if prior.sigma > 0},
        )
        every: list[Term] = [*terms, *of_lenses]
        state = minimise_annealed(
            every, _roomy(unknowns, rig), state, *(_SECOND_FIT if final else _FIRST_FIT)
        )
        if not final:
            placed = {f: Placement(state.poses["pose", f], state.scalars["offset", f]) for f in placed}
            planes = [plane.moved(state) if set(plane.keys) <= set(priors) else plane for plane in planes]
            known = {
                key: value for key, value in state.scalars.items() if not key[0].startswith(("tilt", "shift"))
            }
    models = [rig.lenses[frame].model for frame in placed if frame in rig.lenses]
    fit = estimate(every, unknowns, state, views.folds, [SCALE])
    fit, added, unknowns = refined(
        fit, every, unknowns, views.folds, structure.refinements(associations, views)
    )
    terms, every = [*added, *terms], [*added, *every]
    if unsound := [key for model in models if isinstance(model, FreeLens) for key in model.unsound(fit)]:
        fit = estimate(every, unknowns, fit.posterior, views.folds, [SCALE], unsound)
    return Solution(fit, views, terms)


def _corrected(rig: Rig, frame: str, known: Mapping[Key, float]) -> Track:
    """The camera's track, for what is now known of its lens and of the board."""
    track, lens = rig.tracks[frame], rig.lenses[frame]
    changes = lens.drift[track.row] @ (lens.errors - [known[key] for key in lens.keys])
    return replace(track, poses=track.poses.moved(changes)).scaled(known[SCALE])


def _secondary_images(track: Track, placement: Placement, views: Views, rig: Rig) -> _SecondaryImages:
    rows, view = views.track.nearest(track.time + placement.offset)
    expected = views.track.at(view, track.time[rows] + placement.offset)[0]
    errors, turn = mismatch(Poses.of(placement.pose.inverse()) @ expected, track.poses[rows], rig.pattern)
    anchors = views.camera == views.cameras.index(track.frame)
    good = (errors < 2) & ~anchors[view] & ~np.isin(track.row[rows], views.track.row[anchors])
    return _SecondaryImages(track[rows[good]], view[good], turn[good])


def _camera_terms(
    rig: Rig, views: Views, secondary: Sequence[_SecondaryImages], kept: Array
) -> tuple[list[ViewTerm], list[LensTerm]]:
    poses: list[ViewTerm] = []
    lenses = []
    for index, (frame, second) in enumerate(zip(views.cameras, secondary, strict=True)):
        own, used = np.flatnonzero(views.camera == index), np.isin(second.view, kept)
        anchors = replace(views.track, time=views.track.time - views.offsets)[own]
        others = (
            second.track[used],
            np.searchsorted(kept, second.view[used]),
            rig.pattern.symmetries[second.turn[used]],
        )
        for track, view, turns in ((anchors, own, None), others):
            if len(track):
                instants = Instants(frame, views, view, track.time)
                sways = turns is None and rig.line.is_still and bool(rig.patches)
                poses.append(PoseTerm(instants, track.stamp, rig.lenses[frame], track.row, turns, sways))
        view = np.append(own, others[1])
        if len(view):
            lenses.append(_lens_term(rig, frame, views, view, np.append(anchors.row, others[0].row)))
    return poses, lenses


def _lens_term(rig: Rig, frame: str, views: Views, view: Array, rows: Array) -> LensTerm:
    """From these images, and one of each place that they lack, such as those that no other sensor saw.

    Such an image is put in the fold of the view that is nearest in time.
    """
    track = rig.tracks[frame]
    rest = np.flatnonzero(~np.isin(track.place, track.place[np.isin(track.row, rows)]))
    rest = rest[track.place[rest] == rest]
    rest = rest[:: len(rest) // _MOST_LENS_PLACES + 1]
    nearest = nearest_within(views.track.time, track.time[rest], np.inf)[1]
    return LensTerm(np.append(view, nearest), rig.lenses[frame], np.append(rows, track.row[rest]))


def _roomy(unknowns: Unknowns, rig: Rig) -> Unknowns:
    """For the first fits, which know no heavy tails: each prior reaches to what the corners alone gave."""
    for lens in rig.lenses.values():
        for key, error in zip(lens.keys, lens.errors.tolist(), strict=True):
            if key in unknowns.scalars:
                unknowns = unknowns.widened([key], max(abs(error) / unknowns.scalars[key].sigma, 1.0))
    return unknowns


def _priors(
    rig: Rig, placed: Mapping[str, Placement], scale: float, reference: str, settings: Settings
) -> dict[Key, Prior]:
    priors = {key: Prior(sigma, 0.0, FORMS[0]) for key, sigma in zip(FORMS, FORM_SIGMAS, strict=True)}
    # Squares that the range sensors plainly contradict were only roughly known.
    tolerance = settings.square_tolerance and max(settings.square_tolerance, abs(scale - 1) / 2)
    priors[SCALE] = Prior(tolerance, 1.0)
    is_moving = any(track.speed.any() for track in rig.tracks.values())
    for frame in placed:
        priors["offset", frame] = offset_prior(placed[frame].offset, is_moving and frame != reference)
        if frame in rig.lenses:
            priors |= rig.lenses[frame].model.priors(settings, is_moving)
        else:
            priors |= rig.patches[frame].errors.priors(settings)
    return priors
