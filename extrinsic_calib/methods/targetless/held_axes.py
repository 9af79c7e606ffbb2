"""Keeps a given pose on the axes that the data does not show to be improved."""

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.terms import POSE

AXES = ("x", "y", "z", "rx", "ry", "rz")


def change_that_keeps(
    fit: Estimate, covariance: Array, given: Pose, one_view: bool
) -> tuple[Array, list[int]]:
    """The change to the fitted pose that puts it back on some axes, and those axes.

    An axis is improved if it moved by more than its sigma, and left-out folds are predicted better for that.
    Axes that make up for each other each seem dispensable, so they are put back one at a time.
    """
    back, kept = fit.state.poses[POSE].change_to(given), [0, 1, 2] * one_view
    # One view cannot tell a shift of the mount from one of the rig between the two sensors' frames.
    # Its parts do check the turn, which is the same either way.
    held: list[int] = []
    change = np.zeros(6)
    while free := [axis for axis in range(6) if axis not in kept]:
        follow = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
        sigmas = np.sqrt(np.diag(covariance - follow @ covariance[held])[free])
        moved = dict(zip(free, np.abs(back - change)[free] / sigmas, strict=True))
        gain = {
            axis: fit.uncertainty.held_out_gain(axis, {i: back[i] for i in (*held, axis)}) for axis in free
        }
        unshown = [axis for axis in free if moved[axis] < 1 or gain[axis] <= 0]
        if not unshown:
            break
        axis = min(unshown, key=moved.__getitem__)
        held, kept = [*held, axis], [*kept, axis]
        change = covariance[:, held] @ np.linalg.solve(covariance[np.ix_(held, held)], back[held])
    change[kept] = back[kept]
    return change, sorted(kept)
