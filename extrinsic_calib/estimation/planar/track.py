"""A structure's pose through time as one camera saw it, and its motion about each image."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.timing import nearest_within
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import left_jacobian
from extrinsic_calib.geometry.vectors import Array, norm, times, transposed

_NEIGHBOURS = np.array([-2, -1, 1, 2])
_POWERS = np.arange(1, 5)
_SAME_PLACE = 0.1  # metres of shift, plus radians of turn
_LONGEST_REACH, _SNAPSHOT_REACH = 0.13, 0.06  # seconds; see `Track.reach`
_REACH = 0.55  # periods, so that the reaches of consecutive images just overlap
_LATE_NEIGHBOUR = 1.2  # periods by which a neighbour may be further off than is due
_FEWEST_NEIGHBOURS = 2
_QUARTIC_RIDGE = [1e-12, 1e-8, 1e-4, 1e-2]  # the penalty on each power of time
_QUADRATIC_RIDGE = [1e-12, 1e-4, 1e8, 1e8]


@dataclass(frozen=True, eq=False)
class Motion:
    """For each image, a quartic in time for the structure's motion, along and about its own axes."""

    coefficients: Array  # [image, power of time from 1 to 4, 6]
    truncation: Array  # the same, less a quadratic's: an estimate of the interpolation's error
    noise: Array  # [image, 6, 6]: the covariance of the velocity

    def __getitem__(self, index: Array) -> "Motion":
        return Motion(self.coefficients[index], self.truncation[index], self.noise[index])

    def after(self, delays: Array) -> tuple[Poses, Array]:
        """The pose at each delay, and its rate of change, both in the structure's frame at no delay."""
        lower = delays[:, None] ** (_POWERS - 1)
        changes = np.einsum("np,npi->ni", lower * delays[:, None], self.coefficients)
        rates = np.einsum("np,npi->ni", lower * _POWERS, self.coefficients)
        rates[:, 3:] = times(left_jacobian(changes[:, 3:]), rates[:, 3:])
        return Poses.from_change(changes), rates

    def covariances(self, delays: Array) -> tuple[Array, Array]:
        """The covariances of `after`: from noise in the images, and from the polynomial's truncation."""
        errors = np.einsum("np,npi->ni", delays[:, None] ** _POWERS, self.truncation).reshape(-1, 2, 3)
        return self.noise * delays[:, None, None] ** 2, (norm(errors) ** 2 / 3).repeat(3, 1)[
            ..., None
        ] * np.eye(6)


@dataclass(frozen=True, eq=False)
class Track:
    """The structure's poses in one camera, one for each usable image.

    `poses` are T_camera_structure. `row` is each image's index among those that the track was made of.
    """

    frame: str
    reach: float  # seconds from an image within which its motion is trusted
    row: Array
    stamp: Array
    time: Array
    poses: Poses
    motion: Motion

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: Array) -> "Track":
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)[2:]})

    @cached_property
    def speed(self) -> Array:
        """A measure for ranking images by stillness: the velocity, plus a little of the acceleration."""
        return norm(np.abs(self.motion.coefficients[:, 0]) + 0.1 * np.abs(self.motion.coefficients[:, 1]))

    @cached_property
    def place(self) -> Array:
        """Images of much the same pose share a number, however far apart in time they are."""
        return places_of(self.poses, np.argsort(self.speed, kind="stable"))

    def scaled(self, factor: float) -> "Track":
        """As if the structure were that many times as large."""
        each, motion = np.repeat([factor, 1.0], 3), self.motion
        larger = Motion(
            motion.coefficients * each, motion.truncation * each, motion.noise * np.outer(each, each)
        )
        return replace(self, poses=self.poses.scaled(factor), motion=larger)

    def nearest(self, instants: Array) -> tuple[Array, Array]:
        """Which instants have an image within reach, and those images."""
        return nearest_within(self.time, instants, self.reach)

    def at(self, images: Array, instants: Array) -> tuple[Poses, Array]:
        """Poses at instants near these images, and their rates of change."""
        steps, rates = self.motion[images].after(instants - self.time[images])
        return self.poses[images] @ steps, rates


def make_track(
    frame: str, stamp: Array, time: Array, period: float, poses: Poses, covariance: Array
) -> Track:
    """Fits each image's motion to its four neighbours, by ridge regression. Snapshots have no motion.

    In a continuous recording, an image with fewer than two neighbours is dropped: its motion is unknown.
    """
    count = len(time)
    if np.isfinite(period) and count > 1:  # a detector looks less often while it sees nothing
        period = min(period, max(float(np.median(np.diff(time))), 1e-3))
    if np.isinf(period) or not count:
        rest = Motion(np.zeros((count, 4, 6)), np.zeros((count, 4, 6)), np.zeros((count, 6, 6)))
        return Track(frame, _SNAPSHOT_REACH, np.arange(count), stamp, time, poses, rest)
    wanted = np.arange(count)[:, None] + _NEIGHBOURS
    others = wanted.clip(0, count - 1)
    delays = (time[others] - time[:, None]) / period
    known = (wanted == others) & (np.abs(delays) < np.abs(_NEIGHBOURS) + _LATE_NEIGHBOUR)
    changes = (poses.inverse()[:, None] @ poses[others]).as_change() * known[..., None]
    changes, noise = _shrunk_to_signal(changes, known.sum(1), _in_own_axes(covariance, poses))

    def curve(used: Array, ridge: list[float]) -> Array:
        design = delays[..., None] ** _POWERS * used[..., None]
        solved = np.linalg.solve(transposed(design) @ design + np.diag(ridge), transposed(design) @ changes)
        return np.asarray(solved / period ** _POWERS[:, None])

    coefficients = curve(known, _QUARTIC_RIDGE)
    truncation = coefficients - curve(known & (np.abs(_NEIGHBOURS) == 1), _QUADRATIC_RIDGE)
    truncation[:, 0] += 0.5 * period * coefficients[:, 1] * (known.sum(1) < 4)[:, None]
    motion = Motion(coefficients, truncation, noise / period**2)
    track = Track(frame, min(_REACH * period, _LONGEST_REACH), np.arange(count), stamp, time, poses, motion)
    return track[known.sum(1) >= _FEWEST_NEIGHBOURS]


def places_of(poses: Poses, order: Array) -> Array:
    """Each pose's place, named by the first pose in `order` that is near it."""
    features = np.column_stack([poses.translation, poses.rotation.reshape(-1, 9) / np.sqrt(2)])
    place = np.zeros(len(poses), int)
    while len(order):
        near = norm(features[order] - features[order[0]]) < _SAME_PLACE
        place[order[near]], order = order[0], order[~near]
    return place


def _in_own_axes(covariance: Array, poses: Poses) -> Array:
    turn = np.zeros_like(covariance)
    turn[:, :3, :3] = turn[:, 3:, 3:] = poses.rotation
    return np.asarray(transposed(turn) @ covariance @ turn)


def _shrunk_to_signal(changes: Array, counts: Array, covariance: Array) -> tuple[Array, Array]:
    """Shrinks the changes of pose towards zero, so that noise at a rest is not taken for motion.

    This is positive-part shrinkage, like James and Stein's, along each principal axis of the noise. Also
    gives the covariance of what is left.
    """
    variances, axes = np.linalg.eigh(2 * covariance)
    parts = changes @ axes
    share = np.clip(1 - 2 * variances * counts[:, None] / ((parts**2).sum(1) + 1e-30), 0, 1)
    noise = axes * (variances * share)[:, None] @ transposed(axes)
    return parts * share[:, None] @ transposed(axes), noise
