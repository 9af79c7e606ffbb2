"""Places every sensor with no first guess, by RANSAC on pairs of detections."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from extrinsic_calib.estimation.ransac import best_of, ransac
from extrinsic_calib.estimation.spanning_tree import Match, Placement, grow_tree
from extrinsic_calib.geometry.fits import align
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, dot, norm, transposed, unit
from extrinsic_calib.methods.sphere.detections import Detections

_OFFSETS = sorted(np.arange(-10, 11) / 10, key=abs)  # seconds between two sensors' clocks
_MOST_LANDMARKS = 120
_DEPTH_DOUBT = 0.07  # of a camera's distance to the ball


def mismatch(a: Detections, in_a: Array, b: Detections, in_b: Array, transforms: Array) -> Array:
    """How far pairs of centres are apart under each transform [h, 3, 4]; under 1 is one ball.

    Between range sensors this is the point-to-point distance. Along a camera's ray it is far more
    lenient, which makes it point-to-ray while still ruling out balls of the wrong size.
    """
    tolerance = a.radius / 2
    turned = in_b @ transposed(transforms[:, :, :3])
    apart = turned + transforms[:, None, :, 3] - in_a
    for sensor, centres in ((a, in_a), (b, turned)):
        if sensor.is_camera:
            rays, ranges = unit(centres), norm(centres)
            forgiven = 1 - tolerance / np.hypot(tolerance, _DEPTH_DOUBT * ranges)
            apart = apart - (forgiven * dot(apart, rays))[..., None] * rays
    return norm(apart) / tolerance


def as_matrix(pose: Pose) -> Array:
    return np.column_stack([pose.rotation, pose.translation])[None]


def match(a: Detections, b: Detections, rows: Array, offsets: Sequence[float]) -> Match | None:
    """The placement of b in a that most of these rows of a agree with."""
    stride = len(rows) // _MOST_LANDMARKS + 1
    rows, rng = rows[::stride], np.random.default_rng(0)
    best, best_score = None, 0.0
    for offset in offsets:
        asked, _, in_b = b.at(a.time[rows] - offset)
        if (
            best
            and best_score > max(0.7 * len(set(asked)), 20)
            and abs(offset) > abs(best.placement.offset) + 0.15
        ):
            break  # a clear peak has been passed
        if len(asked) < max(best_score, 3):
            continue
        batches = 30 if len(offsets) == 1 else 1 if best_score > 0.5 * len(asked) else 3
        transform, inliers, score = _consensus(a, a.centres[rows[asked]], b, in_b, rng, batches)
        # Steady circling fits at every offset; then the smallest is the likeliest.
        score *= 1 - 0.2 * abs(offset)
        if score > best_score:
            placement = Placement(Pose(transform[:, :3], transform[:, 3]), float(offset))
            best, best_score = Match(placement, stride * len(set(asked[inliers]))), score
    return best


def _consensus(
    a: Detections, in_a: Array, b: Detections, in_b: Array, rng: np.random.Generator, batches: int
) -> tuple[Array, Array, float]:
    def propose(samples: Array) -> Array:
        rotations, translations = align(in_b[samples], in_a[samples])
        return np.concatenate([rotations, translations[..., None]], 2)

    def errors(transforms: Array) -> Array:
        return mismatch(a, in_a, b, in_b, transforms)

    found = ransac(len(in_a), 3, propose, errors, rng, 32, batches)
    if found is None:
        return np.eye(3, 4), np.zeros(len(in_a), bool), 0.0
    for _ in range(2):
        refit = propose(np.flatnonzero(found.inliers)[None])
        better = best_of(refit, errors(refit))
        if better.score <= found.score or better.inliers.sum() < 3:
            break
        found = better
    return found.model, found.inliers, found.score


def place_all(
    detections: Mapping[str, Detections], reference: str
) -> tuple[dict[str, Placement], dict[str, str]]:
    """Grows a tree from the reference along the best matches. Also gives each sensor's parent."""
    matches = {}
    for a, b in combinations(sorted(detections, key=lambda frame: -detections[frame].period), 2):
        slower, faster = detections[a], detections[b]  # the faster is the one to interpolate
        found = match(slower, faster, slower.landmarks, _OFFSETS if np.isfinite(faster.period) else [0.0])
        if found is not None and found.places >= 3:
            matches[a, b] = found
    return grow_tree(matches, reference)
