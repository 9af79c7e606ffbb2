"""Two cameras that see the board at once. Each may number a symmetric board from another corner."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import BoardMatch
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.checkerboard import Pattern

_MOST_PLACES = 40
_OFFSETS = sorted(np.arange(-20, 21) / 20, key=abs)  # seconds between the clocks
_CONVINCING = 0.8  # the score for each place at which the search stops
_PLACE_WEIGHT = 2  # a camera sees a whole pose at a place, and a range sensor only a plane or a line
_CONVINCING_SCORE = 4  # the least score at which it stops
_INLIER_SHIFT = 0.03  # metres
_INLIER_SHIFT_PER_METRE = 0.03  # more, for each metre to the board
_INLIER_TURN = 0.12  # radians
_DISTINCT_TURN = 0.5  # radians between a pose and its ambiguity
_AMBIGUOUS = 0.8  # of the best score, for a distinct pose to be an ambiguity
_CLEARLY_BETTER = 1.05  # times the best score so far, for a larger clock offset to win
_ALTERNATIVE_PLACES = 3  # outliers that must agree on another pose, for an alternative solution
_ALTERNATIVE_SHARE = 0.15  # the same, as a share of the inliers


def mismatch(expected: Poses, seen: Poses, pattern: Pattern) -> tuple[Array, Array]:
    """The distance between poses of the board, below 1 for an inlier; and the symmetry that minimises it."""
    apart = norm(expected.translation - seen.translation) / (
        _INLIER_SHIFT + _INLIER_SHIFT_PER_METRE * norm(seen.translation)
    )
    turned = seen.rotation[..., None, :, :] @ pattern.symmetries.rotation
    chords = np.sqrt(((turned - expected.rotation[..., None, :, :]) ** 2).sum((-1, -2)) / 2)
    return np.hypot(apart, chords.min(-1) / _INLIER_TURN), chords.argmin(-1)


def place_camera(a: Track, b: Track, pattern: Pattern) -> BoardMatch | None:
    """The pose of camera b in camera a, by MSAC over every one-view hypothesis, at each clock offset.

    Each place that both saw gives one hypothesis for each symmetry of the board.
    """
    best, best_score = None, 0.0
    for offset in _OFFSETS if a.speed.any() or b.speed.any() else [0.0]:
        rows, images = a.nearest(b.time + offset)
        order = np.argsort(b.speed[rows], kind="stable")
        chosen = order[np.unique(b.place[rows[order]], return_index=True)[1]]
        chosen = chosen[np.argsort(b.speed[rows[chosen]], kind="stable")[:_MOST_PLACES]]
        if len(chosen) <= best_score:
            continue
        in_a, in_b = a.at(images[chosen], b.time[rows[chosen]] + offset)[0], b.poses[rows[chosen]]
        hypotheses = Poses.joined(
            [in_a @ pattern.symmetries[[i]] @ in_b.inverse() for i in range(len(pattern.symmetries))]
        )
        errors = mismatch(in_a, hypotheses[:, None] @ in_b, pattern)[0]
        scores = np.maximum(1 - errors**2, 0).sum(1)
        top = int(scores.argmax())
        if scores[top] > best_score:
            inliers = errors[top] < 1
            far = norm(hypotheses[top].change_to(hypotheses)[:, 3:]) > _DISTINCT_TURN
            second = int((scores * far).argmax())
            places, best_score = _PLACE_WEIGHT * int(inliers.sum()), _CLEARLY_BETTER * scores[top]
            best, ambiguity = (
                BoardMatch(Placement(hypotheses.one(each), float(offset)), places) for each in (top, second)
            )
            if far[second] and scores[second] > _AMBIGUOUS * scores[top]:
                best = replace(best, ambiguity=ambiguity)
            if (errors[:, ~inliers] < 1).sum(1).max() >= max(
                _ALTERNATIVE_PLACES, _ALTERNATIVE_SHARE * inliers.sum()
            ):
                best = replace(best, has_alternative=True)
            if scores[top] > _CONVINCING * len(chosen) >= _CONVINCING_SCORE:
                break
    return best
