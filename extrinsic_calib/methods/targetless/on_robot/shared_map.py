"""Joins range sensors through the map that they share, which needs no common view at any one time.

One sensor's motion puts the wheels' path right, and its points make the map. Each other scanner's scans are
matched to that map. The wheels' noise is common to all the sensors, so no covariance is made smaller by it.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.geometry.propagation import carried
from extrinsic_calib.geometry.vectors import Array, times
from extrinsic_calib.methods.targetless.on_robot.scan_matching import ScanPairs
from extrinsic_calib.methods.targetless.on_robot.wheel_fit import IN_PLANE, OnWheels, Views
from extrinsic_calib.methods.targetless.on_robot.wheels import WheelPath, wheel_errors

_SCANS, _IN_MAP = 32, 14  # that are matched, and views in the map of each
_REACH = 7.0  # metres plus radians of the path, each way, from which those views come
_CELL = 0.06  # metres
_SLACKS = (0.04, 0.02, 0.01, 0.0, 0.0)
_LEAST_SHARE, _FOLDS = 0.4, 8  # of a scan's returns that must match; and the fewest scans
_SURFACES = np.array([1e-3, 1e-3, 1e-4])  # sigmas; two sensors never see quite the same surfaces
_AGREEING = 16.3  # chi squared, which chance passes once in a thousand times
_KNOWN = 0.1  # metres or radians; a pose with a larger sigma in the plane takes no part


def joined_by_their_map(path: WheelPath, placed: Mapping[str, OnWheels]) -> dict[str, Mount]:
    """Every sensor's mount. The first that is not in doubt makes the map."""
    mounts = {frame: each.mount for frame, each in placed.items()}
    priors = {f: _about_the_origin(each) for f, each in mounts.items() if not each.doubts}
    frames = [frame for frame, covariance in priors.items() if covariance.diagonal().max() < _KNOWN**2]
    if len(frames) < 2:
        return mounts
    anchor, found = placed[frames[0]], dict[str, tuple[Array, Array]]()
    path = path.following(*anchor.on_the_robot(), wheel_errors(anchor.fit.state))
    for frame in frames[1:]:
        height = float(mounts[frame].placement.pose.translation[2])
        if apart := _apart(path, anchor.views(path, height), placed[frame].views(path, height)):
            whole = apart[1] + priors[frame] + priors[frames[0]]
            found |= {frame: apart} if apart[0] @ np.linalg.solve(whole, apart[0]) < _AGREEING else {}
    if not found:
        return mounts
    frames, (means, noises) = [frames[0], *found], zip(*found.values(), strict=True)
    rows = np.hstack([-np.tile(np.eye(3), (len(found), 1)), np.eye(3 * len(found))])
    prior = block_diag(*(priors[frame] for frame in frames))
    twists = (
        prior @ rows.T @ np.linalg.solve(rows @ prior @ rows.T + block_diag(*noises), np.concatenate(means))
    )
    for frame, twist in zip(frames, twists.reshape(-1, 3), strict=True):
        placement, coverage = mounts[frame].placement, mounts[frame].coverage | {"shares_a_map": 1.0}
        pose = placement.pose.moved(carried(placement.pose.translation)[:, IN_PLANE] @ twist)
        mounts[frame] = replace(mounts[frame], placement=replace(placement, pose=pose), coverage=coverage)
    return mounts


def _about_the_origin(mount: Mount) -> Array:
    """Its covariance in the plane, as that of a motion of the robot's frame."""
    slope = carried(-mount.placement.pose.translation * (1, 1, 0))[IN_PLANE]
    return np.asarray(slope @ mount.covariance @ slope.T)


def _apart(path: WheelPath, mapped: Views, scans: Views) -> tuple[Array, Array] | None:
    """The motion of the robot's frame that lays the scans on the map, and its covariance."""
    (positions, headings), along = path.at(mapped.instants), path.travel(mapped.instants).sum(0)
    parts: list[Array] = []
    for index in np.unique(np.linspace(0, len(scans.instants) - 1, _SCANS).astype(int)):
        now = scans.instants[index, None]
        spans = np.minimum(now, mapped.instants), np.maximum(now, mapped.instants)
        near = np.flatnonzero((np.abs(along - path.travel(now).sum()) < _REACH) & path.covers(*spans))
        position, heading = path.at(now)
        seen = [
            mapped.points[i] * np.exp(1j * headings[i]) + positions[i]
            for i in near[:: len(near) // _IN_MAP + 1]
        ]
        points = (np.concatenate([np.zeros(0), *seen]) - position) * np.exp(-1j * heading)
        parts += [_cell_means(points), scans.points[index]] if len(points) else []
    if len(parts) < 2 * _FOLDS:
        return None
    scan, firsts = (
        np.repeat(np.arange(len(parts)), [len(each) for each in parts]),
        np.arange(0, len(parts), 2),
    )
    found = ScanPairs(np.concatenate(parts), scan, firsts, firsts + 1).matched(
        0.0 * firsts, 0.0 * firsts, _SLACKS
    )
    if (good := found.shares > _LEAST_SHARE).sum() < _FOLDS:
        return None
    twists = np.column_stack([found.shifts.real, found.shifts.imag, found.turns])[good]
    weights = np.linalg.inv(found.covariances[good] + np.diag(_SURFACES**2))
    covariance = np.linalg.inv(weights.sum(0))
    mean = covariance @ times(weights, twists).sum(0)
    pulls = (
        np.array([each.sum(0) for each in np.array_split(times(weights, twists - mean), _FOLDS)]) @ covariance
    )
    return mean, covariance + pulls.T @ pulls + np.diag(_SURFACES**2)


def _cell_means(points: Array) -> Array:
    cell = np.unique(np.round(points / _CELL), return_inverse=True)[1]
    return np.asarray(
        (np.bincount(cell, points.real) + 1j * np.bincount(cell, points.imag)) / np.bincount(cell)
    )
