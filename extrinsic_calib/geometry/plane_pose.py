"""The pose of a plane's known points, from their pixels."""

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, frame_about, unit

_PNP_STOP = (cv2.TERM_CRITERIA_COUNT, 2, 0.0)


def pose_from(camera: Camera, points: Array, pixels: Array) -> Pose | None:
    """The pose of coplanar points, by IPPE and Levenberg-Marquardt.

    It works through any lens, since the rays are first turned into a virtual pinhole camera that faces them.
    """
    rays = camera.unproject(pixels)
    real = np.isfinite(rays).all(1)
    if real.sum() < 4:
        return None
    facing = frame_about(unit(rays[real].mean(0)))
    ahead = rays[real] @ facing.T
    flat = np.ascontiguousarray(ahead[:, :2] / np.maximum(ahead[:, 2:], 1e-3))
    found, turn, shift = cv2.solvePnP(points[real], flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_IPPE)
    if not found or not np.isfinite([turn, shift]).all():
        return None
    turn, shift = cv2.solvePnPRefineLM(points[real], flat, np.eye(3), np.zeros(4), turn, shift, _PNP_STOP)
    return Pose(facing.T @ exp(turn.ravel()), facing.T @ shift.ravel())
