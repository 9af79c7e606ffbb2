"""The direct linear transform (DLT) that the closed forms of the board and wall methods share.

Its unknown is the matrix H that takes a range sensor's (x, y, [z,] 1) into the camera.
"""

import numpy as np

from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import nearest_rotation
from extrinsic_calib.geometry.vectors import Array, cross, norm, outer


def coordinate_rows(cameras: Poses, points: Array, axis: int, size: int) -> Array:
    """Rows [n, k, ...] that give one coordinate of each point in the structure's frame, times (H, 1).

    `cameras` are T_structure_camera. `size` is 2 for a scan's points and 3 for a cloud's.
    """
    lifted = np.concatenate([points[..., :size], np.ones((*points.shape[:2], 1))], 2)
    by_h = outer(cameras.rotation[:, None, axis], lifted).reshape(*points.shape[:2], -1)
    return np.concatenate([by_h, lifted[..., -1:] * cameras.translation[:, None, axis, None]], 2)


def solve_rows(rows: Array) -> tuple[Poses, float]:
    """The pose that makes these rows vanish, and the factor by which the camera's distances are short.

    The last unknown is held at one. Bok et al. (section III) take the least singular vector instead, in which
    noise can shrink that unknown to zero.
    """
    rows = rows.reshape(-1, rows.shape[-1])
    h = np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=None)[0].reshape(3, -1)
    length = max(float(norm(h[:, :-1].T).mean()), 1e-6)
    axes = h[:, :-1] / length
    if axes.shape[1] == 2:
        axes = np.column_stack([axes, cross(axes[:, 0], axes[:, 1])])
    return Poses(nearest_rotation(axes)[None], h[None, :, -1] / length), 1 / length
