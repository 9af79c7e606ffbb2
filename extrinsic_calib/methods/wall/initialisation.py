"""Finds a range sensor's initial pose in a camera that looks elsewhere, by a search over all rotations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import BoardMatch
from extrinsic_calib.estimation.planar.correspondences import (
    Correspondences,
    find_correspondences,
    offsets_to_try,
)
from extrinsic_calib.estimation.planar.hypotheses import Hypotheses, fit_hypotheses
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.terms import Plane
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.fits import principal_axes
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp, log
from extrinsic_calib.geometry.vectors import Array, norm, robust_sigma, transposed
from extrinsic_calib.methods.wall import closed_form
from extrinsic_calib.methods.wall.chains import find_chains
from extrinsic_calib.methods.wall.plane_map import PlaneMap, map_planes, planes_through

_MOST_PLACES, _MOST_IN_A_CHAIN = 48, 20
_CHAINS, _PER_CHAIN = 4, 3  # chains that are tried, and hypotheses from each
_ROTATIONS = 160  # no rotation is more than about 40 degrees from one of these
_TOLERANCE = 0.035  # metres from its plane, for a patch to be an inlier
_CONVINCING, _BY_CHANCE = 0.5, 0.2  # scores, as shares of all the patches: to stop at, and to exceed
_ALTERNATIVE_SHARE = 0.2  # of the places, that must fit badly for an alternative solution to be sought
_ALTERNATIVE_PLACES = 6  # the same, as a count
_POOR_PLACE = 0.6  # of a good place's share of inliers, below which a place fits badly
_ALTERNATIVE_GAIN = 1.5  # times what the best pose explains of those places
_CLEARLY_BETTER = 1.15  # times the best score so far, for another clock offset to win
_LARGE_OFFSET = 0.5  # seconds, beyond which half a convincing score ends the search
_AMBIGUOUS = 0.96  # of the best score, for a distinct pose to be an ambiguity
_AMBIGUITY_SIGMAS = 4  # the inlier gate for that comparison
_LEAST_NOISE = 0.001  # metres
_SAME_MINIMUM = 0.3, 0.2  # metres and radians within which a chain's hypotheses are one
_ALREADY_TRIED = 0.1, 0.05  # the same, for a hypothesis that has been mapped
_ENOUGH = 0.7  # the share of all the patches at which no further chain is tried
_ENOUGH_STEP = 0.1  # less, for each chain that has been
# Steps, hypotheses kept, and whether only the pose is fitted.
_STAGES = ((5, 40, True), (8, 16, True), (6, 16, False))
_COST_FLOOR = 0.01  # metres, below which a smaller residual gains little
_COST_PER_METRE = 0.02  # between the sensors, so that of equal fits the compact rig wins


def place_in_room(track: Track, patches: Patches) -> BoardMatch | None:
    """Searches at each clock offset until one convinces; also looks for an ambiguity and an alternative."""
    rng, best = np.random.default_rng(0), None
    for offset in offsets_to_try(track):
        pairs = find_correspondences(track, patches, offset, _MOST_PLACES)
        plane_maps = _search(pairs, rng)
        share = plane_maps[0].score(_TOLERANCE) / plane_maps[0].weights.sum() if plane_maps else 0.0
        if plane_maps and (best is None or share > _CLEARLY_BETTER * best[0]):
            best = share, offset, pairs, plane_maps
        if share > _CONVINCING or (best and abs(offset) > _LARGE_OFFSET and best[0] > _CONVINCING / 2):
            break
    if best is None or best[0] < _BY_CHANCE:
        return None
    _, offset, pairs, (top, *others) = best
    tolerance = _AMBIGUITY_SIGMAS * max(robust_sigma(top.residuals[top.plane >= 0]), _LEAST_NOISE)
    ambiguities = [
        s
        for s in others
        if s.hypothesis.differ(top.hypothesis)[0] and s.score(tolerance) > _AMBIGUOUS * top.score(tolerance)
    ]
    ambiguity = _match_from(ambiguities[0], pairs, offset) if ambiguities else None
    return replace(
        _match_from(top, pairs, offset),
        ambiguity=ambiguity,
        has_alternative=_has_alternative(top, pairs, rng),
    )


def _match_from(found: PlaneMap, pairs: Correspondences, offset: float) -> BoardMatch:
    hypothesis, planes = found.hypothesis, []
    centres = hypothesis.support_points(pairs, np.arange(len(pairs))[None])[1][0].mean(1)
    for index in np.unique(found.plane[found.plane >= 0]):
        normal, middle = hypothesis.normals[0, index], centres[found.plane == index].mean(0)
        planes.append(Plane(normal, middle + (hypothesis.distances[0, index] - normal @ middle) * normal))
    placement = Placement(hypothesis.poses.one(0), offset + float(hypothesis.offset[0]))
    return BoardMatch(placement, pairs[found.plane >= 0].places, float(hypothesis.scale[0]), planes)


def _search(pairs: Correspondences, rng: np.random.Generator) -> list[PlaneMap]:
    """Plane maps, best first.

    One wall gives a few hypotheses, and the rest of the room decides between them.
    """
    chains = find_chains(pairs)[:_CHAINS] if len(pairs) else []
    plane_maps: list[PlaneMap] = []
    tried: list[Hypotheses] = []
    for index, rows in enumerate(chains):
        hypotheses = _on_one_plane(
            pairs[rows[:: len(rows) // (_MOST_IN_A_CHAIN + 1) + 1]], _linear_hypotheses(pairs, rows, chains)
        )
        for _ in range(_PER_CHAIN):
            if not len(hypotheses):
                break
            hypothesis, hypotheses = (
                hypotheses[:1],
                hypotheses[hypotheses.differ(hypotheses[:1], *_SAME_MINIMUM)],
            )
            if all(hypothesis.differ(other, *_ALREADY_TRIED)[0] for other in tried):
                found = map_planes(hypothesis, pairs, rng)
                plane_maps += [found] if found else []
                tried += [hypothesis, found.hypothesis] if found else [hypothesis]
        plane_maps.sort(key=lambda each: -each.score(_TOLERANCE))
        if (
            plane_maps
            and plane_maps[0].score(_TOLERANCE)
            > (_ENOUGH - _ENOUGH_STEP * index) * plane_maps[0].weights.sum()
        ):
            break
    if plane_maps and pairs.patches.is_scan:
        # A rig that turns mostly about one axis hardly tells a scan from its mirror image along that axis.
        turns = log(transposed(pairs.cameras.rotation) @ pairs.cameras.rotation[0])
        mirror = plane_maps[0].hypothesis.mirrored(principal_axes(turns)[1][0])
        found = map_planes(
            replace(mirror, normals=mirror.normals[:, :0], distances=mirror.distances[:, :0]), pairs, rng
        )
        plane_maps += [found] if found else []
    return sorted(plane_maps, key=lambda each: -each.score(_TOLERANCE))


def _linear_hypotheses(pairs: Correspondences, rows: Array, chains: Sequence[Array]) -> Poses:
    """The paper's linear solutions along each axis of the board: from this wall, and from its corners."""
    poses = [closed_form.from_a_plane(pairs[rows], axis) for axis in range(3)]
    for other in chains if pairs.patches.is_scan else ():
        _, own, theirs = np.intersect1d(pairs.place[rows], pairs.place[other], return_indices=True)
        first, second = pairs[rows[own]], pairs[other[theirs]]
        apart = np.abs((first.patches.normals * second.patches.normals).sum(1)) < closed_form.PARALLEL
        if apart.sum() >= closed_form.FEWEST_VIEWS:
            corners = closed_form.corners_of(first.patches[apart], second.patches[apart])
            poses += [closed_form.from_a_line(first.cameras[apart], corners, axis) for axis in range(3)]
    return Poses.joined(poses)


def _on_one_plane(chain: Correspondences, linear: Poses) -> Hypotheses:
    """Poses that put a chain's patches on one plane, best first, by multi-start optimisation."""
    hypotheses = Hypotheses.of(Poses.joined([linear, Poses(_spread_rotations(), np.zeros((_ROTATIONS, 3)))]))
    rows = np.arange(len(chain))[None]
    normals, distances = planes_through(hypotheses, chain, rows)
    hypotheses = replace(hypotheses, normals=normals[:, None], distances=distances[:, None])
    for steps, kept, pose_only in _STAGES:
        hypotheses = fit_hypotheses(hypotheses, chain, rows, steps, plane=0 * rows, pose_only=pose_only)
        costs = np.log(np.hypot(hypotheses.residuals(chain)[..., 0], _COST_FLOOR)).mean(
            1
        ) + _COST_PER_METRE * norm(hypotheses.poses.translation)
        hypotheses = hypotheses[np.argsort(costs)[:kept]]
    return hypotheses


@cache
def _spread_rotations() -> Array:
    """Evenly over all rotations, on Alexa's super-Fibonacci spiral."""
    step = np.arange(_ROTATIONS) + 0.5
    inner, outer = np.sqrt(step / _ROTATIONS), np.sqrt(1 - step / _ROTATIONS)
    a, b = 2 * np.pi * step / np.sqrt(2), 2 * np.pi * step / 1.533751168755204
    axes = np.stack([inner * np.sin(a), inner * np.cos(a), outer * np.sin(b)], 1)
    return exp(axes * (2 * np.arccos(outer * np.cos(b)) / norm(axes))[:, None])


def _has_alternative(top: PlaneMap, pairs: Correspondences, rng: np.random.Generator) -> bool:
    """Whether the places that this pose explains badly fit an alternative solution, as after a knock."""
    place = np.unique(pairs.place, return_inverse=True)[1]
    shares = np.bincount(place, top.weights * (top.plane >= 0)) / np.bincount(place, top.weights)
    poor = shares < _POOR_PLACE * np.quantile(shares, 0.8)
    if poor.sum() < max(_ALTERNATIVE_PLACES, _ALTERNATIVE_SHARE * len(poor)):
        return False
    alternatives = _search(pairs[poor[place]], rng)
    return (
        bool(alternatives)
        and alternatives[0].score(_TOLERANCE)
        > _ALTERNATIVE_GAIN * top.weights[poor[place] & (top.plane >= 0)].sum()
    )
