"""Keeps the initial pose on the axes that the data does not show to be improved."""

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.terms import POSE

AXES = ("x", "y", "z", "rx", "ry", "rz")
_LEAST_MOVE = 1  # sigmas, for an axis to count as improved


def change_to_keep_axes(
    fit: Estimate, covariance: Array, initial: Pose, one_view: bool
) -> tuple[Array, list[int]]:
    """The change to the fitted pose that puts some axes back to their initial values, and those axes.

    An axis is improved if it moved by more than its sigma, and the move predicts held-out folds better.
    Correlated axes can make up for each other, so that each alone seems dispensable. They are therefore put
    back one at a time (backward elimination), and the Gaussian is conditioned on those already held.
    """
    back, kept = fit.state.poses[POSE].change_to(initial), [0, 1, 2] * one_view
    # One view cannot tell a shifted mount from a rig that moved between the image and the sweep, so the
    # position is kept. The rotation is the same either way, and the view's sectors can cross-validate it.
    held: list[int] = []
    change = np.zeros(6)
    while remaining := [axis for axis in range(6) if axis not in kept]:
        regression = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
        sigmas = np.sqrt(np.diag(covariance - regression @ covariance[held])[remaining])
        moved = dict(zip(remaining, np.abs(back - change)[remaining] / sigmas, strict=True))
        gain = {
            axis: fit.uncertainty.held_out_gain(axis, {i: back[i] for i in (*held, axis)})
            for axis in remaining
        }
        unimproved = [axis for axis in remaining if moved[axis] < _LEAST_MOVE or gain[axis] <= 0]
        if not unimproved:
            break
        axis = min(unimproved, key=moved.__getitem__)
        held, kept = [*held, axis], [*kept, axis]
        change = covariance[:, held] @ np.linalg.solve(covariance[np.ix_(held, held)], back[held])
    change[kept] = back[kept]
    return change, sorted(kept)
