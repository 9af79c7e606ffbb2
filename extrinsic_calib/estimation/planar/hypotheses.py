"""Many hypotheses of a range sensor's pose in a camera, refined side by side by robust Gauss-Newton."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA
from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, frame_about, norm, times, transposed, unit

_SCALE_SIGMA = 0.05  # of the prior that holds the scale near its initial value
_SENSOR_UNKNOWNS = 8  # unknowns: the pose, the scale and the clock
_LONGEST_STEP = 0.6  # radians
_SAME_SHIFT = 0.15  # metres within which two hypotheses are one
_SAME_TURN = 0.025  # radians, likewise
_LEAST_CLEARANCE = 0.05  # metres from the sensor to a plane
_LEAST_WIDTH = 0.005  # metres, of the robust weights
_DAMPING = 0.3  # Levenberg's, added to the Hessian's diagonal


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """A batch of hypotheses, each a pose, a scale, a clock offset and some planes.

    A plane holds the points for which `normal . point = distance`, in the structure's frame.
    """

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

    def support_points(self, pairs: Correspondences, rows: Array) -> tuple[Array, Array, Array]:
        """In the structure: the sensor [hypothesis, row, 1, 3], the support points and their velocities."""
        sensors = pairs.cameras[rows].scaled(self.scale[:, None, None]) @ self.poses[:, None]
        supports, rates = sensors.apply(pairs.patches.points[rows]), pairs.rates[rows][:, :, None]
        velocities = -rates[..., :3] * self.scale[:, None, None, None] - cross(rates[..., 3:], supports)
        delays = self.offset[:, None, None] + pairs.patches.delays[rows]
        return sensors.translation[:, :, None], supports + velocities * delays[..., None], velocities

    def residuals(self, pairs: Correspondences) -> Array:
        """[hypothesis, patch, plane]: the largest residual of a support point, across the patch."""
        origins, supports, _ = self.support_points(pairs, np.arange(len(pairs))[None])
        normals, distances = transposed(self.normals)[:, None], self.distances[:, None, None]
        return residuals_across(
            origins @ normals - distances, supports @ normals - distances, pairs.patches.distances
        )

    def mirrored(self, axis: Array) -> "Hypotheses":
        """With the scan reflected along an axis of the camera.

        Planes parallel to that axis fit the reflected scan equally well, so this is an ambiguity.
        """
        rotation = (np.eye(3) - 2 * np.outer(axis, axis)) @ self.poses.rotation * [1, 1, -1]
        return replace(self, poses=Poses(rotation, self.poses.translation))

    def differ(self, other: "Hypotheses", metres: float = _SAME_SHIFT, radians: float = _SAME_TURN) -> Array:
        """Which of these poses are further from the other's than either bound."""
        change = self.poses.change_to(other.poses)
        return np.asarray((norm(change[:, :3]) > metres) | (norm(change[:, 3:]) > radians))


def residuals_across(sensor: Array, supports: Array, distances: Array) -> Array:
    """The largest residual of each patch's support points, measured across the patch as in `PatchTerm`.

    `sensor` and `supports` are signed distances beyond each plane, [..., patch, point, plane]. `distances`
    are those of the patches from the sensor.
    """
    return np.asarray(np.abs(supports).max(-2) * distances[:, None] / np.maximum(-sensor[..., 0, :], 1e-6))


def fit_hypotheses(
    hypotheses: Hypotheses,
    pairs: Correspondences,
    rows: Array,
    steps: int,
    plane: Array | None = None,
    half: Array | None = None,
    pose_only: bool = False,
) -> Hypotheses:
    """Fits each hypothesis to its `rows` [hypothesis or 1, n] of the pairs; a row below zero is a gap.

    This is damped Gauss-Newton, iteratively reweighted (IRLS) with Cauchy's weights, whose width is twice the
    median residual. With `plane`, which says which one each row lies on, the planes are fitted too. With
    `half`, a weak prior also draws the patches to the middle of a board of that half size.
    """
    count, planes = hypotheses.distances.shape
    which = np.zeros_like(rows) if plane is None else plane
    own = np.arange(count)[:, None], which
    size, initial_scale = _SENSOR_UNKNOWNS + (0 if plane is None else 3 * planes), hypotheses.scale
    priors = np.zeros(size)
    priors[6:8] = 1e9 if pose_only else np.array([_SCALE_SIGMA, OFFSET_SIGMA]) ** -2.0
    cameras, used = pairs.cameras[rows], np.broadcast_to(rows >= 0, (count, rows.shape[1]))
    for _ in range(steps):
        origins, supports, velocities = hypotheses.support_points(pairs, rows)
        normals, distances = hypotheses.normals[own][:, :, None], hypotheses.distances[own][..., None]
        clearance = np.maximum(distances - dot(normals, origins), _LEAST_CLEARANCE)
        beyond = (dot(normals, supports) - distances) / clearance
        residuals = beyond * pairs.patches.distances[rows][..., None]
        gain = (pairs.patches.distances[rows][..., None] / clearance)[..., None]
        # As in PatchTerm, the Jacobian is taken where the beam meets the plane.
        weight = gain * np.maximum(1 + beyond, 0.2)[..., None]
        arms = gain * (supports - origins)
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
        width = np.clip(2 * ranked[np.arange(count), used.sum(1) // 2], _LEAST_WIDTH, 1e3)[:, None]
        roots = (used / np.hypot(width, sizes))[..., None]
        design = (np.concatenate(parts, -1) * roots[..., None]).reshape(count, -1, size)
        hessian = transposed(design) @ design + np.diag(priors + _DAMPING)
        gradient = times(transposed(design), (residuals * roots).reshape(count, -1))
        gradient[:, 6] += priors[6] * (hypotheses.scale - initial_scale)
        gradient[:, 7] += priors[7] * hypotheses.offset
        if half is not None:
            sides = cameras.rotation[..., :2, :] * (used[..., None] / half)[..., None]
            levers = (supports.mean(2, keepdims=True) - origins) @ cameras.rotation
            design = np.concatenate([sides, cross(levers, sides)], -1).reshape(count, -1, 6)
            hessian[:, :6, :6] += transposed(design) @ design
            gradient[:, :6] += times(
                transposed(design), (supports.mean(2)[..., :2] / half).reshape(count, -1)
            )
        step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
        step /= np.maximum(norm(step[:, 3:6]) / _LONGEST_STEP, 1)[:, None]
        shifts = (
            np.zeros((count, planes, 3))
            if plane is None
            else step[:, _SENSOR_UNKNOWNS:].reshape(count, planes, 3)
        )
        hypotheses = Hypotheses(
            hypotheses.poses.moved(step[:, :6]),
            hypotheses.scale + step[:, 6],
            hypotheses.offset + step[:, 7],
            unit(hypotheses.normals + times(transposed(across), shifts[..., :2])),
            hypotheses.distances + shifts[..., 2],
        )
    return hypotheses
