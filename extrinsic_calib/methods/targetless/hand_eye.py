"""A sensor's pose on a LiDAR from the motions of both: L T = T S, for every pair of instants."""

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

_OFFSETS = np.linspace(-0.9, 0.9, 361)  # seconds
_LEAST_RESIDUAL = np.radians(0.03)
_TURNS = np.radians(0.25)  # root mean square, about an axis that counts as turned about
_LEVER = 3.0  # metres; one sigma of where a sensor may be, which keeps an undetermined axis near zero


@dataclass(frozen=True, eq=False)
class RelativeMotions:
    """A sensor's own motions T_end_start. A camera's are not `scaled`: their translations have length 1."""

    starts: Array
    ends: Array
    motions: Poses
    scaled: bool


@dataclass(frozen=True, eq=False)
class HandEye:
    """`spin` is an axis of the LiDAR about which the motion says nothing of the rotation, if there is one."""

    pose: Pose
    spin: Array | None = None


def clock_offset(trajectory: Trajectory, strides: RelativeMotions) -> float:
    """Two sensors on one rig turn by the same angle, however they are mounted. Zero if nothing stands out."""
    starts, ends = ((each + _OFFSETS[:, None]).ravel() for each in (strides.starts, strides.ends))
    angles = norm(log(trajectory.between(starts, ends).rotation)).reshape(len(_OFFSETS), -1)
    residuals = np.median(np.abs(angles - norm(log(strides.motions.rotation))), 1) + _LEAST_RESIDUAL / 3
    return (
        float(_OFFSETS[residuals.argmin()]) if residuals.min() < 0.5 * residuals[len(residuals) // 2] else 0.0
    )


def same_angles(lidar: Poses, sensor: Poses) -> Array:
    """The paper's filter: the pairs in which both sensors turned equally far."""
    residuals = norm(log(lidar.rotation)) - norm(log(sensor.rotation))
    return np.asarray(np.abs(residuals) < 3 * max(robust_sigma(residuals), _LEAST_RESIDUAL))


def turned_axes(turns: Array) -> Array:
    """The axes that rotation vectors [n, 3] are clearly about. With none or one, the motion is degenerate."""
    _, sizes, axes = np.linalg.svd(turns / np.sqrt(len(turns)), full_matrices=False)
    return np.asarray(axes[sizes > max(_TURNS, 0.1 * sizes[0])])


def hand_eye(lidar: Poses, sensor: Poses, scaled: bool) -> HandEye:
    """Takes from degenerate motions what they do determine."""
    turns = log(lidar.rotation)
    axes = turned_axes(turns)
    if len(axes) > 1:
        rotation = rotation_by_quaternions(lidar, sensor)
        return HandEye(Pose(rotation, translation_by_scales(lidar, sensor, rotation, scaled)[0]))
    if len(axes):  # the rotations give the axis, and the translations the turn about it
        base = nearest_rotation(turns.T @ log(sensor.rotation))
        rotations = exp(np.radians(np.arange(0, 360, 2))[:, None] * axes[0]) @ base
        tries = [(*translation_by_scales(lidar, sensor, each, scaled), each) for each in rotations]
        translation, _, rotation = min(tries, key=lambda each: each[1])
        return HandEye(Pose(rotation, translation))
    headings = unit(lidar.translation)  # without turns, every point of the rig moves alike
    _, sizes, axes = np.linalg.svd(headings, full_matrices=False)
    rotation = nearest_rotation(lidar.translation.T @ unit(sensor.translation))
    return HandEye(Pose(rotation), axes[0] if sizes[1] < 0.1 * sizes[0] else None)


def rotation_by_quaternions(lidar: Poses, sensor: Poses) -> Array:
    """The null vector of the stacked equations `l q - q s = 0`, found by SVD."""
    a, b = (np.array([each.one(i).as_quaternion() for i in range(len(each))]) for each in (lidar, sensor))
    blocks = (a - b)[:, 3, None, None] * np.eye(4)
    blocks[:, :3, :3] += skew((a + b)[:, :3])
    blocks[:, :3, 3], blocks[:, 3, :3] = (a - b)[:, :3], (b - a)[:, :3]
    null = np.linalg.svd(blocks.reshape(-1, 4), full_matrices=False)[2][-1]
    return Pose.from_quaternion(np.zeros(3), null).rotation


def translation_by_scales(lidar: Poses, sensor: Poses, rotation: Array, scaled: bool) -> tuple[Array, float]:
    """Solves `(R_l - I) t + t_l = scale R t_s`, with each pair's scale eliminated. Also gives the misfit."""
    levers, strides = lidar.rotation - np.eye(3), sensor.translation @ rotation.T
    across = np.eye(3) - outer(strides, strides) * (not scaled)
    a, b = across @ levers, times(across, strides * scaled - lidar.translation)
    weights, noise = np.ones(len(a)), robust_sigma(norm(b)) + 1e-4
    for _ in range(3):
        weighted = transposed(a) * weights[:, None, None]
        ridge = (noise / _LEVER) ** 2 * np.eye(3)
        translation = np.linalg.solve((weighted @ a).sum(0) + ridge, times(weighted, b).sum(0))
        residuals = norm(a @ translation - b)
        noise = float(np.median(residuals)) + 1e-4
        weights = np.minimum(1, 2 * noise / np.maximum(residuals, 1e-12))
    moves = levers @ translation + lidar.translation
    backwards = np.maximum(-dot(moves, strides), 0) * (not scaled)
    # A camera's misfit is an angle, or the best place for it would be one that hardly moves.
    return translation, float(np.mean((residuals + backwards) / (1.0 if scaled else norm(moves) + 0.01)))
