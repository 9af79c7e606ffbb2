"""What one LiDAR saw: its trajectory, and its surfaces and edges with the skew of its motion taken out."""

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

_NEIGHBOURS = 9
_AT_REST = 0.05  # metres or radians a second
_AROUND = 1.5  # seconds before and after a segment whose sweeps go into its surfaces


@dataclass(frozen=True, eq=False)
class KeySweep:
    """`points`, `edges` and `gaps` are in the frame of the sweep's run."""

    stamp: int
    instant: float
    voxel: float
    rows: Array
    trajectory: Trajectory
    origin: float  # the instant of its stamp

    @cached_property
    def points(self) -> Array:
        rows = table.of_role(self.rows, table.SURFACE)
        return self.trajectory.place(self.origin, rows[:, DT], rows[:, XYZ])

    @cached_property
    def edges(self) -> tuple[Array, Array, Array]:
        """Points, the gaps between beams across them, and roles."""
        rows = table.of_role(self.rows, *table.EDGES)
        turn = self.trajectory.at(np.array([self.instant])).rotation[0]
        points = self.trajectory.place(self.origin, rows[:, DT], rows[:, XYZ])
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
    def __init__(self, sweeps: Sequence[KeySweep]) -> None:
        self.voxel = float(np.median([each.voxel for each in sweeps]))
        points = np.concatenate([each.points for each in sweeps])
        self._points = thinned(points, np.zeros(len(points)), self.voxel)[0]
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)

    def distances(self, points: Array, reach: float) -> Array:
        return np.asarray(self._tree.query(points, distance_upper_bound=reach)[0])

    def planes(self, points: Array, reach: float) -> Planes:
        apart, index = self._tree.query(points, _NEIGHBOURS, distance_upper_bound=3 * self.voxel + reach)
        near = self._points[np.minimum(index, len(self._points) - 1)]
        centre = near.mean(1)
        near -= centre[:, None]
        variances, axes = np.linalg.eigh(transposed(near) @ near / _NEIGHBOURS)
        spread, normal, offset = np.sqrt(variances.clip(1e-8)), axes[..., 0], points - centre
        beside = norm(offset - normal * dot(offset, normal)[:, None])
        found = np.isfinite(apart[:, -1]) & (spread[:, 0] < 0.3 * spread[:, 1]) & (beside < 1.5 * self.voxel)
        tilts = spread[:, :1] / spread[:, 1:] / np.sqrt(_NEIGHBOURS - 3)
        signs = np.random.default_rng(0).choice([-1, 1], tilts.shape)
        return Planes(found, centre, normal, spread[:, 0], times(axes[..., 1:], tilts * signs))


class LocalMap:
    def __init__(self, series: Sequence[Observation], instants: Array, still: bool) -> None:
        """`instants` are those of the stamps. Each observation has a step."""
        if still:  # of a burst that counts as one view, the first
            instants, firsts = np.unique(instants, return_index=True)
            series = [series[index] for index in firsts.tolist()]
        heads = np.array([each.table[:2] for each in series], float)
        steps, (spans, voxels, _) = heads[:, 0], heads[:, 1, ABC].T
        middles = instants + steps[:, DT] * (not still)
        moves = [Pose().moved(np.append(row[XYZ], row[ABC])) for row in steps]
        self.trajectory = Trajectory(middles, spans * (not still), moves)
        keys = [index for index, each in enumerate(series) if len(each.table) > 2]
        self.sweeps = [
            KeySweep(series[i].stamp, middles[i], voxels[i], series[i].table, self.trajectory, instants[i])
            for i in keys
        ]
        self._instants, self._runs = middles[keys], self.trajectory.runs[keys]
        self._origin = series[0].stamp, float(instants[0])
        self.is_moving = bool(np.any(norm(self.trajectory.twist(middles)) > _AT_REST))

    def instant_of(self, stamp: int) -> float:
        return self._origin[1] + (stamp - self._origin[0]) / SECOND

    def nearest(self, instant: float, count: int, within: float) -> list[KeySweep]:
        """Of the run that holds the instant."""
        apart = np.abs(self._instants - instant)
        apart[self._runs != self.trajectory.run_at(np.array([instant]))] = np.inf
        return [self.sweeps[index] for index in np.argsort(apart)[:count] if apart[index] <= within]

    def surfaces(self, start: float, end: float) -> Surfaces | None:
        sweeps = self.nearest((start + end) / 2, 24, (end - start) / 2 + _AROUND)
        return Surfaces(sweeps) if sweeps else None
