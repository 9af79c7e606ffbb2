"""A sensor that is to be placed on a LiDAR, with its observations made ready for the cues."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.observations import Observation
from extrinsic_calib.methods.targetless import table
from extrinsic_calib.methods.targetless.features import Features, Tracks
from extrinsic_calib.methods.targetless.hand_eye import Strides
from extrinsic_calib.methods.targetless.overlap import Overlap
from extrinsic_calib.methods.targetless.passages import Passages
from extrinsic_calib.methods.targetless.survey import Survey
from extrinsic_calib.methods.targetless.two_view import TwoView, two_view

_LONGEST_STRIDE = 2.5  # seconds


class KeyImage:
    def __init__(self, observation: Observation, camera: Camera) -> None:
        self.observation, self.camera = observation, camera
        self.segments = table.of_role(observation.table, table.SEGMENT)
        self.moved = cache(partial(_moved, table.of_role(observation.table, table.TRACK), camera))


def _moved(rows: Array, camera: Camera) -> tuple[Tracks, TwoView] | None:
    earlier, later = rows[:, table.ABC].astype(float), rows[:, table.XYZ].astype(float)
    if (found := two_view(earlier, later, camera.focal)) is None:
        return None
    return Tracks(-float(rows[0, table.DT]), earlier[found.agree], later[found.agree]), found


class CameraSubject:
    def __init__(self, images: Sequence[KeyImage], instants: Array) -> None:
        self.images, self.instants, self.camera = images, instants, images[0].camera
        self.stamps = [each.observation.stamp for each in images]

    def strides(self, passages: Passages) -> Strides | None:
        moved = {index: each for index in _moving(self, passages) if (each := self.images[index].moved())}
        if not moved:
            return None
        ends = self.instants[list(moved)]
        motions = Poses.joined([Poses.of(view.motion) for _, view in moved.values()])
        return Strides(ends - [tracks.age for tracks, _ in moved.values()], ends, motions, False)

    def cue(self, passages: Passages, most: int) -> Features | None:
        usable = _moving(self, passages)
        moved = [self.images[index].moved() if index in usable else None for index in passages.chosen]
        return (
            Features(passages, [each and each[0] for each in moved], self.camera, most)
            if any(moved)
            else None
        )


class LidarSubject:
    def __init__(self, survey: Survey) -> None:
        self._survey, self.stamps = survey, [each.stamp for each in survey.sweeps]
        self.instants = np.array([each.instant for each in survey.sweeps])

    def strides(self, passages: Passages) -> Strides | None:
        ends, starts = passages.instants, self.instants[np.maximum(passages.chosen - 2, 0)]
        own, host = self._survey.trajectory, passages.survey.trajectory
        usable = (
            (own.run_at(starts) == own.run_at(ends)) & (starts < ends) & (ends - starts < _LONGEST_STRIDE)
        )
        usable &= host.run_at(starts + passages.offset) == host.run_at(ends + passages.offset)
        starts, ends = starts[usable], ends[usable]
        return Strides(starts, ends, own.between(starts, ends), True) if usable.any() else None

    def cue(self, passages: Passages, most: int) -> Overlap:
        return Overlap(
            passages, [self._survey.sweeps[index] for index in passages.chosen], self.strides(passages), most
        )


def _moving(subject: CameraSubject, passages: Passages) -> list[int]:
    """The chosen key frames whose features were followed within one run of the LiDAR."""
    moved = side_by_side(lambda index: subject.images[index].moved(), passages.chosen)
    ends, trajectory = passages.instants + passages.offset, passages.survey.trajectory
    starts = ends - [each[0].age if each else 1e9 for each in moved]
    return list(passages.chosen[trajectory.run_at(starts) == trajectory.run_at(ends)])


Subject = CameraSubject | LidarSubject
