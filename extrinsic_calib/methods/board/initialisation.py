"""Places a range sensor in a camera with no first hypothesis, by RANSAC over what both may have seen."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import Link
from extrinsic_calib.estimation.planar.correspondences import (
    Correspondences,
    find_correspondences,
    offsets_to_try,
)
from extrinsic_calib.estimation.planar.hypotheses import Hypotheses, settle
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.ransac import distinct_samples
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.vectors import Array, norm, robust_sigma
from extrinsic_calib.methods.board import closed_form
from extrinsic_calib.model.checkerboard import Pattern

_MOST_PLACES = 40
_BY_CHANCE = 0.12  # of the places fit a wrong pose, beyond the three that it was made from
_SAMPLES, _BATCHES, _FINALISTS = 96, 4, 12
_SCALES = (1.3, 1 / 1.3, 1.7, 1 / 1.7)  # of the given square, to try if that fails
_CONVINCING, _FEWEST_FOR_AN_ALTERNATIVE = 0.7, 5


@dataclass(frozen=True, eq=False)
class _Consensus:
    pairs: Correspondences
    offset: float
    hypotheses: Hypotheses  # best first
    inliers: Array  # of the best
    score: float

    @property
    def places(self) -> int:
        return self.pairs[self.inliers].places


def off_the_board(heights: Array, centres: Array, ranges: Array, half: Array) -> Array:
    """Below 1 for a patch that may be the board. `centres` are in the board's frame."""
    outside = (np.abs(centres[..., :2]) / (1.2 * half + 0.05)).max(-1)
    return np.asarray(np.maximum(heights / (0.035 + 0.01 * ranges), outside**4))


def place_on_boards(track: Track, patches: Patches, pattern: Pattern) -> Link | None:
    rng, best = np.random.default_rng(0), None
    tries = [(offset, 1.0) for offset in offsets_to_try(track)] + [(0.0, scale) for scale in _SCALES]
    for offset, scale in tries:
        pairs = _without_scenery(find_correspondences(track, patches, offset, _MOST_PLACES))
        tried = _search(pairs, offset, scale, pattern, rng)
        if tried and (best is None or tried.score > 1.15 * best.score):
            best = tried
        if best and best.score >= _CONVINCING * best.pairs.places:
            break
    if best is None or best.places < int(3 + _BY_CHANCE * best.pairs.places):
        return None
    found = _polished(best, pattern)
    rest = best.pairs[~np.isin(best.pairs.place, best.pairs.place[best.inliers])]
    needed = max(_FEWEST_FOR_AN_ALTERNATIVE, 0.15 * best.places)
    alternative = _search(rest, best.offset, found.scale[0], pattern, rng) if rest.places >= needed else None
    has_alternative = (
        alternative is not None and alternative.score >= 0.8 * needed and alternative.places >= needed
    )
    link, *ambiguities = (
        Link(
            Placement(found.poses.one(i), best.offset + float(found.offset[i])),
            best.places,
            float(found.scale[i]),
        )
        for i in range(len(found))
    )
    return replace(link, ambiguity=ambiguities[0] if ambiguities else None, has_alternative=has_alternative)


def _without_scenery(pairs: Correspondences) -> Correspondences:
    """What stays put while the board goes from place to place is not the board."""
    centres, normals = pairs.patches.centres, pairs.patches.normals
    alike = (norm(centres[:, None] - centres) < 0.08) & (normals @ normals.T > np.cos(np.radians(5)))
    return pairs[alike.sum(1) < max(4, 0.4 * pairs.places)]


def _errors(hypotheses: Hypotheses, pairs: Correspondences, pattern: Pattern) -> Array:
    centres = hypotheses.spots(pairs, np.arange(len(pairs))[None])[1].mean(2)
    half = pattern.half * hypotheses.scale[:, None, None]
    errors = off_the_board(hypotheses.residuals(pairs)[..., 0], centres, norm(pairs.patches.centres), half)
    return np.nan_to_num(errors, nan=9.0)


def _scores(errors: Array, pairs: Correspondences) -> Array:
    firsts = np.flatnonzero(np.diff(pairs.place, prepend=-1))
    return np.asarray(np.maximum.reduceat(np.maximum(1 - errors**2, 0), firsts, 1).sum(1))


def _search(
    pairs: Correspondences, offset: float, scale: float, pattern: Pattern, rng: np.random.Generator
) -> _Consensus | None:
    if pairs.places < 3:
        return None
    half, finalists, top = pattern.half * scale, [], 0.0
    for _ in range(_BATCHES):
        samples = _samples(pairs, rng)
        rough = Hypotheses.of(closed_form.from_centres(pairs, samples, scale), scale)
        proposals = [settle(rough, pairs, samples, 3, half=half, pose_only=True)]
        if pairs.patches.is_scan:
            exact = closed_form.from_three_views(pairs, samples, scale)
            proposals.append(Hypotheses.of(exact[np.isfinite(exact.translation).all(2)], scale))
        hypotheses = Hypotheses.joined(proposals)
        scores = _scores(_errors(hypotheses, pairs, pattern) / 2, pairs)
        finalists.append(hypotheses[np.argsort(-scores)[:_FINALISTS]])
        top = max(top, float(scores.max()))
        if top > _CONVINCING * pairs.places:
            break
    hypotheses = Hypotheses.joined(finalists)
    for slack in (3.0, 2.0, 1.0):
        errors = _errors(hypotheses, pairs, pattern)
        inliers = errors[_scores(errors / slack, pairs).argmax()] < slack
        if pairs[inliers].places >= 5:
            linear, measured = closed_form.from_five_views(pairs[inliers])
            if 0.4 < measured < 2.5:
                hypotheses = Hypotheses.joined([hypotheses, Hypotheses.of(linear, measured)])
        rows = np.where(_errors(hypotheses, pairs, pattern) < slack, np.arange(len(pairs)), -1)
        hypotheses = settle(hypotheses, pairs, rows, 3, half=half)
    errors = _errors(hypotheses, pairs, pattern)
    scores = _scores(errors, pairs)
    order = np.argsort(-scores, kind="stable")
    return _Consensus(pairs, offset, hypotheses[order], errors[order[0]] < 1, float(scores.max()))


def _samples(pairs: Correspondences, rng: np.random.Generator) -> Array:
    """Three rows each. Patches that are as far apart as the camera saw the boards are the likelier."""
    place = np.unique(pairs.place, return_inverse=True)[1]
    chosen = rng.permuted(distinct_samples(pairs.places, 3, _SAMPLES, rng), axis=1)
    boards, centres = pairs.cameras.inverse().translation, pairs.patches.centres
    strain = np.abs(norm(boards[:, None] - boards) - norm(centres[:, None] - centres))
    strain += np.abs(norm(boards) - norm(centres)) / 4
    samples, costs = np.zeros_like(chosen), np.zeros((_SAMPLES, len(pairs)))
    for index in range(3):
        luck = 0.2 * rng.gumbel(size=costs.shape)
        samples[:, index] = np.where(place == chosen[:, index, None], costs - luck, np.inf).argmin(1)
        costs += strain[samples[:, index]]
    return samples


def _polished(best: _Consensus, pattern: Pattern) -> Hypotheses:
    """The finalist that fits the inliers most closely; then any far from it that fit about as well."""
    pairs, hypotheses = best.pairs[best.inliers], best.hypotheses
    if pairs.patches.is_scan:
        normals = pairs.cameras.rotation[:, 2]
        hypotheses = Hypotheses.joined(
            [hypotheses, hypotheses[:1].mirrored(np.linalg.eigh(normals.T @ normals)[1][:, 0])]
        )
    hypotheses = settle(
        hypotheses, pairs, np.arange(len(pairs))[None], 10, half=pattern.half * hypotheses.scale[0]
    )
    shares = (_errors(hypotheses, pairs, pattern) < 1).mean(1)
    hypotheses = hypotheses[shares >= 0.9 * shares.max()]
    residuals = np.nan_to_num(hypotheses.residuals(pairs)[..., 0], nan=9.0)
    noise = max(min(map(robust_sigma, residuals)), float(np.median(pairs.patches.sigma)))
    costs = (np.minimum(residuals / noise, 4) ** 2).sum(1)
    top = hypotheses[[int(costs.argmin())]]
    ambiguities = np.flatnonzero(hypotheses.differ(top) & (costs < costs.min() + 6))
    return Hypotheses.joined([top, hypotheses[ambiguities]])
