"""The poses for --keep-intrinsics: those that project best through the lenses as they are given.

Fitting again with the lenses held would not give them. A range sensor is fitted to the board's plane, whose
tilt a wrong lens distorts in quite another way than it does a projection.
"""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import Rig
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.geometry.lens_errors import compensating_pose
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.model.projection import MIDDLE

_QUANTILES = (0.1, 0.5, 0.9)  # of the board's distances
_BEYOND = 3.0  # times each of those too, since the scene lies mostly behind a board


def for_given_lenses(fit: Estimate, rig: Rig, reference: str) -> Estimate:
    """Moves each camera to make up for its lens's errors. The covariances then include that move."""
    poses, scalars = dict(fit.state.poses), dict(fit.state.scalars)
    for frame in (each for each in rig.lenses if ("pose", each) in poses):
        model = rig.lenses[frame].model
        near = np.quantile(norm(rig.lenses[frame].poses.translation), _QUANTILES)
        move = compensating_pose(model.lens(fit.state), model.camera, np.append(near, _BEYOND * near), MIDDLE)
        poses["pose", frame] = poses["pose", frame] @ move
        scalars |= dict.fromkeys(model.lens_keys, 0.0)
    back = poses["pose", reference].inverse()
    poses = {key: back @ pose for key, pose in poses.items()}
    return replace(fit, state=replace(fit.state, poses=poses, scalars=scalars))
