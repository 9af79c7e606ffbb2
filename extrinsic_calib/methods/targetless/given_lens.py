"""The best pose for a lens as it is given, once the true lens has been estimated."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import State
from extrinsic_calib.geometry.lens_errors import pixels_by_points
from extrinsic_calib.geometry.vectors import Array, skew
from extrinsic_calib.methods.targetless.terms import POSE

_ROUNDS = 3  # of Gauss-Newton
_LEVER = 10.0  # pixels that a metre of shift, or a radian of turn, costs; it keeps a thin scene solvable


def for_given_lens(state: State, errors: CameraErrors, points: Array) -> State:
    """The state with no errors of the lens, and the pose that then projects the scene most nearly as before.

    `points` are the scene's, in the camera's frame. A fit with the lens held would do worse. Most of its
    residuals are of the motion, which would bend the pose and the clock without regard to the projection.
    """
    pose, seen = state.poses[POSE], errors.lens(state).project(points)
    points = pose.apply(points)
    for _ in range(_ROUNDS):
        local = pose.inverse().apply(points)
        by_point = pixels_by_points(errors.camera, local) @ pose.rotation.T
        jacobian = np.concatenate([-by_point, by_point @ skew(points - pose.translation)], 2).reshape(-1, 6)
        misses = (errors.camera.project(local) - seen).ravel()
        usable = np.isfinite(misses) & np.isfinite(jacobian).all(1)
        jacobian, misses = jacobian[usable], misses[usable]
        pose = pose.moved(
            -np.linalg.solve(jacobian.T @ jacobian + _LEVER**2 * np.eye(6), jacobian.T @ misses)
        )
    return replace(
        state, poses={POSE: pose}, scalars={**state.scalars, **dict.fromkeys(errors.lens_keys, 0.0)}
    )
