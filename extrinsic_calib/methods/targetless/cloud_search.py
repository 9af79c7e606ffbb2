"""Finds a second LiDAR's pose from what both see at once, however far off the initial pose is."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.local_map import SweepKeyframe
from extrinsic_calib.methods.targetless.plane_voting import OFF_PLANE, large_planes, voted_poses
from extrinsic_calib.perception.odometry.point_map import PointMap
from extrinsic_calib.perception.odometry.registration import Sweep, register

_VIEWS, _VOTING_VIEWS = 4, 2  # that judge the hypotheses, and that give them
_HYPOTHESES = 20  # of each view, that are registered
_POINTS = 500  # of each view: those off its largest plane, and as many of any kind
_FINEST = 0.2  # metres, of the voxels
_SLACKS = (1.5, 0.7, 0.3, 0.1)  # voxels
_RAYS = 6  # of the first LiDAR, around a point, that must all pass it for it to be in free space
_BESIDE, _WIDEST = 1.5, np.radians(1.5)  # voxels and an angle, within which those must be
_ONE_SIDED = 0.5  # the mean of their directions from the point; beyond it, that is outside the field of view
_BEYOND = 2.0  # voxels, by which they must pass it
_CONFLICT = 12  # points on a surface that one in free space cancels
_LEAST_SCORE = 0.15  # of the points off the plane
_REFUTED = 0.03, 0.15  # of those points, and of those that agree; more in free space refute a pose
_SAME = 0.5, np.radians(5)  # metres and radians, within which the fit itself finds its way
# A wrong pose can make the clouds overlap more than the right one does, so a lead must be large to count.
_AS_GOOD = 0.5  # of the best score
_PER_METRE = 0.08  # of score or votes, that the distance from the initial position costs


class _View:
    """What the two LiDARs saw at one instant, each in its own frame."""

    def __init__(self, source: Array, target: Array, voxel: float) -> None:
        self.source, self.target, self._voxel = source, target, voxel
        self._map, self._rays, self._ranges = PointMap(target, voxel), cKDTree(unit(target)), norm(target)
        # Any pose that levels the ground puts the ground on the ground, so its points tell nothing.
        shuffled = telling = np.random.default_rng(0).permutation(source)
        for plane in large_planes(source)[:1]:
            telling = shuffled[np.abs(plane.apply(shuffled)[:, 2]) > OFF_PLANE]
        self._telling = telling[:_POINTS]
        self._sample = np.vstack([self._telling, shuffled[-_POINTS:]])

    def registered(self, pose: Pose) -> Pose:
        sweep = Sweep(0.0, self._sample, np.zeros(len(self._sample)), self._voxel, pose, np.zeros(6))
        return register(sweep, self._map, _SLACKS)[0].pose

    def shares(self, pose: Pose) -> tuple[float, float]:
        """Of the points off the plane: those that lie on the first LiDAR's, and those that it saw through."""
        points = pose.apply(self._telling)
        ranges, agrees = norm(points), np.isfinite(self._map.distances(points, self._voxel))
        apart, index = self._rays.query(rays := unit(points), _RAYS)
        is_free = (
            (apart[:, -1] < _BESIDE * self._voxel / ranges + _WIDEST)
            & (norm(unit(self._rays.data[index] - rays[:, None]).mean(1)) < _ONE_SIDED)
            & (self._ranges[index].min(1) > ranges + _BEYOND * self._voxel)
        )
        count = max(len(points), _POINTS // 2)  # a handful that agree prove nothing
        return float(agrees.sum() / count), float(np.sum(is_free & ~agrees) / count)


class CloudSearch:
    """Registers hypotheses by ICP, and scores them on a few views. `sweeps` are the second LiDAR's."""

    def __init__(self, keyframes: Keyframes, sweeps: Sequence[SweepKeyframe], initial: Pose | None) -> None:
        self._views, self._initial = _views(keyframes, sweeps), initial
        position, poses = np.zeros(3) if initial is None else initial.translation, list[Pose]()
        for view in self._views[:: max(len(self._views) // _VOTING_VIEWS, 1)][:_VOTING_VIEWS]:
            starts = [] if initial is None else [initial]
            for pose in _likeliest_first(voted_poses(view.source, view.target, position), position):
                if len(starts) < _HYPOTHESES and not any(_is_same(pose, each) for each in starts):
                    starts.append(pose)
            poses += map(view.registered, starts)
        scores = np.array([self._shares(each) @ (1, -_CONFLICT) for each in poses])
        least = max(_AS_GOOD * scores.max(initial=0), _LEAST_SCORE)
        close = [each for each in zip(scores.tolist(), poses, strict=True) if each[0] > least]
        self._close = _likeliest_first(close, position)

    @property
    def better_pose(self) -> Pose | None:
        """The pose at which the clouds agree best, unless the initial pose leads to one that is as good."""
        if self._initial is not None and any(_is_same(self._initial, each) for each in self._close):
            return None
        return next(iter(self._close), None)

    def alternative_to(self, pose: Pose) -> Pose | None:
        """A distinct pose that does about as well, as in a bare room. A near initial pose rules those out."""
        return self.better_pose and next((each for each in self._close if not _is_same(pose, each)), None)

    def refutes(self, pose: Pose) -> bool:
        """Whether the pose puts many points where the first LiDAR's beams met nothing."""
        agreeing, free = self._shares(pose)
        return bool(free > max(_REFUTED[0], _REFUTED[1] * agreeing))

    def _shares(self, pose: Pose) -> Array:
        return np.asarray(np.median([each.shares(pose) for each in self._views] or [(0.0, 0.0)], 0))


def _likeliest_first(scored: Sequence[tuple[float, Pose]], position: Array) -> list[Pose]:
    ordered = sorted(
        scored, key=lambda each: _PER_METRE * float(norm(each[1].translation - position)) - each[0]
    )
    return [pose for _, pose in ordered]


def _is_same(one: Pose, other: Pose) -> bool:
    return bool(np.all(np.less(one.distance_to(other), _SAME)))


def _views(keyframes: Keyframes, sweeps: Sequence[SweepKeyframe]) -> list[_View]:
    views, local_map = [], keyframes.local_map
    for index in np.unique(np.linspace(0, len(sweeps) - 1, _VIEWS).round().astype(int)):
        own, instant = sweeps[index], float(keyframes.instants[index]) + keyframes.offset
        for host in local_map.nearest(instant, 1, np.inf):
            if min(len(own.points), len(host.points)) > _RAYS:
                views.append(_View(own.seen_at(own.instant), host.seen_at(instant), max(host.voxel, _FINEST)))
    return views
