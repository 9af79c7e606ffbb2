"""Poses at which one cloud may lie on another, with no initial rotation.

Two LiDARs on one rig nearly always share a plane: the ground, or a wall. Pairing a plane of each leaves a
turn about its normal and a shift along it, and the points off the plane vote for those three.
"""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, frame_about, norm
from extrinsic_calib.perception.planes.cloud_planes import rough_planes

_FARTHEST = 24.0  # metres, of the points that are used
_PLANE_POINTS, _PLANES = 1200, 5  # points in which planes are sought, and the largest that are paired
_SAME_PLANE = np.cos(np.radians(10)), 0.5  # the cosine between their normals, and metres
_CELL, _REACH = 0.4, 10  # metres, and the cells by which the shift is searched each way
_TURNS = exp(np.outer(np.radians(np.arange(0, 360, 3)), (0, 0, 1)))
_VOTERS, _FEWEST_VOTERS = 200, 20
_PEAK = 2  # steps of the turn and of the shift, within which only the best counts
_FREE_RAYS, _ALONG_RAY = 2000, np.linspace(0.1, 0.9, 20)[:, None, None]  # that mark free space, and where
_PEAKS = 4  # of each pair of planes
OFF_PLANE = 0.3  # metres


def large_planes(points: Array) -> list[Pose]:
    """T_plane_sensor of the largest planes. The plane is z = 0, and the sensor is on the z axis, above it."""
    rng, planes = np.random.default_rng(0), list[tuple[Array, float]]()
    points = rng.permutation(points[norm(points) < _FARTHEST])[:_PLANE_POINTS]
    for plane in rough_planes(points, rng) if len(points) > _VOTERS else []:
        height = 1 / float(norm(plane))
        up = -plane * height
        if not any(up @ a > _SAME_PLANE[0] and abs(height - b) < _SAME_PLANE[1] for a, b in planes):
            planes.append((up, height))
    return [Pose(frame_about(up), np.array([0, 0, height])) for up, height in planes[:_PLANES]]


def voted_poses(source: Array, target: Array, position: Array) -> list[tuple[float, Pose]]:
    """Hypotheses of T_target_source within 4 m of `position`, each with its share of the votes."""
    source, target = source[norm(source) < _FARTHEST], target[norm(target) < _FARTHEST + _CELL * _REACH]
    sources = [(plane, _voters(plane.apply(source))) for plane in large_planes(source)]
    targets = []
    for plane in large_planes(target):
        centred = Pose(plane.rotation, plane.translation - plane.apply(position) * (1, 1, 0))
        targets.append((centred, _occupancy(centred, target)))
    return [
        (share, onto.inverse() @ pose @ plane)
        for (plane, voters), (onto, occupancy) in itertools.product(sources, targets)
        if len(voters) >= _FEWEST_VOTERS
        and abs(plane.translation[2] - onto.apply(position)[2]) < _CELL * _REACH
        for share, pose in _peaks(voters, occupancy)
    ]


def _voters(points: Array) -> Array:
    """Some points off the plane, one to a cell, so that what is near does not outvote the rest."""
    points = points[points[:, 2] > OFF_PLANE]
    points = points[np.unique(points // _CELL, axis=0, return_index=True)[1]]
    return np.asarray(np.random.default_rng(0).permutation(points)[:_VOTERS])


def _occupancy(plane: Pose, points: Array) -> Array:
    """[z, x, y] in the plane's frame: 2 in a cell with a point off it, 1 beside one, and -2 in free space."""
    half = int(_FARTHEST / _CELL) + _REACH + 1

    def cells_of(some: Array) -> Array:
        placed, marked = plane.apply(some), np.zeros((half, 2 * half, 2 * half), np.int8)
        cells = np.floor(placed[placed[:, 2] > OFF_PLANE] / _CELL).astype(int) + np.array([half, half, 0])
        x, y, z = cells[((cells >= 0) & (cells < (2 * half, 2 * half, half))).all(1)].T
        marked[z, x, y] = 1
        return marked

    from scipy.ndimage import maximum_filter  # slow to import, and only a second LiDAR needs it

    filled = cells_of(points)
    near = maximum_filter(filled, 3)
    passed = cells_of((_ALONG_RAY * points[:: len(points) // _FREE_RAYS + 1]).reshape(-1, 3))
    return np.asarray(filled + near - 2 * passed * (1 - near))


def _peaks(voters: Array, occupancy: Array) -> list[tuple[float, Pose]]:
    """The best turns about z, each with its shift."""
    half, windows = len(occupancy), sliding_window_view(occupancy, (2 * _REACH + 1,) * 2, (1, 2))
    x, y, z = np.floor(_TURNS @ voters.T / _CELL).astype(int).transpose(1, 0, 2)
    votes = windows[z.clip(0, half - 1), x + half - _REACH, y + half - _REACH].sum(1, dtype=np.int16)
    found: list[tuple[float, Pose]] = []
    while len(found) < _PEAKS and votes.max() > 0:
        turn, u, v = np.unravel_index(votes.argmax(), votes.shape)
        shift = _CELL * np.array([u - _REACH, v - _REACH, 0])
        found.append((votes[turn, u, v] / (2 * len(voters)), Pose(_TURNS[turn], shift)))
        around = np.arange(-_PEAK, _PEAK + 1)
        votes[
            np.ix_((turn + around) % len(votes), *((each + around).clip(0, 2 * _REACH) for each in (u, v)))
        ] = 0
    return found
