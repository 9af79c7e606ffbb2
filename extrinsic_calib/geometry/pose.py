"""Rigid transforms."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from extrinsic_calib.geometry.rotations import exp, log
from extrinsic_calib.geometry.vectors import Array, norm, unit


@dataclass(frozen=True, eq=False)
class Pose:
    """`T_a_b` maps points from frame b into frame a; it is the pose of b in a, as in TF.

    A small change is six numbers (dt, dr), both along a's axes: `t + dt` and `Exp(dr) R`.
    """

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def from_quaternion(cls, translation: ArrayLike, xyzw: ArrayLike) -> Pose:
        *axis, w = np.array(xyzw, float)
        return cls(
            exp(2 * np.arctan2(np.linalg.norm(axis), w) * unit(np.array(axis))), np.array(translation, float)
        )

    @classmethod
    def from_rpy(cls, translation: ArrayLike, rpy: ArrayLike) -> Pose:
        """Roll, pitch and yaw in radians about the fixed x, y and z, as in URDF."""
        roll, pitch, yaw = exp(np.diag(np.array(rpy, float)))
        return cls(yaw @ pitch @ roll, np.array(translation, float))

    def as_quaternion(self) -> Array:
        """x, y, z, w, with w never negative."""
        turn = log(self.rotation)
        return np.append(np.sin(norm(turn) / 2) * unit(turn), np.cos(norm(turn) / 2))

    def as_matrix(self) -> Array:
        return np.vstack([np.column_stack([self.rotation, self.translation]), [0, 0, 0, 1]])

    def as_rpy(self) -> Array:
        """At a pitch of 90 degrees roll and yaw are one turn; it is then all given to roll."""
        r = self.rotation
        level = np.hypot(r[0, 0], r[1, 0])
        pitch = np.arctan2(-r[2, 0], level)
        if level < 1e-9:
            return np.array([np.arctan2(-r[1, 2], r[1, 1]), pitch, 0.0])
        return np.array([np.arctan2(r[2, 1], r[2, 2]), pitch, np.arctan2(r[1, 0], r[0, 0])])

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.rotation @ other.rotation, self.apply(other.translation))

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -self.rotation.T @ self.translation)

    def apply(self, points: Array) -> Array:
        return np.asarray(points @ self.rotation.T + self.translation)

    def moved(self, change: Array) -> Pose:
        return Pose(exp(change[3:]) @ self.rotation, self.translation + change[:3])

    def change_to(self, other: Pose) -> Array:
        """The change for which `self.moved(change)` is `other`."""
        turn = log(other.rotation @ self.rotation.T)
        return np.concatenate([other.translation - self.translation, turn])

    def distance_to(self, other: Pose) -> tuple[float, float]:
        """In metres and in radians."""
        shift, turn = norm(self.change_to(other).reshape(2, 3))
        return float(shift), float(turn)

    def is_near(self, other: Pose, within: float = 1e-6) -> bool:
        return max(self.distance_to(other)) < within


T_LINK_OPTICAL = Pose.from_quaternion([0, 0, 0], [-0.5, 0.5, -0.5, 0.5])
"""A camera's optical frame (z forward, x right) in its body frame (x forward, z up); REP 103."""
