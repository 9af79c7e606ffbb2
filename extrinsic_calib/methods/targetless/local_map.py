"""One LiDAR's local map: its trajectory, and its deskewed surface and edge points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, dot, norm, times
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.targetless_table import ABC, DT, ROLE, XYZ
from extrinsic_calib.perception.odometry.point_map import PointMap, voxel_means
from extrinsic_calib.perception.odometry.trajectory import Trajectory

_NEIGHBOURS = 9  # points to which a plane is fitted
_AT_REST = 0.05  # metres or radians a second
_AROUND = 1.5  # seconds before and after a keyframe segment whose sweeps go into its surfaces
_RADIUS = 3  # voxels, within which a plane's points must lie
_FLAT = 0.3  # a plane's greatest thickness, as a share of its lesser width
_BESIDE = 1.5  # voxels; how far along a plane a point may be from the plane's centre
_SWEEPS_FOR_SPAN = 3  # from which the span of the beams' elevations is taken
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
    def edges(self) -> tuple[Array, Array, Array, Array]:
        """Points, the gaps between beams across them, roles, and the instants at which they were measured."""
        rows = table.of_role(self.rows, *table.EDGES)
        turn = self.trajectory.at(np.array([self.instant])).rotation[0]
        points = self.trajectory.deskew(self.origin, rows[:, DT], rows[:, XYZ])
        return (
            points,
            rows[:, ABC] @ turn.T,
            rows[:, ROLE].astype(int),
            self.origin + rows[:, DT].astype(float),
        )

    def seen_at(self, instant: float) -> Array:
        """Its `points` in the frame that the LiDAR has at that instant."""
        return self.trajectory.at(np.array([instant])).one(0).inverse().apply(self.points)

    @cached_property
    def measured(self) -> tuple[Array, Array]:
        """The rows of its `points`, and the rotation from the LiDAR's frame into the frame of the run."""
        turn = self.trajectory.at(np.array([self.instant])).rotation[0]
        return np.flatnonzero(self.rows[:, ROLE] == table.SURFACE), turn


@dataclass(frozen=True, eq=False)
class Planes:
    """The surface near each of some points. `tilt` is one sigma of its normal, as a vector.

    `by_errors` [n, error] is how far each of the LiDAR's errors has moved it along its normal.
    """

    found: Array
    centre: Array
    normal: Array
    thickness: Array
    tilt: Array
    by_errors: Array


class Surfaces(PointMap):
    """The merged points of some sweeps."""

    def __init__(self, sweeps: Sequence[SweepKeyframe], errors: RangeErrors) -> None:
        self._sweeps, self._errors = sweeps, errors
        self.voxel = float(np.median([each.voxel for each in sweeps]))
        super().__init__(np.concatenate([each.points for each in sweeps]), self.voxel)
        self._slots = np.full(self.voxels.max(initial=0) + 1, -1, np.int32)
        self._effects = np.zeros((0, 3, len(errors.keys)), np.float32)

    def planes(self, points: Array, reach: float, by_errors: bool) -> Planes:
        """Fits a plane to each point's nearest neighbours by PCA. `reach` widens the search, in metres.

        The planes' `by_errors` are zero unless they are asked for.
        """
        near = self.around(points, _NEIGHBOURS, _RADIUS * self.voxel + reach)
        centre, variances, axes = near.centre, near.variances, near.axes
        spread, normal, offset = np.sqrt(variances.clip(1e-8)), axes[..., 0], points - centre
        beside = norm(offset - normal * dot(offset, normal)[:, None])
        found = near.found & (spread[:, 0] < _FLAT * spread[:, 1]) & (beside < _BESIDE * self.voxel)
        tilts = spread[:, :1] / spread[:, 1:] / np.sqrt(_NEIGHBOURS - 3)
        signs = np.random.default_rng(0).choice([-1, 1], tilts.shape)
        moves = np.zeros((len(points), len(self._errors.keys)))
        if by_errors:
            moves = np.einsum("ni,nik->nk", normal, self._effects_at(near.index).mean(1))
        return Planes(found, centre, normal, spread[:, 0], times(axes[..., 1:], tilts * signs), moves)

    def _effects_at(self, voxels: Array) -> Array:
        """[..., 3, error]. Each voxel has the mean over the places and the beams that it was seen by.

        Few of the voxels are ever asked for, so each is worked out when it first is.
        """
        is_new = np.zeros(len(self._slots), bool)
        is_new[voxels] = self._slots[voxels] < 0
        if is_new.any():
            members = np.flatnonzero(is_new[self.voxels])
            starts = np.cumsum([0, *(len(each.points) for each in self._sweeps)])
            parts = np.split(members, np.searchsorted(members, starts[1:-1]))
            own = [
                x.rows[x.measured[0][part - at], XYZ]
                for x, part, at in zip(self._sweeps, parts, starts, strict=False)
            ]
            turns = np.repeat([each.measured[1] for each in self._sweeps], list(map(len, parts)), 0)
            effects = (turns @ self._errors.effects(np.concatenate(own))).reshape(len(members), -1)
            self._slots[is_new] = len(self._effects) + np.arange(is_new.sum())
            means = voxel_means(self._slots[self.voxels[members]] - len(self._effects), effects.T)
            self._effects = np.concatenate(
                [self._effects, means.reshape(len(means), 3, -1).astype(np.float32)]
            )
        return np.asarray(self._effects[self._slots[voxels]])


class LocalMap:
    """A LiDAR's trajectory and keyframes, from which the surfaces around any time can be built."""

    def __init__(
        self,
        sensor: Sensor,
        series: Sequence[Observation],
        instants: Array,
        still: bool,
        corrections: Mapping[str, float] | None = None,
    ) -> None:
        """`instants` are those of the stamps. Each observation has a step.

        `corrections` are the errors that the LiDAR is known to have, by name.
        """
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
        some = self.sweeps[:: len(self.sweeps) // _SWEEPS_FOR_SPAN + 1]
        sample = [table.of_role(each.rows, table.SURFACE)[:, XYZ] for each in some]
        self.errors = RangeErrors.of(sensor, np.concatenate([np.zeros((0, 3)), *sample]))
        self.known = {key: (corrections or {}).get(key[0], 0.0) for key in self.errors.keys}
        self._instants, self._runs = middles[keyframes], self.trajectory.runs[keyframes]
        self._origin = series[0].stamp, float(instants[0])
        self.is_moving = bool(np.any(norm(self.trajectory.twist(middles)) > _AT_REST))

    def priors(self, settings: Settings) -> dict[Key, Prior]:
        """Of the LiDAR's errors, about the known ones."""
        return {
            key: replace(each, mean=self.known[key]) for key, each in self.errors.priors(settings).items()
        }

    def instant_of(self, stamp: int) -> float:
        return self._origin[1] + (stamp - self._origin[0]) / SECOND

    def nearest(self, instant: float, count: int, within: float) -> list[SweepKeyframe]:
        """Up to `count` keyframes within `within` seconds of the instant, from the run that holds it."""
        apart = np.abs(self._instants - instant)
        apart[self._runs != self.trajectory.run_at(np.array([instant]))] = np.inf
        return [self.sweeps[index] for index in np.argsort(apart)[:count] if apart[index] <= within]

    def surfaces(self, start: float, end: float) -> Surfaces | None:
        sweeps = self.nearest((start + end) / 2, _MOST_SWEEPS, (end - start) / 2 + _AROUND)
        return Surfaces(sweeps, self.errors) if sweeps else None
