"""Finds a range sensor's initial pose in a camera, with no prior, by RANSAC over the boards that both saw."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import BoardMatch
from extrinsic_calib.estimation.planar.correspondences import (
    Correspondences,
    find_correspondences,
    offsets_to_try,
)
from extrinsic_calib.estimation.planar.hypotheses import Hypotheses, fit_hypotheses
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.ransac import distinct_samples
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.vectors import Array, norm, robust_sigma
from extrinsic_calib.methods.board import closed_form
from extrinsic_calib.model.checkerboard import Pattern

_MOST_PLACES = 40
_BY_CHANCE = 0.12  # of the places fit a wrong pose, beyond the three that it was made from
_SAMPLES, _BATCHES, _FINALISTS = 96, 4, 12  # samples in a batch, batches, and hypotheses kept of each
_SCALES = (1.3, 1 / 1.3, 1.7, 1 / 1.7)  # times --square, to try if that fails
_CONVINCING = 0.7  # the score for each place at which the search stops
_FEWEST_FOR_AN_ALTERNATIVE = 5  # places
_ALTERNATIVE_SHARE = 0.15  # the same, as a share of the best pose's places
_ALTERNATIVE_SCORE = 0.8  # for each of those places
_CLEARLY_BETTER = 1.15  # times the best score so far, for another offset or scale to win
_INLIER_HEIGHT = 0.035  # metres off the board's plane
_INLIER_HEIGHT_PER_METRE = 0.01  # more, for each metre of range
_INLIER_EXTENT = 1.2  # times the board's half size, for a patch's centre
_INLIER_MARGIN = 0.05  # metres more
_BACKGROUND_SHIFT = 0.08  # metres within which two patches are of the same fixed object
_BACKGROUND_TURN = np.radians(5)
_BACKGROUND_PLACES = 4  # at which a patch must recur, to be background
_BACKGROUND_SHARE = 0.4  # the same, as a share of all the places
_SLACKS = (3.0, 2.0, 1.0)  # times the inlier gate, in each round of local optimisation
_ROUGH_STEPS = 3  # of Gauss-Newton, in the search
_FINAL_STEPS = 10  # the same, on the inliers
_LEAST_SCALE = 0.4  # that the linear solution may give
_GREATEST_SCALE = 2.5
_SAMPLING_TEMPERATURE = 0.2  # metres of distortion that make a sample e times less likely
_FINALIST_INLIERS = 0.9  # of the best finalist's inliers, for another to stay
_OUTLIER_SIGMAS = 4  # at which a residual's cost is capped
_AMBIGUOUS = 6  # a difference in chi squared within which a distinct pose is an ambiguity


@dataclass(frozen=True, eq=False)
class _Consensus:
    """The outcome of one RANSAC search, at one clock offset and scale."""

    pairs: Correspondences
    offset: float
    hypotheses: Hypotheses  # best first
    inliers: Array  # of the best
    score: float

    @property
    def places(self) -> int:
        return self.pairs[self.inliers].places


def off_the_board(heights: Array, centres: Array, ranges: Array, half: Array) -> Array:
    """The inlier test: below 1 for a patch that may be the board.

    `heights` are the residuals against the board's plane, and `centres` are in the board's frame.
    """
    outside = (np.abs(centres[..., :2]) / (_INLIER_EXTENT * half + _INLIER_MARGIN)).max(-1)
    return np.asarray(np.maximum(heights / (_INLIER_HEIGHT + _INLIER_HEIGHT_PER_METRE * ranges), outside**4))


def place_on_boards(track: Track, patches: Patches, pattern: Pattern) -> BoardMatch | None:
    """Searches at each clock offset and scale until one convinces, then the outliers for an alternative."""
    rng, best = np.random.default_rng(0), None
    tries = [(offset, 1.0) for offset in offsets_to_try(track)] + [(0.0, scale) for scale in _SCALES]
    for offset, scale in tries:
        pairs = _without_background(find_correspondences(track, patches, offset, _MOST_PLACES))
        tried = _search(pairs, offset, scale, pattern, rng)
        if tried and (best is None or tried.score > _CLEARLY_BETTER * best.score):
            best = tried
        if best and best.score >= _CONVINCING * best.pairs.places:
            break
    if best is None or best.places < int(3 + _BY_CHANCE * best.pairs.places):
        return None
    found = _best_and_ambiguities(best, pattern)
    rest = best.pairs[~np.isin(best.pairs.place, best.pairs.place[best.inliers])]
    needed = max(_FEWEST_FOR_AN_ALTERNATIVE, _ALTERNATIVE_SHARE * best.places)
    alternative = _search(rest, best.offset, found.scale[0], pattern, rng) if rest.places >= needed else None
    has_alternative = (
        alternative is not None
        and alternative.score >= _ALTERNATIVE_SCORE * needed
        and alternative.places >= needed
    )
    match, *ambiguities = (
        BoardMatch(
            Placement(found.poses.one(i), best.offset + float(found.offset[i])),
            best.places,
            float(found.scale[i]),
        )
        for i in range(len(found))
    )
    return replace(match, ambiguity=ambiguities[0] if ambiguities else None, has_alternative=has_alternative)


def _without_background(pairs: Correspondences) -> Correspondences:
    """Drops the patches that stay put while the board goes from place to place."""
    centres, normals = pairs.patches.centres, pairs.patches.normals
    alike = (norm(centres[:, None] - centres) < _BACKGROUND_SHIFT) & (
        normals @ normals.T > np.cos(_BACKGROUND_TURN)
    )
    return pairs[alike.sum(1) < max(_BACKGROUND_PLACES, _BACKGROUND_SHARE * pairs.places)]


def _errors(hypotheses: Hypotheses, pairs: Correspondences, pattern: Pattern) -> Array:
    """`off_the_board` for each hypothesis and patch."""
    centres = hypotheses.support_points(pairs, np.arange(len(pairs))[None])[1].mean(2)
    half = pattern.half * hypotheses.scale[:, None, None]
    errors = off_the_board(hypotheses.residuals(pairs)[..., 0], centres, norm(pairs.patches.centres), half)
    return np.nan_to_num(errors, nan=9.0)


def _scores(errors: Array, pairs: Correspondences) -> Array:
    """Each hypothesis's MSAC score, a truncated quadratic. Only the best patch of each place counts."""
    firsts = np.flatnonzero(np.diff(pairs.place, prepend=-1))
    return np.asarray(np.maximum.reduceat(np.maximum(1 - errors**2, 0), firsts, 1).sum(1))


def _search(
    pairs: Correspondences, offset: float, scale: float, pattern: Pattern, rng: np.random.Generator
) -> _Consensus | None:
    """RANSAC with local optimisation: the finalists are refitted to their inliers as the gate narrows."""
    if pairs.places < 3:
        return None
    half, finalists, top = pattern.half * scale, [], 0.0
    for _ in range(_BATCHES):
        samples = _samples(pairs, rng)
        rough = Hypotheses.of(closed_form.from_centres(pairs, samples, scale), scale)
        proposals = [fit_hypotheses(rough, pairs, samples, _ROUGH_STEPS, half=half, pose_only=True)]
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
    for slack in _SLACKS:
        errors = _errors(hypotheses, pairs, pattern)
        inliers = errors[_scores(errors / slack, pairs).argmax()] < slack
        if pairs[inliers].places >= 5:
            linear, measured = closed_form.from_five_views(pairs[inliers])
            if _LEAST_SCALE < measured < _GREATEST_SCALE:
                hypotheses = Hypotheses.joined([hypotheses, Hypotheses.of(linear, measured)])
        rows = np.where(_errors(hypotheses, pairs, pattern) < slack, np.arange(len(pairs)), -1)
        hypotheses = fit_hypotheses(hypotheses, pairs, rows, _ROUGH_STEPS, half=half)
    errors = _errors(hypotheses, pairs, pattern)
    scores = _scores(errors, pairs)
    order = np.argsort(-scores, kind="stable")
    return _Consensus(pairs, offset, hypotheses[order], errors[order[0]] < 1, float(scores.max()))


def _samples(pairs: Correspondences, rng: np.random.Generator) -> Array:
    """Guided samples of three rows, each from another place, drawn by the Gumbel-max trick.

    A rigid motion keeps distances, so patches that are as far apart as the camera saw the boards are the
    likelier.
    """
    place = np.unique(pairs.place, return_inverse=True)[1]
    chosen = rng.permuted(distinct_samples(pairs.places, 3, _SAMPLES, rng), axis=1)
    boards, centres = pairs.cameras.inverse().translation, pairs.patches.centres
    distortion = np.abs(norm(boards[:, None] - boards) - norm(centres[:, None] - centres))
    distortion += np.abs(norm(boards) - norm(centres)) / 4
    samples, costs = np.zeros_like(chosen), np.zeros((_SAMPLES, len(pairs)))
    for index in range(3):
        gumbel = _SAMPLING_TEMPERATURE * rng.gumbel(size=costs.shape)
        samples[:, index] = np.where(place == chosen[:, index, None], costs - gumbel, np.inf).argmin(1)
        costs += distortion[samples[:, index]]
    return samples


def _best_and_ambiguities(best: _Consensus, pattern: Pattern) -> Hypotheses:
    """The finalist that fits the inliers most closely; then any far from it that fit about as well."""
    pairs, hypotheses = best.pairs[best.inliers], best.hypotheses
    if pairs.patches.is_scan:
        normals = pairs.cameras.rotation[:, 2]
        hypotheses = Hypotheses.joined(
            [hypotheses, hypotheses[:1].mirrored(np.linalg.eigh(normals.T @ normals)[1][:, 0])]
        )
    hypotheses = fit_hypotheses(
        hypotheses, pairs, np.arange(len(pairs))[None], _FINAL_STEPS, half=pattern.half * hypotheses.scale[0]
    )
    shares = (_errors(hypotheses, pairs, pattern) < 1).mean(1)
    hypotheses = hypotheses[shares >= _FINALIST_INLIERS * shares.max()]
    residuals = np.nan_to_num(hypotheses.residuals(pairs)[..., 0], nan=9.0)
    noise = max(min(map(robust_sigma, residuals)), float(np.median(pairs.patches.sigma)))
    costs = (np.minimum(residuals / noise, _OUTLIER_SIGMAS) ** 2).sum(1)
    top = hypotheses[[int(costs.argmin())]]
    ambiguities = np.flatnonzero(hypotheses.differ(top) & (costs < costs.min() + _AMBIGUOUS))
    return Hypotheses.joined([top, hypotheses[ambiguities]])
