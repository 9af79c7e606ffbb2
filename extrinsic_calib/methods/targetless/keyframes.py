"""Chooses the key frames of a sensor to fit, and groups them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, times, transposed
from extrinsic_calib.methods.targetless.local_map import LocalMap, Planes, Surfaces
from extrinsic_calib.model.targetless_table import size_of_move

FOLDS = 12
_SEGMENT = 3.0  # seconds, over which the odometry's drift is small
_MOST_SEGMENTS, _MOST_STILLS = 14, 40
_MOVED = 0.02  # metres
_STRETCH = 1.5  # the same; what is seen from nearer together errs alike


@dataclass(frozen=True, eq=False)
class Keyframes:
    """The `chosen` key frames, their instants on the sensor's clock, and the segment of each."""

    local_map: LocalMap
    chosen: Array
    instants: Array
    segment: Array
    stretch: Array  # which fold of the way it is in
    offset: float  # as far as it was known

    @property
    def sectors(self) -> int:
        """With few stretches, the folds are made up from parts of the view."""
        return FOLDS // (int(self.stretch.max()) + 1)

    @property
    def folds(self) -> Array:
        """Of the fit's views: one for each key frame, then one for each fold."""
        return np.append(self.stretch * self.sectors, np.arange(FOLDS))

    def view_of(self, frame: Array, points: Array) -> Array:
        """For residuals that have no unknowns of their own, from points in the LiDAR's frame."""
        middle = np.arctan2(points[:, 1].sum(), points[:, 0].sum())
        rank = np.argsort(np.argsort((np.arctan2(points[:, 1], points[:, 0]) - middle + np.pi) % (2 * np.pi)))
        return np.asarray(
            len(self.chosen) + self.stretch[frame] * self.sectors + rank * self.sectors // max(len(rank), 1)
        )

    def planes(self, frame: Array, poses: Poses, points: Array, reach: float) -> Planes:
        """The surfaces near points that are given, as they are returned, in the frames of `poses[frame]`."""
        found, thickness, vectors = (
            np.zeros(len(frame), bool),
            np.ones(len(frame)),
            np.zeros((3, len(frame), 3)),
        )

        def look_up(job: tuple[Array, Surfaces]) -> None:
            rows, surfaces = job
            at = poses[frame[rows]]
            near = surfaces.planes(times(at.rotation, points[rows]) + at.translation, reach)
            found[rows], thickness[rows] = near.found, near.thickness
            for each, vector in zip(
                vectors, (near.centre - at.translation, near.normal, near.tilt), strict=True
            ):
                each[rows] = times(transposed(at.rotation), vector)

        side_by_side(look_up, self.by_segment(frame))
        return Planes(found, vectors[0], vectors[1], thickness, vectors[2])

    def by_segment(self, frame: Array) -> Iterator[tuple[Array, Surfaces]]:
        for segment, surfaces in self._surfaces.items():
            if surfaces is not None and len(rows := np.flatnonzero(self.segment[frame] == segment)):
                yield rows, surfaces

    @cached_property
    def _surfaces(self) -> dict[int, Surfaces | None]:
        spans = {
            int(each): self.instants[self.segment == each] + self.offset for each in np.unique(self.segment)
        }
        found = side_by_side(lambda span: self.local_map.surfaces(span[0], span[-1]), spans.values())
        return dict(zip(spans, found, strict=True))


def choose_keyframes(local_map: LocalMap, instants: Array, offset: float) -> Keyframes | None:
    """Leaves out repeats at rest, and of a long recording all but some evenly spread keyframes."""
    runs, poses = local_map.trajectory.run_at(instants + offset), local_map.trajectory.at(instants + offset)
    moves = np.append(0, size_of_move(poses[:-1].change_to(poses[1:])))
    moves[np.append(True, np.diff(runs) != 0)] = _STRETCH / 2
    chosen = np.flatnonzero((runs >= 0) & (moves > _MOVED))
    if not len(chosen):
        return None
    slot = (instants[chosen] - instants[chosen[0]]) // _SEGMENT
    segment = np.cumsum(np.append(0, (np.diff(runs[chosen]) != 0) | (np.diff(slot) != 0)))
    most = _MOST_STILLS if segment[-1] + 1 == len(chosen) else _MOST_SEGMENTS
    wanted = np.isin(segment, np.linspace(0, segment[-1], most).round())
    chosen, segment = chosen[wanted], segment[wanted]
    way = np.cumsum(moves[chosen])
    stretches = int(np.clip(way[-1] / _STRETCH, 1, min(FOLDS, len(chosen))))
    stretches = max(count for count in range(1, stretches + 1) if FOLDS % count == 0)
    return Keyframes(
        local_map, chosen, instants[chosen], segment, folds_along(way[:, None], stretches), offset
    )
