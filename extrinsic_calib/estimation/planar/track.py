"""A structure's pose through time as one camera saw it, and its motion about each frame."""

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
_LONGEST_REACH, _SNAPSHOT_REACH = 0.13, 0.06  # seconds


@dataclass(frozen=True, eq=False)
class Motion:
    """For each frame, how the structure moves from its pose there, along and about its own axes."""

    course: Array  # [frame, power of time from 1 to 4, 6]
    doubt: Array  # the same, for what a cruder curve would miss
    noise: Array  # [frame, 6, 6]: the course's covariance, over the time squared

    def __getitem__(self, index: Array) -> "Motion":
        return Motion(self.course[index], self.doubt[index], self.noise[index])

    def after(self, delays: Array) -> tuple[Poses, Array]:
        """The pose at each delay, and its rate of change, both in the structure's frame at no delay."""
        lower = delays[:, None] ** (_POWERS - 1)
        changes = np.einsum("np,npi->ni", lower * delays[:, None], self.course)
        rates = np.einsum("np,npi->ni", lower * _POWERS, self.course)
        rates[:, 3:] = times(left_jacobian(changes[:, 3:]), rates[:, 3:])
        return Poses.from_change(changes), rates

    def covariances(self, delays: Array) -> tuple[Array, Array]:
        """Of `after`: from noise in the frames, and from the curve's being only a curve."""
        residuals = np.einsum("np,npi->ni", delays[:, None] ** _POWERS, self.doubt).reshape(-1, 2, 3)
        return self.noise * delays[:, None, None] ** 2, (norm(residuals) ** 2 / 3).repeat(3, 1)[
            ..., None
        ] * np.eye(6)


@dataclass(frozen=True, eq=False)
class Track:
    """`poses` are T_camera_structure. `row` is each frame's place among those that the track was made of."""

    frame: str
    reach: float  # how far in time from a frame its motion is trusted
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
        return norm(np.abs(self.motion.course[:, 0]) + 0.1 * np.abs(self.motion.course[:, 1]))

    @cached_property
    def place(self) -> Array:
        """Frames of much the same pose share a number, however far apart in time they are."""
        return places_of(self.poses, np.argsort(self.speed, kind="stable"))

    def scaled(self, factor: float) -> "Track":
        """As if the structure were that many times as large."""
        each, motion = np.repeat([factor, 1.0], 3), self.motion
        larger = Motion(motion.course * each, motion.doubt * each, motion.noise * np.outer(each, each))
        return replace(self, poses=self.poses.scaled(factor), motion=larger)

    def nearest(self, instants: Array) -> tuple[Array, Array]:
        """Which instants have a frame within reach, and those frames."""
        return nearest_within(self.time, instants, self.reach)

    def at(self, frames: Array, instants: Array) -> tuple[Poses, Array]:
        """Poses at instants near these frames, and their rates of change."""
        steps, rates = self.motion[frames].after(instants - self.time[frames])
        return self.poses[frames] @ steps, rates


def make_track(
    frame: str, stamp: Array, time: Array, period: float, poses: Poses, covariance: Array
) -> Track:
    """Frames of a continuous recording whose neighbours are missing are left out: they may be in motion."""
    count = len(time)
    if np.isfinite(period) and count > 1:  # a detector looks less often while it sees nothing
        period = min(period, max(float(np.median(np.diff(time))), 1e-3))
    if np.isinf(period) or not count:
        rest = Motion(np.zeros((count, 4, 6)), np.zeros((count, 4, 6)), np.zeros((count, 6, 6)))
        return Track(frame, _SNAPSHOT_REACH, np.arange(count), stamp, time, poses, rest)
    wanted = np.arange(count)[:, None] + _NEIGHBOURS
    others = wanted.clip(0, count - 1)
    delays = (time[others] - time[:, None]) / period
    known = (wanted == others) & (np.abs(delays) < np.abs(_NEIGHBOURS) + 1.2)
    changes = (poses.inverse()[:, None] @ poses[others]).as_change() * known[..., None]
    changes, noise = _beyond_noise(changes, known.sum(1), _in_own_axes(covariance, poses))

    def curve(used: Array, ridge: list[float]) -> Array:
        design = delays[..., None] ** _POWERS * used[..., None]
        solved = np.linalg.solve(transposed(design) @ design + np.diag(ridge), transposed(design) @ changes)
        return np.asarray(solved / period ** _POWERS[:, None])

    course = curve(known, [1e-12, 1e-8, 1e-4, 1e-2])
    doubt = course - curve(known & (np.abs(_NEIGHBOURS) == 1), [1e-12, 1e-4, 1e8, 1e8])
    doubt[:, 0] += 0.5 * period * course[:, 1] * (known.sum(1) < 4)[:, None]
    motion = Motion(course, doubt, noise / period**2)
    track = Track(frame, min(0.55 * period, _LONGEST_REACH), np.arange(count), stamp, time, poses, motion)
    return track[known.sum(1) >= 2]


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


def _beyond_noise(changes: Array, counts: Array, covariance: Array) -> tuple[Array, Array]:
    """Shrinks what noise alone could explain, so that a rest is not taken for a tremor."""
    variances, axes = np.linalg.eigh(2 * covariance)
    parts = changes @ axes
    share = np.clip(1 - 2 * variances * counts[:, None] / ((parts**2).sum(1) + 1e-30), 0, 1)
    noise = axes * (variances * share)[:, None] @ transposed(axes)
    return parts * share[:, None] @ transposed(axes), noise
