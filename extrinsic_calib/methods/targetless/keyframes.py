"""Chooses a sensor's keyframes to fit, and groups them into keyframe segments and folds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import log
from extrinsic_calib.geometry.vectors import Array, times, transposed
from extrinsic_calib.methods.targetless.local_map import LocalMap, Planes, Surfaces
from extrinsic_calib.methods.targetless.places import independent_views
from extrinsic_calib.model.targetless_table import size_of_move

FOLDS = 12
_KEYFRAME_SEGMENT = 3.0  # seconds in a keyframe segment, over which the odometry's drift is small
_MOST_KEYFRAME_SEGMENTS, _MOST_STILLS = 14, 40  # keyframe segments of a moving rig, and still views
_MOVED = 0.02  # metres; a keyframe that moved less is a repeat
_SHORTEST_FOLD = 1.5  # metres of path; keyframes closer together have correlated errors
_TURN_SPAN = 0.4  # seconds before each keyframe over which the rig's turn is measured


@dataclass(frozen=True, eq=False)
class Keyframes:
    """The indices of the `chosen` keyframes, their instants on the sensor's clock, and their groups.

    A keyframe segment is a few seconds of keyframes that are matched to the same surfaces. Folds are the
    groups for cross-validation and the cluster-robust covariance.
    """

    local_map: LocalMap
    chosen: Array
    instants: Array
    keyframe_segment: Array
    path_fold: Array  # of each keyframe: which part of the path it is in
    offset: float  # of the clock, in seconds, as far as it was known when they were chosen

    @property
    def sectors(self) -> int:
        """How many sectors of azimuth each part of the path is split into, to make `FOLDS` folds in all."""
        return FOLDS // (int(self.path_fold.max()) + 1)

    @property
    def folds(self) -> Array:
        """The fold of each of the fit's views. There is a view for each keyframe, then one for each fold."""
        return np.append(self.path_fold * self.sectors, np.arange(FOLDS))

    @cached_property
    def places(self) -> float:
        """How many independent views the keyframes are worth. In motion, the folds see to their likeness."""
        if self.local_map.is_moving:
            return len(self.chosen)
        nearest = (self.local_map.nearest(each, 1, np.inf) for each in self.instants + self.offset)
        return independent_views([sweep.rows for found in nearest for sweep in found])

    @property
    def turns(self) -> Array:
        """The LiDAR's rotation vectors [n, 3], over a short time before each keyframe."""
        ends = self.instants + self.offset
        return log(self.local_map.trajectory.between(ends - _TURN_SPAN, ends).rotation)

    def view_of(self, keyframe: Array, points: Array) -> Array:
        """The view that stands for each point's fold, for residuals that have no unknowns of their own.

        The points are in the LiDAR's frame. Sectors hold equally many of them.
        """
        middle = np.arctan2(points[:, 1].sum(), points[:, 0].sum())
        rank = np.argsort(np.argsort((np.arctan2(points[:, 1], points[:, 0]) - middle + np.pi) % (2 * np.pi)))
        return np.asarray(
            len(self.chosen)
            + self.path_fold[keyframe] * self.sectors
            + rank * self.sectors // max(len(rank), 1)
        )

    def planes(
        self, state: State, keyframe: Array, poses: Poses, points: Array, reach: float, by_errors: bool
    ) -> Planes:
        """The planes near points, less the LiDAR's errors. Each is in the frame of its own of `poses`."""
        errors, count = self.local_map.errors.values(state), len(keyframe)
        found, thickness, vectors = np.zeros(count, bool), np.ones(count), np.zeros((3, count, 3))
        moves = np.zeros((count, len(errors)))

        def look_up(job: tuple[Array, Surfaces]) -> None:
            rows, surfaces = job
            at = poses[rows]
            placed = times(at.rotation, points[rows]) + at.translation
            near = surfaces.planes(placed, reach, by_errors or bool(errors.any()))
            found[rows], thickness[rows], moves[rows] = near.found, near.thickness, near.by_errors
            for each, vector in zip(
                vectors, (near.centre - at.translation, near.normal, near.tilt), strict=True
            ):
                each[rows] = times(transposed(at.rotation), vector)

        side_by_side(look_up, self.by_keyframe_segment(keyframe))
        centre, normal, tilt = vectors
        return Planes(found, centre - normal * (moves @ errors)[:, None], normal, thickness, tilt, moves)

    def by_keyframe_segment(self, keyframe: Array) -> Iterator[tuple[Array, Surfaces]]:
        """For each keyframe segment: which entries of `keyframe` belong to it, and its surfaces."""
        for keyframe_segment, surfaces in self._surfaces.items():
            if surfaces is not None and len(
                rows := np.flatnonzero(self.keyframe_segment[keyframe] == keyframe_segment)
            ):
                yield rows, surfaces

    @cached_property
    def _surfaces(self) -> dict[int, Surfaces | None]:
        spans = {
            int(each): self.instants[self.keyframe_segment == each] + self.offset
            for each in np.unique(self.keyframe_segment)
        }
        found = side_by_side(lambda span: self.local_map.surfaces(span[0], span[-1]), spans.values())
        return dict(zip(spans, found, strict=True))


def choose_keyframes(local_map: LocalMap, instants: Array, offset: float) -> Keyframes | None:
    """Drops repeats at rest, and of a long recording all but some evenly spread keyframe segments."""
    runs, poses = local_map.trajectory.run_at(instants + offset), local_map.trajectory.at(instants + offset)
    moves = np.append(0, size_of_move(poses[:-1].change_to(poses[1:])))
    moves[np.append(True, np.diff(runs) != 0)] = _SHORTEST_FOLD / 2
    chosen = np.flatnonzero((runs >= 0) & (moves > _MOVED))
    if not len(chosen):
        return None
    slot = (instants[chosen] - instants[chosen[0]]) // _KEYFRAME_SEGMENT
    keyframe_segment = np.cumsum(np.append(0, (np.diff(runs[chosen]) != 0) | (np.diff(slot) != 0)))
    most = _MOST_STILLS if keyframe_segment[-1] + 1 == len(chosen) else _MOST_KEYFRAME_SEGMENTS
    wanted = np.isin(keyframe_segment, np.linspace(0, keyframe_segment[-1], most).round())
    chosen, keyframe_segment = chosen[wanted], keyframe_segment[wanted]
    travelled = np.cumsum(moves[chosen])
    path_folds = int(np.clip(travelled[-1] / _SHORTEST_FOLD, 1, min(FOLDS, len(chosen))))
    path_folds = max(count for count in range(1, path_folds + 1) if FOLDS % count == 0)
    return Keyframes(
        local_map,
        chosen,
        instants[chosen],
        keyframe_segment,
        folds_along(travelled[:, None], path_folds),
        offset,
    )
