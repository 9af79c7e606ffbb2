"""The linear solutions of Bok et al., section III.

Each needs five views of a structure along an axis of the board. The structure's unknown position is removed
by subtracting the mean row, where the paper subtracts that of one chosen view.
"""

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.linear import coordinate_rows, solve_rows
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross

FEWEST_VIEWS = 5
PARALLEL = 0.9  # the cosine beyond which two planes, or two segments, make no corner


def from_a_plane(pairs: Correspondences, axis: int) -> Poses:
    """T_camera_sensor, from patches of one plane across this axis (section III-A).

    All their points share that coordinate.
    """
    points = pairs.patches.points
    rows = coordinate_rows(pairs.cameras, points, axis, points.shape[1])
    return solve_rows(rows - rows.mean((0, 1)))[0]


def from_a_line(cameras: Poses, corners: Array, axis: int) -> Poses:
    """T_camera_sensor, from where a scan crosses a line along this axis (section III-B).

    Those points share the other two coordinates.
    """
    rows = np.stack([coordinate_rows(cameras, corners[:, None], each, 2) for each in {0, 1, 2} - {axis}])
    return solve_rows(rows - rows.mean(1, keepdims=True))[0]


def corners_of(first: Patches, second: Patches) -> Array:
    """Where the lines of these segments meet, pair by pair."""
    meeting = cross(*(np.column_stack([each.normals[:, :2], -each.distances]) for each in (first, second)))
    return np.asarray(meeting / meeting[:, 2:] * [1, 1, 0])
