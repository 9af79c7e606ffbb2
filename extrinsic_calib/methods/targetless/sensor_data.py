"""A sensor that is to be placed on a LiDAR, with its observations made ready for the factors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.cloud_factor import CloudFactor
from extrinsic_calib.methods.targetless.feature_factor import FeatureFactor, Odometry, Tracks
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.local_map import LocalMap, SweepKeyframe
from extrinsic_calib.methods.targetless.odometry_error import OdometryError
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.features.two_view import TwoView, two_view
from extrinsic_calib.perception.odometry.hand_eye import RelativeMotions

_LONGEST_MOTION = 2.5  # seconds
_MOTION_KEYFRAMES = 2  # how many keyframes back a LiDAR's relative motion begins


class ImageKeyframe:
    """A camera's observation. `motion()` gives its inlier tracks and two-view motion, on demand."""

    def __init__(self, observation: Observation, camera: Camera, lens: Camera | None = None) -> None:
        """The observation's rays are through `camera`. A `lens` that is known to be truer takes its place."""
        self.observation, self.given, self.camera = observation, camera, lens or camera
        rows = table.through(lens, camera, observation.table) if lens else observation.table
        self.line_segments = table.of_role(rows, table.LINE_SEGMENT)
        self.has_tracks = bool(len(table.of_role(rows, table.TRACK)))
        self.thumbnail = partial(table.thumbnail_of, rows)
        self.motion = cache(partial(_tracks_and_motion, table.of_role(rows, table.TRACK), self.camera))


def _tracks_and_motion(rows: Array, camera: Camera) -> tuple[Tracks, TwoView] | None:
    earlier, later = rows[:, table.ABC].astype(float), rows[:, table.XYZ].astype(float)
    if (found := two_view(earlier, later, camera.focal)) is None:
        return None
    return Tracks(-float(rows[0, table.DT]), earlier[found.inliers], later[found.inliers]), found


class CameraData:
    """A camera's keyframes, and their instants in seconds."""

    def __init__(
        self, images: Sequence[ImageKeyframe], instants: Array, readout: float | None = None
    ) -> None:
        """`readout` is the shutter's, if it is known."""
        self.images, self.instants, self.camera = images, instants, images[0].camera
        self.stamps = [each.observation.stamp for each in images]
        self.errors = CameraErrors(images[0].observation.frame, self.camera, images[0].given)
        self._readout = readout or 0.0

    def priors(self, settings: Settings, is_moving: bool) -> dict[Key, Prior]:
        priors, key = self.errors.priors(settings, is_moving), self.errors.readout_key
        return priors | {key: replace(priors[key], mean=self._readout)}

    def relative_motions(self, keyframes: Keyframes) -> RelativeMotions | None:
        moved = {
            index: each
            for index in _tracked_keyframes(self, keyframes)
            if (each := self.images[index].motion())
        }
        if not moved:
            return None
        ends = self.instants[list(moved)]
        poses = Poses.joined([Poses.of(view.motion) for _, view in moved.values()])
        return RelativeMotions(ends - [tracks.age for tracks, _ in moved.values()], ends, poses, False)

    def factor(
        self, keyframes: Keyframes, most: int, odometry: Odometry = OdometryError
    ) -> FeatureFactor | None:
        usable = _tracked_keyframes(self, keyframes)
        moved = [self.images[index].motion() if index in usable else None for index in keyframes.chosen]
        return (
            FeatureFactor(keyframes, [each and each[0] for each in moved], self.errors, most, odometry)
            if any(moved)
            else None
        )


class LidarData:
    """A LiDAR's keyframes, for placing it on another LiDAR."""

    def __init__(self, local_map: LocalMap) -> None:
        self._local_map, self.stamps = local_map, [each.stamp for each in local_map.sweeps]
        self.instants = np.array([each.instant for each in local_map.sweeps])
        self.errors = local_map.errors

    def priors(self, settings: Settings, is_moving: bool) -> dict[Key, Prior]:
        return self._local_map.priors(settings)

    def relative_motions(self, keyframes: Keyframes) -> RelativeMotions | None:
        ends, starts = keyframes.instants, self.instants[np.maximum(keyframes.chosen - _MOTION_KEYFRAMES, 0)]
        own, host = self._local_map.trajectory, keyframes.local_map.trajectory
        usable = (
            (own.run_at(starts) == own.run_at(ends)) & (starts < ends) & (ends - starts < _LONGEST_MOTION)
        )
        usable &= host.run_at(starts + keyframes.offset) == host.run_at(ends + keyframes.offset)
        starts, ends = starts[usable], ends[usable]
        return RelativeMotions(starts, ends, own.between(starts, ends), True) if usable.any() else None

    def sweeps(self, keyframes: Keyframes) -> list[SweepKeyframe]:
        return [self._local_map.sweeps[index] for index in keyframes.chosen]

    def factor(self, keyframes: Keyframes, most: int) -> CloudFactor:
        return CloudFactor(
            keyframes, self.sweeps(keyframes), self.relative_motions(keyframes), self.errors, most
        )


def _tracked_keyframes(sensor_data: CameraData, keyframes: Keyframes) -> list[int]:
    """The chosen keyframes whose features were tracked within one run of the LiDAR."""
    moved = side_by_side(lambda index: sensor_data.images[index].motion(), keyframes.chosen)
    ends, trajectory = keyframes.instants + keyframes.offset, keyframes.local_map.trajectory
    starts = ends - [each[0].age if each else 1e9 for each in moved]
    return list(keyframes.chosen[trajectory.run_at(starts) == trajectory.run_at(ends)])


SensorData = CameraData | LidarData
