"""One LiDAR's local map: its trajectory, and its deskewed surface and edge points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, dot, norm, times, transposed
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.targetless_table import ABC, DT, ROLE, XYZ
from extrinsic_calib.perception.odometry.registration import thinned
from extrinsic_calib.perception.odometry.trajectory import Trajectory

_NEIGHBOURS = 9  # points to which a plane is fitted
_AT_REST = 0.05  # metres or radians a second
_AROUND = 1.5  # seconds before and after a keyframe segment whose sweeps go into its surfaces
_RADIUS = 3  # voxels, within which a plane's points must lie
_FLAT = 0.3  # a plane's greatest thickness, as a share of its lesser width
_BESIDE = 1.5  # voxels; how far along a plane a point may be from the plane's centre
_MOST_SWEEPS = 24  # in one keyframe segment's surfaces


@dataclass(frozen=True, eq=False)
class SweepKeyframe:
    """A sweep with surface and edge points. `points` and `edges` are in the frame of the sweep's run."""

    stamp: int
    instant: float
    voxel: float
    rows: Array
    trajectory: Trajectory
    origin: float  # the instant of its stamp

    @cached_property
    def points(self) -> Array:
        rows = table.of_role(self.rows, table.SURFACE)
        return self.trajectory.deskew(self.origin, rows[:, DT], rows[:, XYZ])

    @cached_property
    def edges(self) -> tuple[Array, Array, Array]:
        """Points, the gaps between beams across them, and roles."""
        rows = table.of_role(self.rows, *table.EDGES)
        turn = self.trajectory.at(np.array([self.instant])).rotation[0]
        points = self.trajectory.deskew(self.origin, rows[:, DT], rows[:, XYZ])
        return points, rows[:, ABC] @ turn.T, rows[:, ROLE].astype(int)


@dataclass(frozen=True, eq=False)
class Planes:
    """The surface near each of some points. `tilt` is one sigma of its normal, as a vector."""

    found: Array
    centre: Array
    normal: Array
    thickness: Array
    tilt: Array


class Surfaces:
    """The merged points of some sweeps, in a k-d tree."""

    def __init__(self, sweeps: Sequence[SweepKeyframe]) -> None:
        self.voxel = float(np.median([each.voxel for each in sweeps]))
        points = np.concatenate([each.points for each in sweeps])
        self._points = thinned(points, np.zeros(len(points)), self.voxel)[0]
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)

    def distances(self, points: Array, reach: float) -> Array:
        return np.asarray(self._tree.query(points, distance_upper_bound=reach)[0])

    def planes(self, points: Array, reach: float) -> Planes:
        """Fits a plane to each point's nearest neighbours by PCA. `reach` widens the search, in metres."""
        apart, index = self._tree.query(
            points, _NEIGHBOURS, distance_upper_bound=_RADIUS * self.voxel + reach
        )
        near = self._points[np.minimum(index, len(self._points) - 1)]
        centre = near.mean(1)
        near -= centre[:, None]
        variances, axes = np.linalg.eigh(transposed(near) @ near / _NEIGHBOURS)
        spread, normal, offset = np.sqrt(variances.clip(1e-8)), axes[..., 0], points - centre
        beside = norm(offset - normal * dot(offset, normal)[:, None])
        found = (
            np.isfinite(apart[:, -1])
            & (spread[:, 0] < _FLAT * spread[:, 1])
            & (beside < _BESIDE * self.voxel)
        )
        tilts = spread[:, :1] / spread[:, 1:] / np.sqrt(_NEIGHBOURS - 3)
        signs = np.random.default_rng(0).choice([-1, 1], tilts.shape)
        return Planes(found, centre, normal, spread[:, 0], times(axes[..., 1:], tilts * signs))


class LocalMap:
    """A LiDAR's trajectory and keyframes, from which the surfaces around any time can be built."""

    def __init__(self, series: Sequence[Observation], instants: Array, still: bool) -> None:
        """`instants` are those of the stamps. Each observation has a step."""
        if still:  # a burst of sweeps counts as one view, so only its first is kept
            instants, firsts = np.unique(instants, return_index=True)
            series = [series[index] for index in firsts.tolist()]
        heads = np.array([each.table[:2] for each in series], float)
        steps, (spans, voxels, _) = heads[:, 0], heads[:, 1, ABC].T
        middles = instants + steps[:, DT] * (not still)
        moves = [Pose().moved(np.append(row[XYZ], row[ABC])) for row in steps]
        self.trajectory = Trajectory(middles, spans * (not still), moves)
        keyframes = [index for index, each in enumerate(series) if len(each.table) > 2]
        self.sweeps = [
            SweepKeyframe(
                series[i].stamp, middles[i], voxels[i], series[i].table, self.trajectory, instants[i]
            )
            for i in keyframes
        ]
        self._instants, self._runs = middles[keyframes], self.trajectory.runs[keyframes]
        self._origin = series[0].stamp, float(instants[0])
        self.is_moving = bool(np.any(norm(self.trajectory.twist(middles)) > _AT_REST))

    def instant_of(self, stamp: int) -> float:
        return self._origin[1] + (stamp - self._origin[0]) / SECOND

    def nearest(self, instant: float, count: int, within: float) -> list[SweepKeyframe]:
        """Up to `count` keyframes within `within` seconds of the instant, from the run that holds it."""
        apart = np.abs(self._instants - instant)
        apart[self._runs != self.trajectory.run_at(np.array([instant]))] = np.inf
        return [self.sweeps[index] for index in np.argsort(apart)[:count] if apart[index] <= within]

    def surfaces(self, start: float, end: float) -> Surfaces | None:
        sweeps = self.nearest((start + end) / 2, _MOST_SWEEPS, (end - start) / 2 + _AROUND)
        return Surfaces(sweeps) if sweeps else None
