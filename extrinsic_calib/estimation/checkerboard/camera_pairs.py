"""Two cameras that see the board at once. Each may number a symmetric board from another corner."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import Link
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.checkerboard import Pattern

_MOST_PLACES = 40
_OFFSETS = sorted(np.arange(-20, 21) / 20, key=abs)  # seconds between the clocks
_CONVINCING = 0.8
_WORTH = 2  # places of a range sensor: a camera sees a whole pose, and that only a plane or a line


def mismatch(expected: Poses, seen: Poses, pattern: Pattern) -> tuple[Array, Array]:
    """How far apart poses of the board are, where below 1 is the same; and by which symmetry."""
    apart = norm(expected.translation - seen.translation) / (0.03 + 0.03 * norm(seen.translation))
    turned = seen.rotation[..., None, :, :] @ pattern.symmetries.rotation
    chords = np.sqrt(((turned - expected.rotation[..., None, :, :]) ** 2).sum((-1, -2)) / 2)
    return np.hypot(apart, chords.min(-1) / 0.12), chords.argmin(-1)


def place_camera(a: Track, b: Track, pattern: Pattern) -> Link | None:
    """Each frame that they share gives a pose of b in a; the one that most others agree with wins."""
    best, best_score = None, 0.0
    for offset in _OFFSETS if a.speed.any() or b.speed.any() else [0.0]:
        rows, frames = a.nearest(b.time + offset)
        order = np.argsort(b.speed[rows], kind="stable")
        chosen = order[np.unique(b.place[rows[order]], return_index=True)[1]]
        chosen = chosen[np.argsort(b.speed[rows[chosen]], kind="stable")[:_MOST_PLACES]]
        if len(chosen) <= best_score:
            continue
        in_a, in_b = a.at(frames[chosen], b.time[rows[chosen]] + offset)[0], b.poses[rows[chosen]]
        hypotheses = Poses.joined(
            [in_a @ pattern.symmetries[[i]] @ in_b.inverse() for i in range(len(pattern.symmetries))]
        )
        errors = mismatch(in_a, hypotheses[:, None] @ in_b, pattern)[0]
        scores = np.maximum(1 - errors**2, 0).sum(1)
        top = int(scores.argmax())
        if scores[top] > best_score:
            agree = errors[top] < 1
            far = norm(hypotheses[top].change_to(hypotheses)[:, 3:]) > 0.5
            second = int((scores * far).argmax())
            places, best_score = _WORTH * int(agree.sum()), 1.05 * scores[top]
            best, ambiguity = (
                Link(Placement(hypotheses.one(each), float(offset)), places) for each in (top, second)
            )
            if far[second] and scores[second] > 0.8 * scores[top]:
                best = replace(best, ambiguity=ambiguity)
            if (errors[:, ~agree] < 1).sum(1).max() >= max(3, 0.15 * agree.sum()):
                best = replace(best, has_alternative=True)
            if scores[top] > _CONVINCING * len(chosen) >= 4:
                break
    return best
