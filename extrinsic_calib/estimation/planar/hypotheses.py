"""Many hypotheses of a range sensor's pose in a camera, settled side by side by robust Gauss-Newton."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA
from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, times, transposed, unit

_SCALE_SIGMA = 0.05
_SHARED = 8  # unknowns: the pose, the scale and the clock
_LONGEST_STEP = 0.6  # radians


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The planes hold the points for which `normal . point = distance`, in the structure's frame."""

    poses: Poses  # T_camera_sensor
    scale: Array  # of the camera's distances
    offset: Array  # seconds, beyond what the pairs were made with
    normals: Array  # [hypothesis, plane, 3], away from the sensor
    distances: Array

    @classmethod
    def of(cls, poses: Poses, scale: float = 1.0) -> "Hypotheses":
        """With the one plane z = 0."""
        count = len(poses)
        return cls(
            poses,
            np.full(count, scale),
            np.zeros(count),
            np.tile([0.0, 0, 1], (count, 1, 1)),
            np.zeros((count, 1)),
        )

    @classmethod
    def joined(cls, parts: Sequence["Hypotheses"]) -> "Hypotheses":
        rest = (np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)[1:])
        return cls(Poses.joined([part.poses for part in parts]), *rest)

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, index: Array | slice | list[int]) -> "Hypotheses":
        return Hypotheses(*(getattr(self, each.name)[index] for each in fields(self)))

    def spots(self, pairs: Correspondences, rows: Array) -> tuple[Array, Array, Array]:
        """The sensor [hypothesis, row, 1, 3], the support points and their velocities, in the structure."""
        sensors = pairs.cameras[rows].scaled(self.scale[:, None, None]) @ self.poses[:, None]
        spots, rates = sensors.apply(pairs.patches.points[rows]), pairs.rates[rows][:, :, None]
        velocities = -rates[..., :3] * self.scale[:, None, None, None] - cross(rates[..., 3:], spots)
        delays = self.offset[:, None, None] + pairs.patches.delays[rows]
        return sensors.translation[:, :, None], spots + velocities * delays[..., None], velocities

    def residuals(self, pairs: Correspondences) -> Array:
        """[hypothesis, patch, plane]: the largest miss of a support point, across the patch."""
        origins, spots, _ = self.spots(pairs, np.arange(len(pairs))[None])
        normals, distances = transposed(self.normals)[:, None], self.distances[:, None, None]
        return residuals_across(
            origins @ normals - distances, spots @ normals - distances, pairs.patches.distances
        )

    def mirrored(self, axis: Array) -> "Hypotheses":
        """With the scan reflected along an axis of the camera, which planes along it cannot tell."""
        rotation = (np.eye(3) - 2 * np.outer(axis, axis)) @ self.poses.rotation * [1, 1, -1]
        return replace(self, poses=Poses(rotation, self.poses.translation))

    def differ(self, other: "Hypotheses", metres: float = 0.15, radians: float = 0.025) -> Array:
        change = self.poses.change_to(other.poses)
        return np.asarray((norm(change[:, :3]) > metres) | (norm(change[:, 3:]) > radians))


def residuals_across(sensor: Array, supports: Array, distances: Array) -> Array:
    """From how far beyond each plane the sensor and the supports are: [..., patch, point, plane]."""
    return np.asarray(np.abs(supports).max(-2) * distances[:, None] / np.maximum(-sensor[..., 0, :], 1e-6))


def settle(
    hypotheses: Hypotheses,
    pairs: Correspondences,
    rows: Array,
    steps: int,
    plane: Array | None = None,
    half: Array | None = None,
    pose_only: bool = False,
) -> Hypotheses:
    """Fits each hypothesis to its `rows` [hypothesis or 1, n] of the pairs; a row below zero is a gap.

    With `plane`, which says which one each row lies on, the planes are fitted too. With `half`, the
    patches are also drawn gently to the middle of a board of that size.
    """
    count, planes = hypotheses.distances.shape
    which = np.zeros_like(rows) if plane is None else plane
    own = np.arange(count)[:, None], which
    size, start = _SHARED + (0 if plane is None else 3 * planes), hypotheses.scale
    priors = np.zeros(size)
    priors[6:8] = 1e9 if pose_only else np.array([_SCALE_SIGMA, OFFSET_SIGMA]) ** -2.0
    cameras, used = pairs.cameras[rows], np.broadcast_to(rows >= 0, (count, rows.shape[1]))
    for _ in range(steps):
        origins, spots, velocities = hypotheses.spots(pairs, rows)
        normals, distances = hypotheses.normals[own][:, :, None], hypotheses.distances[own][..., None]
        clearance = np.maximum(distances - dot(normals, origins), 0.05)
        beyond = (dot(normals, spots) - distances) / clearance
        residuals = beyond * pairs.patches.distances[rows][..., None]
        gain = (pairs.patches.distances[rows][..., None] / clearance)[..., None]
        # As in PatchTerm, the derivative is taken where the beam meets the plane.
        weight = gain * np.maximum(1 + beyond, 0.2)[..., None]
        arms = gain * (spots - origins)
        facing = normals @ cameras.rotation
        parts = [
            weight * facing,
            cross(arms @ cameras.rotation, facing),
            weight * dot(normals, cameras.translation[:, :, None])[..., None],
            gain * dot(normals, velocities)[..., None],
        ]
        across = frame_about(hypotheses.normals.reshape(-1, 3)).reshape(count, planes, 3, 3)[:, :, :2]
        if plane is not None:
            by_plane = np.concatenate([(arms + weight * origins) @ transposed(across[own]), -weight], -1)
            parts.append(
                (np.eye(planes)[which][:, :, None, :, None] * by_plane[..., None, :]).reshape(
                    *residuals.shape, -1
                )
            )
        sizes = np.abs(residuals).max(2)
        ranked = np.sort(np.where(used, sizes, np.inf), 1)
        width = np.clip(2 * ranked[np.arange(count), used.sum(1) // 2], 0.005, 1e3)[:, None]
        roots = (used / np.hypot(width, sizes))[..., None]
        design = (np.concatenate(parts, -1) * roots[..., None]).reshape(count, -1, size)
        hessian = transposed(design) @ design + np.diag(priors + 0.3)
        gradient = times(transposed(design), (residuals * roots).reshape(count, -1))
        gradient[:, 6] += priors[6] * (hypotheses.scale - start)
        gradient[:, 7] += priors[7] * hypotheses.offset
        if half is not None:
            sides = cameras.rotation[..., :2, :] * (used[..., None] / half)[..., None]
            levers = (spots.mean(2, keepdims=True) - origins) @ cameras.rotation
            design = np.concatenate([sides, cross(levers, sides)], -1).reshape(count, -1, 6)
            hessian[:, :6, :6] += transposed(design) @ design
            gradient[:, :6] += times(transposed(design), (spots.mean(2)[..., :2] / half).reshape(count, -1))
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        step /= np.maximum(norm(step[:, 3:6]) / _LONGEST_STEP, 1)[:, None]
        shifts = (
            np.zeros((count, planes, 3)) if plane is None else step[:, _SHARED:].reshape(count, planes, 3)
        )
        hypotheses = Hypotheses(
            hypotheses.poses.moved(step[:, :6]),
            hypotheses.scale + step[:, 6],
            hypotheses.offset + step[:, 7],
            unit(hypotheses.normals + times(transposed(across), shifts[..., :2])),
            hypotheses.distances + shifts[..., 2],
        )
    return hypotheses
