"""Registers one sweep to a map, by robust point-to-plane ICP in continuous time.

The sweep's velocity is fitted with its pose, as in CT-ICP. A car pitches on its springs within one sweep, so
the velocity of the sweep before would deskew it wrongly. Each point counts by how thin the map is around it,
which silences foliage, and Geman and McClure's kernel drops what has moved. Points that lie close together
share their weight, or one lorry alongside would outvote the whole roadside.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import nearest_rotation
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm
from extrinsic_calib.perception.odometry.point_map import PointMap, voxels_of

_NEIGHBOURS = 8  # points to which a plane is fitted
# All in voxels.
_RADIUS = 3.0  # within which those must lie
_THINNEST = 0.02  # added to every plane's thickness
_ON_SURFACE = 0.15  # from its plane, at which a point counts a third towards the overlap
_REMATCH = 0.1  # that the points must have moved for their planes to be found anew
_PLACE = 8  # the size of the cells whose points share their weight
_USUAL_COUNT, _SHARING = 8, 0.75  # points in such a cell, and the power of their count that divides it
_ROBUST_SCALE = 3.0  # sigmas
_ROUNDS = 4  # of Gauss-Newton, for each slack
_SETTLED = 1.0  # chi squared of a step
_FEWEST = 20  # points that have a plane
# Of the velocity within a sweep, in m/s^2. Only the ends of a sweep show it, and traffic there would mislead.
_LINEAR_ACCELERATION = 0.7


@dataclass(frozen=True, eq=False)
class Sweep:
    """Thinned points, and their `delays` after `time`. Its velocity is in its own frame: shift, then turn."""

    time: float
    points: Array
    delays: Array
    voxel: float
    pose: Pose
    velocity: Array

    def deskewed(self) -> Array:
        return np.asarray(
            self.points + self.delays[:, None] * (self.velocity[:3] + cross(self.velocity[3:], self.points))
        )

    def velocity_between(self, start: "Sweep", end: "Sweep") -> Array:
        """The mean velocity from `start` to `end`, in this sweep's frame."""
        return _in_frame(self.pose, start.pose.change_to(end.pose)) / (end.time - start.time)


@dataclass(frozen=True, eq=False)
class MotionPrior:
    """The sweep before, and one sigma of the acceleration since then: in m/s^2, and in rad/s^2."""

    last: Sweep
    accelerations: Array

    def predicted(self, time: float) -> Pose:
        return self.last.pose @ Pose().moved(self.last.velocity * (time - self.last.time))

    def shifts(self, sweep: Sweep) -> Array:
        """One sigma of how far the prediction misplaces each point."""
        linear, angular = self.accelerations * (sweep.time - self.last.time) ** 2
        return np.asarray(np.hypot(linear, angular * norm(sweep.points)))

    def whitened(self, sweep: Sweep) -> tuple[Array, Array]:
        """The Jacobian and residuals: the pose less its prediction, then the velocity less the mean one."""
        span = sweep.time - self.last.time
        sigmas = np.repeat([*self.accelerations, _LINEAR_ACCELERATION / 2, self.accelerations[1] / 2], 3)
        residuals = np.append(
            _in_frame(sweep.pose, self.predicted(sweep.time).change_to(sweep.pose)),
            (sweep.velocity - sweep.velocity_between(self.last, sweep)) * span,
        )
        jacobian = np.kron([[1, 0], [-1, span]], np.eye(6))
        return jacobian / (sigmas * span**2)[:, None], residuals / (sigmas * span**2)


def register(
    sweep: Sweep, point_map: PointMap, slacks: Sequence[float], prior: MotionPrior | None = None
) -> tuple[Sweep, float]:
    """The sweep with its best pose, and the share of its points that then lie on the map's surfaces.

    `slacks` say, from coarse to fine, how many voxels the start may be off. The velocity is held unless there
    is a `prior`.
    """
    matched: Array | None = None
    doubt = prior.shifts(sweep) ** 2 if prior else np.zeros(len(sweep.points))
    for slack in slacks:
        placed = sweep.pose.apply(sweep.deskewed())
        if matched is None or np.median(norm(placed - matched)) > _REMATCH * sweep.voxel or slack > _REMATCH:
            matched, planes = placed, _Planes(point_map, placed, sweep.voxel, slack)
        if planes.found.sum() < _FEWEST:
            return sweep, 0.0
        for _ in range(_ROUNDS):
            # Graduated non-convexity: the kernel starts as wide as the prediction's error, and narrows.
            variances = planes.variances + (slack * sweep.voxel) ** 2 + doubt
            sweep, residuals, gain = _step(sweep, planes, variances, prior)
            doubt = doubt / 4
            if gain < _SETTLED:
                break
        doubt = 0 * doubt
    pose = Pose(nearest_rotation(sweep.pose.rotation), sweep.pose.translation)
    on_surface = planes.found * np.exp(-((residuals / (_ON_SURFACE * sweep.voxel)) ** 2))
    return replace(sweep, pose=pose), float(on_surface.mean())


class _Planes:
    """The plane near each point, and the variance of a distance from it, which grows towards its rim."""

    def __init__(self, point_map: PointMap, points: Array, voxel: float, slack: float) -> None:
        near = point_map.around(points, _NEIGHBOURS, (_RADIUS + 2 * slack) * voxel)
        variances = np.maximum(near.variances, 1e-10)
        aside = np.einsum("ni,nij->nj", points - near.centre, near.axes[..., 1:])
        self.found, self.normal = near.found, np.ascontiguousarray(near.axes[..., 0])
        self.offset = dot(self.normal, near.centre)
        self.variances = (variances[:, 0] + (_THINNEST * voxel) ** 2) * (
            1 + dot(aside, aside / variances[:, 1:])
        )
        places = voxels_of(points, _PLACE * voxel)
        self.share = (np.bincount(places)[places] / _USUAL_COUNT) ** -_SHARING


def _step(
    sweep: Sweep, planes: _Planes, variances: Array, prior: MotionPrior | None
) -> tuple[Sweep, Array, float]:
    """One step of IRLS. Gives the sweep after it, the residuals before it, and its chi squared."""
    points, normal = sweep.deskewed(), planes.normal @ sweep.pose.rotation
    residuals = dot(normal, points) + planes.normal @ sweep.pose.translation - planes.offset
    weights = (
        planes.share * planes.found / variances / (1 + residuals**2 / (_ROBUST_SCALE**2 * variances)) ** 2
    )
    jacobian = np.hstack([normal, cross(points, normal)])
    if prior:
        jacobian = np.hstack([jacobian, jacobian * sweep.delays[:, None]])
    weighted = jacobian.T * weights
    hessian, gradient = weighted @ jacobian + 1e-6 * np.eye(len(weighted)), weighted @ residuals
    if prior:
        by_unknowns, misses = prior.whitened(sweep)
        hessian, gradient = hessian + by_unknowns.T @ by_unknowns, gradient + by_unknowns.T @ misses
    step = -np.linalg.solve(hessian, gradient)
    velocity = sweep.velocity + step[6:] if prior else sweep.velocity
    moved = replace(sweep, pose=sweep.pose @ Pose().moved(step[:6]), velocity=velocity)
    return moved, residuals, float(-step @ gradient)


def _in_frame(pose: Pose, change: Array) -> Array:
    return np.asarray((change.reshape(2, 3) @ pose.rotation).ravel())
