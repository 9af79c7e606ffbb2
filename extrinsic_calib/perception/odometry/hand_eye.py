"""Hand-eye calibration: a sensor's pose T on a LiDAR from the motions L and S of both, by L T = T S.

This is the initialisation of Liao et al., section II-A. The equations are numbered as there.
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp, log, nearest_rotation
from extrinsic_calib.geometry.vectors import (
    Array,
    dot,
    norm,
    outer,
    robust_sigma,
    skew,
    times,
    transposed,
    unit,
)
from extrinsic_calib.perception.odometry.trajectory import Trajectory

_OFFSETS = np.linspace(-0.9, 0.9, 361)  # seconds; the clock offsets that are tried
_LEAST_RESIDUAL = np.radians(0.03)  # a floor under the noise of an angle of rotation
_TURNS = np.radians(0.25)  # root mean square, about an axis that counts as turned about
_LEVER = 3.0  # metres; one sigma of where a sensor may be, which keeps an unobservable axis near zero
_CLEAR_MINIMUM = 0.5  # an offset is taken if its residual is below this share of that at zero
_ANGLE_GATE = 3  # sigmas
_MINOR_AXIS = 0.1  # of the largest singular value; a direction with less counts as not excited
_GRID_STEP_DEG = 2  # of the search about a single axis of rotation
_IRLS_ROUNDS = 3  # of the translation
_SWAY_WEIGHT = 1e3  # of a product of turns, against a metre along a heading; turns are measured far better
_HUBER = 2  # median residuals


@dataclass(frozen=True, eq=False)
class RelativeMotions:
    """A sensor's own motions T_end_start. A camera's are not `scaled`: their translations have length 1."""

    starts: Array
    ends: Array
    poses: Poses
    scaled: bool


@dataclass(frozen=True, eq=False)
class HandEye:
    """The pose, and the LiDAR's axis about which the motion leaves the rotation unobservable, if any."""

    pose: Pose
    unobservable_axis: Array | None = None


def clock_offset(trajectory: Trajectory, motions: RelativeMotions) -> float:
    """The clock offset at which the sensors' angles of rotation agree best, or zero if none stands out.

    Two sensors on one rig turn by the same angle however they are mounted, so this needs no pose.
    """
    starts, ends = ((each + _OFFSETS[:, None]).ravel() for each in (motions.starts, motions.ends))
    angles = norm(log(trajectory.between(starts, ends).rotation)).reshape(len(_OFFSETS), -1)
    residuals = np.median(np.abs(angles - norm(log(motions.poses.rotation))), 1) + _LEAST_RESIDUAL / 3
    return (
        float(_OFFSETS[residuals.argmin()])
        if residuals.min() < _CLEAR_MINIMUM * residuals[len(residuals) // 2]
        else 0.0
    )


def same_angles(lidar: Poses, sensor: Poses) -> Array:
    """The inlier pairs, in which both sensors turned equally far (section II-A.3)."""
    residuals = norm(log(lidar.rotation)) - norm(log(sensor.rotation))
    return np.asarray(np.abs(residuals) < _ANGLE_GATE * max(robust_sigma(residuals), _LEAST_RESIDUAL))


def turned_axes(turns: Array) -> Array:
    """The axes that rotation vectors [n, 3] are clearly about. With none or one, the motion is degenerate."""
    _, sizes, axes = np.linalg.svd(turns / np.sqrt(len(turns)), full_matrices=False)
    return np.asarray(axes[sizes > max(_TURNS, _MINOR_AXIS * sizes[0])])


def hand_eye(lidar: Poses, sensor: Poses, scaled: bool) -> HandEye:
    """Solves for the pose, from motions that may be degenerate.

    The paper gives up with one axis of rotation or none (section II-A.4). Here the translations then supply
    as much of the rotation as they can.
    """
    turns = log(lidar.rotation)
    axes = turned_axes(turns)
    if len(axes) > 1:
        rotation = rotation_by_quaternions(lidar, sensor)
        return HandEye(Pose(rotation, translation_by_scales(lidar, sensor, rotation, scaled)[0]))
    if len(axes):  # the rotations give the axis, and the translations the turn about it
        base = nearest_rotation(turns.T @ log(sensor.rotation))
        rotations = exp(np.radians(np.arange(0, 360, _GRID_STEP_DEG))[:, None] * axes[0]) @ base
        hypotheses = [(*translation_by_scales(lidar, sensor, each, scaled), each) for each in rotations]
        translation, _, rotation = min(hypotheses, key=lambda each: each[1])
        return HandEye(Pose(rotation, translation))
    headings = unit(lidar.translation)  # without turns, every point of the rig moves alike
    _, sizes, axes = np.linalg.svd(headings, full_matrices=False)
    # On a straight road the headings leave the roll free, and the sway on the springs then gives it.
    sway = _SWAY_WEIGHT * turns.T @ log(sensor.rotation)
    rotation = nearest_rotation(lidar.translation.T @ unit(sensor.translation) + sway)
    return HandEye(Pose(rotation), axes[0] if sizes[1] < _MINOR_AXIS * sizes[0] else None)


def rotation_by_quaternions(lidar: Poses, sensor: Poses) -> Array:
    """The null vector of the stacked equations `l q - q s = 0`, found by SVD (equations 7 to 9)."""
    a, b = (np.array([each.one(i).as_quaternion() for i in range(len(each))]) for each in (lidar, sensor))
    blocks = (a - b)[:, 3, None, None] * np.eye(4)
    blocks[:, :3, :3] += skew((a + b)[:, :3])
    blocks[:, :3, 3], blocks[:, 3, :3] = (a - b)[:, :3], (b - a)[:, :3]
    null = np.linalg.svd(blocks.reshape(-1, 4), full_matrices=False)[2][-1]
    return Pose.from_quaternion(np.zeros(3), null).rotation


def translation_by_scales(lidar: Poses, sensor: Poses, rotation: Array, scaled: bool) -> tuple[Array, float]:
    """Solves `(R_l - I) t + t_l = scale R t_s` (equation 6) by IRLS with Huber's weights.

    Each pair's scale is eliminated by projecting its equation across the sensor's direction of motion. Also
    gives the cost, by which rotations can be compared.
    """
    levers, shifts = lidar.rotation - np.eye(3), sensor.translation @ rotation.T
    across = np.eye(3) - outer(shifts, shifts) * (not scaled)
    a, b = across @ levers, times(across, shifts * scaled - lidar.translation)
    weights, noise = np.ones(len(a)), robust_sigma(norm(b)) + 1e-4
    for _ in range(_IRLS_ROUNDS):
        weighted = transposed(a) * weights[:, None, None]
        ridge = (noise / _LEVER) ** 2 * np.eye(3)
        translation = np.linalg.solve((weighted @ a).sum(0) + ridge, times(weighted, b).sum(0))
        residuals = norm(a @ translation - b)
        noise = float(np.median(residuals)) + 1e-4
        weights = np.minimum(1, _HUBER * noise / np.maximum(residuals, 1e-12))
    moves = levers @ translation + lidar.translation
    backwards = np.maximum(-dot(moves, shifts), 0) * (not scaled)
    # A camera's cost is an angle. As a length, it would favour a position on the rig that hardly moves.
    return translation, float(np.mean((residuals + backwards) / (1.0 if scaled else norm(moves) + 0.01)))
