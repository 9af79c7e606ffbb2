"""Searches the axes that the motion left open, for poses at which a sensor's points lie on the surfaces."""

import itertools

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.keyframes import Keyframes

_DISTRUST = 15  # sigmas; along an axis that the motion hardly shows, small faults of the odometry go far
_PROBES, _MOST_TRIES = 250, 4000
FINEST = 0.2  # metres
_SPINS, _MOST_STARTS = 36, 3


def scene_starts(
    keyframes: Keyframes,
    probes: tuple[Array, Poses, Array],
    pose: Pose,
    covariance: Array,
    farthest: float,
    spin: Array | None,
) -> tuple[list[Pose], float]:
    """The best distinct poses, and how far off they may be. Every turn about the axis `spin` is tried."""
    frame, rig, reach = probes
    variances, axes = np.linalg.eigh(covariance[:3, :3])
    extents, step = np.minimum(_DISTRUST * np.sqrt(variances), farthest), FINEST
    turns = np.zeros((1, 3)) if spin is None else np.outer(np.arange(_SPINS) * 2 * np.pi / _SPINS, spin)
    if spin is not None:  # a straight way looks much the same farther along
        extents[np.abs(spin @ axes).argmax()] = 0
    while len(turns) * np.prod(2 * (extents // step) + 1) > _MOST_TRIES:
        step *= 1.15
    ticks = [np.arange(-(each // step), each // step + 1) * step for each in extents]
    shifts = np.array(list(itertools.product(*ticks))) @ axes.T
    tries = np.hstack([np.repeat(shifts, len(turns), 0), np.tile(turns, (len(shifts), 1))])
    if len(tries) == 1 or not len(frame):
        return [pose], step

    some = np.random.default_rng(0).permutation(len(frame))[:_PROBES]
    frame, points = frame[some], Poses(exp(tries[:, 3:]), pose.translation + tries[:, :3]).apply(reach[some])
    scores = np.zeros(len(tries))
    for rows, surfaces in keyframes.by_segment(frame):
        at, width = rig[frame[rows]], np.hypot(step, surfaces.voxel)
        placed = np.einsum("nij,tnj->tni", at.rotation, points[:, rows]) + at.translation
        scores += np.maximum(1 - (surfaces.distances(placed, width) / width) ** 2, 0).sum(1)
    starts: list[Pose] = []
    least = 0.6 * scores.max()
    while len(starts) < _MOST_STARTS and scores.max() >= least:
        best = tries[scores.argmax()]
        starts.append(pose.moved(best))
        scores[(norm(tries[:, :3] - best[:3]) < 3.5 * step) & (norm(tries[:, 3:] - best[3:]) < 0.3)] = -1
    return starts, step


def plain_starts(by_motion: Pose, found: Pose, covariance: Array) -> list[Pose]:
    """Where the motion put it, and beside the LiDAR. A wrong find still has the height above the ground."""
    surest = np.linalg.eigh(covariance[:3, :3])[1][:, 0]
    places = by_motion.translation, np.zeros(3)
    return [Pose(found.rotation, each + surest * (surest @ (found.translation - each))) for each in places]
