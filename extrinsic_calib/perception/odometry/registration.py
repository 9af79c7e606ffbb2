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
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import nearest_rotation
from extrinsic_calib.geometry.vectors import Array, dot, norm, skew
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
        points = self.points.T
        return np.asarray(
            points + self.delays * (self.velocity[:3, None] + skew(self.velocity[3:]) @ points)
        ).T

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


class _PriorTerm:
    """Its residuals are a sweep's pose less its prediction, then its velocity less the mean one."""

    def __init__(self, prior: MotionPrior, time: float) -> None:
        self._span, accelerations = time - prior.last.time, prior.accelerations
        self._starts = Poses.joined([Poses.of(prior.predicted(time)), Poses.of(prior.last.pose)])
        sigmas = (
            np.repeat([*accelerations, _LINEAR_ACCELERATION / 2, accelerations[1] / 2], 3) * self._span**2
        )
        jacobian = np.eye(12) * np.repeat([1, self._span], 6) - np.eye(12, k=-6)
        self._weighted = jacobian.T / sigmas**2
        self.hessian = self._weighted @ jacobian

    def gradient(self, sweep: Sweep) -> Array:
        changes = self._starts.change_to(Poses.of(sweep.pose)).reshape(4, 3) @ sweep.pose.rotation
        changes[2:] = sweep.velocity.reshape(2, 3) * self._span - changes[2:]
        return np.asarray(self._weighted @ changes.ravel())


def register(
    sweep: Sweep, point_map: PointMap, slacks: Sequence[float], prior: MotionPrior | None = None
) -> tuple[Sweep, float]:
    """The sweep with its best pose, and the share of its points that then lie on the map's surfaces.

    `slacks` say, from coarse to fine, how many voxels the start may be off. The velocity is held unless there
    is a `prior`.
    """
    matched: Array | None = None
    doubt = prior.shifts(sweep) ** 2 if prior else np.zeros(len(sweep.points))
    term = _PriorTerm(prior, sweep.time) if prior else None
    for slack in slacks:
        placed = sweep.pose.apply(sweep.deskewed())
        if matched is None or np.median(norm(placed - matched)) > _REMATCH * sweep.voxel or slack > _REMATCH:
            matched, planes = placed, _Planes(point_map, placed, sweep.voxel, slack)
        if planes.found.sum() < _FEWEST:
            return sweep, 0.0
        for _ in range(_ROUNDS):
            # Graduated non-convexity: the kernel starts as wide as the prediction's error, and narrows.
            variances = planes.variances + (slack * sweep.voxel) ** 2 + doubt
            sweep, residuals, gain = _step(sweep, planes, variances, term)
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
        self.found, self.normal = near.found, np.ascontiguousarray(near.axes[..., 0].T)
        self.offset = dot(self.normal.T, near.centre)
        self.variances = (variances[:, 0] + (_THINNEST * voxel) ** 2) * (
            1 + dot(aside, aside / variances[:, 1:])
        )
        places = voxels_of(points, _PLACE * voxel)
        self.share = self.found * ((np.bincount(places) / _USUAL_COUNT) ** -_SHARING)[places]


def _step(
    sweep: Sweep, planes: _Planes, variances: Array, prior: _PriorTerm | None
) -> tuple[Sweep, Array, float]:
    """One step of IRLS. Gives the sweep after it, the residuals before it, and its chi squared."""
    # Coordinates run along the first axis here, so that every operation is on one long row.
    points, jacobian = sweep.deskewed().T, np.empty((12 if prior else 6, len(variances)))
    normal = np.matmul(sweep.pose.rotation.T, planes.normal, jacobian[:3])
    residuals = np.einsum("in,in->n", normal, points) + sweep.pose.translation @ planes.normal - planes.offset
    weights = planes.share / variances / (1 + residuals**2 / (_ROBUST_SCALE**2 * variances)) ** 2
    for axis in range(3):
        jacobian[3 + axis] = points[axis - 2] * normal[axis - 1] - points[axis - 1] * normal[axis - 2]
    if prior:
        np.multiply(jacobian[:6], sweep.delays, jacobian[6:])
    weighted = jacobian * weights
    hessian, gradient = weighted @ jacobian.T + 1e-6 * np.eye(len(weighted)), weighted @ residuals
    if prior:
        hessian, gradient = hessian + prior.hessian, gradient + prior.gradient(sweep)
    step = -np.linalg.solve(hessian, gradient)
    velocity = sweep.velocity + step[6:] if prior else sweep.velocity
    moved = replace(sweep, pose=sweep.pose @ Pose().moved(step[:6]), velocity=velocity)
    return moved, residuals, float(-step @ gradient)


def _in_frame(pose: Pose, change: Array) -> Array:
    return np.asarray((change.reshape(2, 3) @ pose.rotation).ravel())
