"""Rigid transforms."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from extrinsic_calib.geometry.vectors import Array


@dataclass(frozen=True, eq=False)
class Pose:
    """`T_a_b` maps points from frame b into frame a; it is the pose of b in a, as in TF.

    A small change is six numbers (dt, dr), both along a's axes: `t + dt` and `Exp(dr) R`.
    """

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def from_quaternion(cls, translation: ArrayLike, xyzw: ArrayLike) -> Pose:
        return cls(Rotation.from_quat(xyzw).as_matrix(), np.array(translation, float))

    @classmethod
    def from_rpy(cls, translation: ArrayLike, rpy: ArrayLike) -> Pose:
        """Roll, pitch and yaw in radians about the fixed x, y and z, as in URDF."""
        return cls(Rotation.from_euler("xyz", rpy).as_matrix(), np.array(translation, float))

    def as_quaternion(self) -> Array:
        """x, y, z, w, with w never negative."""
        xyzw: Array = Rotation.from_matrix(self.rotation).as_quat()
        return -xyzw if xyzw[3] < 0 else xyzw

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
        turn = Rotation.from_rotvec(change[3:]).as_matrix()
        return Pose(turn @ self.rotation, self.translation + change[:3])

    def change_to(self, other: Pose) -> Array:
        """The change for which `self.moved(change)` is `other`."""
        turn = Rotation.from_matrix(other.rotation @ self.rotation.T).as_rotvec()
        return np.concatenate([other.translation - self.translation, turn])


T_LINK_OPTICAL = Pose.from_quaternion([0, 0, 0], [-0.5, 0.5, -0.5, 0.5])
"""A camera's optical frame (z forward, x right) in its body frame (x forward, z up); REP 103."""
