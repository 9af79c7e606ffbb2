"""A view is one camera's image, and whatever other sensors measured within reach of it.

Its own unknowns are the structure's pose at that image. A measurement at another instant is compared with
that pose carried along the motion that the camera saw, so neither motion nor a clock offset biases it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.planar.track import Motion, Track
from extrinsic_calib.estimation.problem import Key, Linearization, State
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp, left_jacobian
from extrinsic_calib.geometry.vectors import Array, cross, times, transposed

PER_PLACE, MOST_VIEWS = 5, 150  # views that are kept: of one place, and in all


@dataclass(frozen=True, eq=False)
class Views:
    """All the views. `track` holds their images in order of time, as the reference would have seen them."""

    track: Track
    cameras: tuple[str, ...]
    camera: Array  # whose image each view is
    offsets: Array  # that were added to each view's time

    def __len__(self) -> int:
        return len(self.track)

    def __getitem__(self, index: Array) -> "Views":
        return Views(self.track[index], self.cameras, self.camera[index], self.offsets[index])

    @property
    def start(self) -> Array:
        """The initial values of the views' unknowns: a position, and a turn from the track's rotation."""
        return np.pad(self.track.poses.translation, ((0, 0), (0, 3)))

    def poses(self, state: State) -> Poses:
        """T_reference_structure"""
        return Poses(exp(state.views[:, 3:]) @ self.track.poses.rotation, state.views[:, :3])

    @cached_property
    def folds(self) -> Array:
        """Each view's fold for cross-validation. All the views of one place are in one fold."""
        places, inverse = np.unique(self.track.place, return_inverse=True)
        poses = self.track.poses[places]
        return folds_along(np.column_stack([poses.translation, poses.rotation.reshape(-1, 9)]))[inverse]

    def worth_keeping(self, useful: Array) -> Array:
        """Of the useful views, the slowest few of each place: more of one pose adds no information."""
        order = useful[np.lexsort((self.track.speed[useful], self.track.place[useful]))]
        place = self.track.place[order]
        rank = np.arange(len(order)) - np.searchsorted(place, place)
        order, rank = order[rank < PER_PLACE], rank[rank < PER_PLACE]
        if len(order) > MOST_VIEWS:  # in a long recording, the slowest of each window
            windows = np.array_split(np.sort(order), MOST_VIEWS)
            order = np.array([each[self.track.speed[each].argmin()] for each in windows])
        return np.sort(order)


def merge_tracks(tracks: Sequence[Track], placed: Mapping[str, Placement]) -> Views:
    """Every image of the first camera, and those of the others that no earlier one covers."""
    parts: list[Track] = []
    for track in tracks:
        offset, covered = placed[track.frame].offset, np.zeros(len(track), bool)
        for earlier in parts:
            covered[earlier.nearest(track.time + offset - placed[earlier.frame].offset)[0]] = True
        parts.append(track[~covered])
    camera = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
    offsets = np.array([placed[each.frame].offset for each in parts])[camera]
    row, stamp, time = (
        np.concatenate([getattr(p, name) for p in parts]) for name in ("row", "stamp", "time")
    )
    motion = Motion(*(np.concatenate([getattr(p.motion, f.name) for p in parts]) for f in fields(Motion)))
    poses = Poses.joined([Poses.of(placed[each.frame].pose) @ each.poses for each in parts])
    whole = Track("", max(each.reach for each in parts), row, stamp, time + offsets, poses, motion)
    return Views(whole, tuple(each.frame for each in parts), camera, offsets)[np.argsort(whole.time)]


@dataclass(frozen=True, eq=False)
class Located:
    """The structure at some instants. Changes of its pose are along and about the reference's axes."""

    instants: "Instants"
    state: State
    poses: Poses  # T_reference_structure
    rates: Array
    delays: Array

    @property
    def sensor(self) -> Poses:
        """T_structure_sensor"""
        return self.poses.inverse() @ Poses.of(self.state.poses["pose", self.instants.frame])

    def linearization(
        self, residuals: Array, by_pose: Array, by_scalars: Mapping[Key, Array]
    ) -> Linearization:
        """The Jacobians by the view, the sensor's pose and the clocks, by the chain rule.

        `by_pose` [n, d, 6] is the Jacobian by a change of the structure's pose.
        """
        own, frame = self.state.views[self.instants.view], self.instants.frame

        def about(centres: Array) -> Array:
            swing = cross((self.poses.translation - centres)[:, None], by_pose[..., :3])
            return np.concatenate([by_pose[..., :3], by_pose[..., 3:] + swing], 2)

        by_view = about(own[:, :3])
        by_view[..., 3:] = by_view[..., 3:] @ left_jacobian(self.state.views[:, 3:])[self.instants.view]
        by_time, views = times(by_pose, self.rates), self.instants.views
        by_shared = {key: each[..., None] for key, each in by_scalars.items()}
        for index, name in enumerate(dict.fromkeys([*views.cameras, frame])):
            sign = (name == frame) - (views.camera[self.instants.view] == index).astype(float)
            by_shared["offset", name] = (by_time * sign[:, None])[..., None]
        by_shared["pose", frame] = -about(self.state.poses["pose", frame].translation)
        return Linearization(residuals, by_view, by_shared)

    def motion_shapes(self, by_pose: Array) -> tuple[Array, Array, Array]:
        """The residuals' covariances from the motion's noise, its truncation, and a second of jitter."""
        by_own = (by_pose.reshape(len(by_pose), -1, 3) @ self.poses.rotation).reshape(by_pose.shape)
        noise, curve = (
            by_own @ each @ transposed(by_own) for each in self.instants.motion.covariances(self.delays)
        )
        by_time = times(by_pose, self.rates)
        return noise, curve, by_time[:, :, None] * by_time[:, None]


class Instants:
    """When one sensor's measurements were made: each one's view, and its time by the sensor's clock."""

    def __init__(self, frame: str, views: Views, view: Array, time: Array) -> None:
        self.frame, self.views, self.view = frame, views, view
        self.motion = views.track.motion[view]
        self._delays = time - (views.track.time - views.offsets)[view]
        self._moved: tuple[Array, Poses, Array] | None = None

    def locate(self, state: State) -> Located:
        """The structure's pose and velocity at each measurement, for the state's clock offsets."""
        clocks = np.array([state.scalars["offset", name] for name in self.views.cameras])
        delays = self._delays + state.scalars["offset", self.frame] - clocks[self.views.camera[self.view]]
        if self._moved is None or not np.array_equal(delays, self._moved[0]):
            self._moved = delays, *self.motion.after(delays)
        _, steps, rates = self._moved
        at_images = self.views.poses(state)[self.view]
        rates = (rates.reshape(-1, 2, 3) @ transposed(at_images.rotation)).reshape(-1, 6)
        return Located(self, state, at_images @ steps, rates, delays)
