"""A grid search of the axes that the motion leaves weakly observable, for where points lie on surfaces."""

import itertools

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.keyframes import Keyframes

_EXTENT = 15  # sigmas; along a weakly observable axis, small faults of the odometry go far
_ROLL_EXTENT = 6  # sigmas, about an unobservable axis
_POINTS, _LARGEST_GRID = 250, 4000  # points that are scored, and poses on the grid
FINEST_STEP = 0.2  # metres, of the grid
_TURNS = 36  # rotations that are tried about an unobservable axis
_MOST_HYPOTHESES = 3
_COARSENING = 1.15  # by which the step grows, until the grid is small enough
_LEAST_SCORE = 0.6  # of the best, for a pose to be a hypothesis
_SUPPRESSED_STEPS = 3.5  # the radius of non-maximum suppression, in position
_SUPPRESSED_TURN = 0.3  # radians; the same in rotation


def scene_hypotheses(
    keyframes: Keyframes,
    sample: tuple[Array, Poses, Array],
    covariance: Array,
    unobservable_axis: Array | None,
    pose: Pose,
    farthest: float,
) -> tuple[list[Pose], float]:
    """The best distinct poses, and the grid's step in metres.

    `sample` is a factor's `search_points`. The score is MSAC's: a truncated quadratic of each point's
    distance from the surfaces.
    """
    keyframe, rig, offsets = sample
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    extents, step = np.minimum(_EXTENT * np.sqrt(variances), farthest), FINEST_STEP
    turns = np.zeros((1, 3))
    if unobservable_axis is not None:
        angles = (np.arange(_TURNS) - _TURNS // 2) * 2 * np.pi / _TURNS
        # Even a slight sway says which way is up.
        widest = _ROLL_EXTENT * np.sqrt(unobservable_axis @ covariance[3:, 3:] @ unobservable_axis)
        turns = np.outer(angles[np.abs(angles) <= widest], unobservable_axis)
        # A straight road looks much the same farther along.
        extents[np.abs(unobservable_axis @ axes).argmax()] = 0
    while len(turns) * np.prod(2 * (extents // step) + 1) > _LARGEST_GRID:
        step *= _COARSENING
    ticks = [np.arange(-(each // step), each // step + 1) * step for each in extents]
    shifts = np.array(list(itertools.product(*ticks))) @ axes.T
    grid = np.hstack([np.repeat(shifts, len(turns), 0), np.tile(turns, (len(shifts), 1))])
    if len(grid) == 1 or not len(keyframe):
        return [pose], step

    some = np.random.default_rng(0).permutation(len(keyframe))[:_POINTS]
    keyframe, rig, points = (
        keyframe[some],
        rig[some],
        Poses(exp(grid[:, 3:]), pose.translation + grid[:, :3]).apply(offsets[some]),
    )
    scores = np.zeros(len(grid))
    for rows, surfaces in keyframes.by_keyframe_segment(keyframe):
        at, width = rig[rows], np.hypot(step, surfaces.voxel)
        placed = np.einsum("nij,tnj->tni", at.rotation, points[:, rows]) + at.translation
        scores += np.maximum(1 - (surfaces.distances(placed, width) / width) ** 2, 0).sum(1)
    hypotheses: list[Pose] = []
    least = _LEAST_SCORE * scores.max()
    while len(hypotheses) < _MOST_HYPOTHESES and scores.max() >= least:
        best = grid[scores.argmax()]
        hypotheses.append(pose.moved(best))
        scores[
            (norm(grid[:, :3] - best[:3]) < _SUPPRESSED_STEPS * step)
            & (norm(grid[:, 3:] - best[3:]) < _SUPPRESSED_TURN)
        ] = -1
    return hypotheses, step


def fallback_hypotheses(by_motion: Pose, found: Pose, covariance: Array) -> list[Pose]:
    """Two more poses: where the motion put the sensor, and beside the LiDAR.

    Both take the best determined coordinate from `found`, since even a wrong solution has the right height
    above the ground.
    """
    surest = np.linalg.eigh(covariance[:3, :3])[1][:, 0]
    positions = by_motion.translation, np.zeros(3)
    return [Pose(found.rotation, each + surest * (surest @ (found.translation - each))) for each in positions]
