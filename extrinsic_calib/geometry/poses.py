"""Many rigid transforms at once. Leading axes broadcast, as in NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp, log
from extrinsic_calib.geometry.vectors import Array, times, transposed


@dataclass(frozen=True, eq=False)
class Poses:
    """As `Pose`, with rotations [..., 3, 3] and translations [..., 3]."""

    rotation: Array
    translation: Array

    @classmethod
    def of(cls, pose: Pose) -> Poses:
        return cls(pose.rotation[None], pose.translation[None])

    @classmethod
    def joined(cls, parts: Sequence[Poses]) -> Poses:
        return cls(
            np.concatenate([p.rotation for p in parts]), np.concatenate([p.translation for p in parts])
        )

    @classmethod
    def from_change(cls, changes: Array) -> Poses:
        return cls(exp(changes[..., 3:]), changes[..., :3])

    def __len__(self) -> int:
        return len(self.translation)

    def __getitem__(self, index: Any) -> Poses:
        return Poses(self.rotation[index], self.translation[index])

    def one(self, index: int) -> Pose:
        return Pose(self.rotation[index], self.translation[index])

    def __matmul__(self, other: Poses) -> Poses:
        return Poses(
            self.rotation @ other.rotation, times(self.rotation, other.translation) + self.translation
        )

    def inverse(self) -> Poses:
        back = transposed(self.rotation)
        return Poses(back, -times(back, self.translation))

    def apply(self, points: Array) -> Array:
        """Each pose to its own points [..., k, 3]."""
        return np.asarray(points @ transposed(self.rotation) + self.translation[..., None, :])

    def scaled(self, factor: Array | float) -> Poses:
        return Poses(self.rotation, self.translation * factor)

    def moved(self, changes: Array) -> Poses:
        return Poses(exp(changes[..., 3:]) @ self.rotation, self.translation + changes[..., :3])

    def change_to(self, other: Poses) -> Array:
        turns = log(other.rotation @ transposed(self.rotation))
        return np.concatenate([other.translation - self.translation, turns], -1)

    def as_change(self) -> Array:
        return np.concatenate([self.translation, log(self.rotation)], -1)
