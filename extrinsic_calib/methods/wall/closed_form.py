"""The paper's linear solutions. Each needs five views of a structure along an axis of the board."""

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.linear import coordinate_rows, solve_rows
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross


def from_a_plane(pairs: Correspondences, axis: int) -> Poses:
    """T_camera_sensor, from patches of one plane across this axis: all their points share that coordinate."""
    points = pairs.patches.points
    rows = coordinate_rows(pairs.cameras, points, axis, points.shape[1])
    return solve_rows(rows - rows.mean((0, 1)))[0]


def from_a_line(cameras: Poses, corners: Array, axis: int) -> Poses:
    """The same, from where a scan crosses a line along this axis: those points share the other two."""
    rows = np.stack([coordinate_rows(cameras, corners[:, None], each, 2) for each in {0, 1, 2} - {axis}])
    return solve_rows(rows - rows.mean(1, keepdims=True))[0]


def corners_of(first: Patches, second: Patches) -> Array:
    """Where the lines of these segments meet, pair by pair."""
    meeting = cross(*(np.column_stack([each.normals[:, :2], -each.distances]) for each in (first, second)))
    return np.asarray(meeting / meeting[:, 2:] * [1, 1, 0])
