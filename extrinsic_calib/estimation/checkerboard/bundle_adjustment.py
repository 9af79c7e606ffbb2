"""Sets up the one least-squares problem over every placed sensor, and solves it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.assessment import CORRECTIONS, offset_prior
from extrinsic_calib.estimation.checkerboard.camera_pairs import mismatch
from extrinsic_calib.estimation.checkerboard.initialisation import MatchTree
from extrinsic_calib.estimation.checkerboard.lens_fit import BOW, BOW_SIGMA, LENS
from extrinsic_calib.estimation.checkerboard.rig import Rig, Structure
from extrinsic_calib.estimation.checkerboard.terms import SCALE, LensTerm, PoseTerm, error_keys
from extrinsic_calib.estimation.estimate import estimate
from extrinsic_calib.estimation.least_squares import minimise_annealed
from extrinsic_calib.estimation.planar.association import associate
from extrinsic_calib.estimation.planar.solution import Solution
from extrinsic_calib.estimation.planar.terms import Plane, ViewTerm
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.planar.views import Instants, Views, merge_tracks
from extrinsic_calib.estimation.problem import Key, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.spanning_tree import Placement, grow_tree
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.settings import Settings

LENS_TOLERANCES = (1.0, 0.3, 0.3, 0.3, 3.0)  # in units of the focal tolerance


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
    for frame, lens in rig.lenses.items():
        known |= dict(zip(error_keys(frame), lens.errors.tolist(), strict=True))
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
        terms, extra = structure.terms([each for each in associations if len(each)], planes, views, state)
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
        state = minimise_annealed(every, unknowns, state, 9.0 if final else 100.0, 2 if final else 6)
        if not final:
            placed = {f: Placement(state.poses["pose", f], state.scalars["offset", f]) for f in placed}
            planes = [plane.moved(state) if set(plane.keys) <= set(priors) else plane for plane in planes]
            known = {
                key: value for key, value in state.scalars.items() if not key[0].startswith(("tilt", "shift"))
            }
    checked = [key for key in unknowns.scalars if key[0] in LENS[1:]]
    suspects = [key for key in unknowns.scalars if key[0] in ("scale", *CORRECTIONS)]
    return Solution(
        estimate(every, unknowns, state, views.folds, [*suspects, *checked], checked), views, terms
    )


def _corrected(rig: Rig, frame: str, known: Mapping[Key, float]) -> Track:
    """The camera's track, for what is now known of its lens and of the board."""
    track, lens = rig.tracks[frame], rig.lenses[frame]
    changes = lens.drift[track.row] @ (lens.errors - [known[key] for key in error_keys(frame)])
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
                poses.append(PoseTerm(instants, track.stamp, rig.lenses[frame], track.row, turns))
                lenses.append(LensTerm(frame, view, rig.lenses[frame], track.row))
    return poses, lenses


def _priors(
    rig: Rig, placed: Mapping[str, Placement], scale: float, reference: str, settings: Settings
) -> dict[Key, Prior]:
    """What the data plainly contradicts was only roughly known, and its tolerance is widened to suit."""

    def within(tolerance: float, error: float) -> float:
        return max(tolerance, abs(error) / 2) if tolerance else 0.0

    priors: dict[Key, Prior] = {(name, ""): Prior(BOW_SIGMA) for name in BOW}
    priors[SCALE] = Prior(within(settings.square_tolerance, scale - 1), 1.0)
    for frame in placed:
        timed = frame != reference and any(track.speed.any() for track in rig.tracks.values())
        priors["offset", frame] = offset_prior(placed[frame].offset, timed)
        if frame in rig.lenses:
            for name, share, error in zip(
                LENS, LENS_TOLERANCES, rig.lenses[frame].clear_errors, strict=False
            ):
                priors[name, frame] = Prior(within(share * settings.focal_tolerance, error))
        else:
            priors["range_bias", frame] = Prior(settings.range_tolerance)
            priors["range_tilt", frame] = Prior(
                2 * settings.range_tolerance * (not rig.patches[frame].is_scan)
            )
    return priors
