"""Initialises every sensor's pose and clock offset with no prior, by RANSAC on pairs of detections."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from extrinsic_calib.estimation.ransac import best_of, ransac
from extrinsic_calib.estimation.spanning_tree import Match, Placement, grow_tree
from extrinsic_calib.estimation.verdict import AMPLE_PLACES
from extrinsic_calib.geometry.fits import align
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, dot, norm, transposed, unit
from extrinsic_calib.methods.sphere.detections import FEWEST_PLACES, Detections

_OFFSETS = sorted(np.arange(-10, 11) / 10, key=abs)  # seconds between two sensors' clocks
_MOST_PLACES = 120  # that RANSAC is given
_DEPTH_SIGMA = 0.07  # of a camera's distance to the ball
_BATCH, _REFITS = 32, 2  # RANSAC's hypotheses in a batch, and the refits to its inliers
# Batches at an offset: if it is the only one, if half of the pairs agreed at another, and otherwise.
_BATCHES_ALONE, _BATCHES_MATCHED, _BATCHES = 30, 1, 3
_PEAK_SHARE, _PEAK_SCORE = 0.7, 20  # a clear peak scores above this share of the places, and this many
_PEAK_WIDTH = 0.15  # seconds past a clear peak at which the search over offsets stops
_OFFSET_PENALTY = 0.2  # of the score, per second of offset
HEAD = 0.14  # metres; a ball with a greater radius is larger than any head
_PARALLEL, _SAME_TURN = 0.95, np.radians(5)  # a cosine and an angle, for poses that differ only in scale


def mismatch(a: Detections, in_a: Array, b: Detections, in_b: Array, transforms: Array) -> Array:
    """How far pairs of centres are apart under each transform [h, 3, 4], scaled so an inlier is under 1.

    Between range sensors this is the point-to-point distance. Along a camera's ray it is far more lenient,
    which makes it point-to-ray (the paper's Sec. IV-B) while still ruling out balls of the wrong size.
    """
    tolerance = a.radius / 2
    turned = in_b @ transposed(transforms[:, :, :3])
    apart = turned + transforms[:, None, :, 3] - in_a
    for sensor, centres in ((a, in_a), (b, turned)):
        if sensor.is_camera:
            rays, ranges = unit(centres), norm(centres)
            discount = 1 - tolerance / np.hypot(tolerance, _DEPTH_SIGMA * ranges)
            apart = apart - (discount * dot(apart, rays))[..., None] * rays
    return norm(apart) / tolerance


def as_matrix(pose: Pose) -> Array:
    """The pose as a batch of one transform [1, 3, 4]."""
    return np.column_stack([pose.rotation, pose.translation])[None]


def match(a: Detections, b: Detections, rows: Array, offsets: Sequence[float]) -> Match | None:
    """The placement of b in a that most of these rows of a agree with."""
    stride = len(rows) // _MOST_PLACES + 1
    rows, rng = rows[::stride], np.random.default_rng(0)
    best, best_score = None, 0.0
    for offset in offsets:
        asked, _, in_b = b.at(a.time[rows] - offset)
        if (
            best
            and best_score > max(_PEAK_SHARE * len(set(asked)), _PEAK_SCORE)
            and abs(offset) > abs(best.placement.offset) + _PEAK_WIDTH
        ):
            break  # a clear peak has been passed
        if len(asked) < max(best_score, FEWEST_PLACES):
            continue
        batches = _BATCHES_MATCHED if best_score > 0.5 * len(asked) else _BATCHES
        if len(offsets) == 1:
            batches = _BATCHES_ALONE
        transform, inliers, score = _consensus(a, a.centres[rows[asked]], b, in_b, rng, batches)
        # Steady circling fits at every offset; then the smallest is the likeliest.
        score *= 1 - _OFFSET_PENALTY * abs(offset)
        if score > best_score:
            placement = Placement(Pose(transform[:, :3], transform[:, 3]), float(offset))
            best, best_score = Match(placement, stride * len(set(asked[inliers]))), score
    return best


def size_against(a: Detections, b: Detections, other: Pose, pose: Pose) -> float:
    """The size of the ball that gives the `other` pose of b in a, over that of the one that gives `pose`.

    Two cameras agree on a ball of any size, such as the carrier's head, with their baseline scaled to suit.
    It is NaN if the poses differ in any other way.
    """
    is_parallel = unit(other.translation) @ unit(pose.translation) > _PARALLEL
    if a.is_camera and b.is_camera and is_parallel and pose.distance_to(other)[1] < _SAME_TURN:
        return float(norm(pose.translation) / norm(other.translation))
    return np.nan


def _by_the_largest_ball(a: Detections, b: Detections, found: Match) -> Match:
    """A smaller ball seems farther off, so it seems to visit more places and can outvote the target."""
    rows, _, in_b = b.at(a.time[a.place_rows] - found.placement.offset)
    apart = mismatch(a, a.centres[a.place_rows[rows]], b, in_b, as_matrix(found.placement.pose))[0]
    other = match(a, b, np.delete(a.place_rows, rows[apart < 1]), [found.placement.offset])
    is_larger = other and size_against(a, b, other.placement.pose, found.placement.pose) > 1
    return other if other and is_larger and other.places >= AMPLE_PLACES else found


def _consensus(
    a: Detections, in_a: Array, b: Detections, in_b: Array, rng: np.random.Generator, batches: int
) -> tuple[Array, Array, float]:
    """MSAC on rigid alignments of three pairs, refitted to the inliers: transform, inliers and score."""

    def propose(samples: Array) -> Array:
        rotations, translations = align(in_b[samples], in_a[samples])
        return np.concatenate([rotations, translations[..., None]], 2)

    def errors(transforms: Array) -> Array:
        return mismatch(a, in_a, b, in_b, transforms)

    found = ransac(len(in_a), 3, propose, errors, rng, _BATCH, batches)
    if found is None:
        return np.eye(3, 4), np.zeros(len(in_a), bool), 0.0
    for _ in range(_REFITS):
        refit = propose(np.flatnonzero(found.inliers)[None])
        better = best_of(refit, errors(refit))
        if better.score <= found.score or better.inliers.sum() < 3:
            break
        found = better
    return found.model, found.inliers, found.score


def place_all(
    detections: Mapping[str, Detections], reference: str
) -> tuple[dict[str, Placement], dict[str, str]]:
    """Grows a spanning tree from the reference along the best matches. Also gives each sensor's parent.

    A LiDAR measures the ball's size, so its matches come before those of two cameras.
    """
    matches, has_lidar = {}, not all(each.is_camera for each in detections.values())
    for a, b in combinations(sorted(detections, key=lambda frame: -detections[frame].period), 2):
        slower, faster = detections[a], detections[b]  # the faster is the one to interpolate
        found = match(slower, faster, slower.place_rows, _OFFSETS if np.isfinite(faster.period) else [0.0])
        if found is not None and found.places >= FEWEST_PLACES:
            if slower.is_camera and faster.is_camera:
                found = _by_the_largest_ball(slower, faster, found) if slower.radius > HEAD else found
                found = replace(found, places=min(found.places, AMPLE_PLACES)) if has_lidar else found
            matches[a, b] = found
    return grow_tree(matches, reference)
