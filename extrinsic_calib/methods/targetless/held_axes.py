"""Keeps the initial pose on the axes that the data does not show to be improved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, State
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE

_PRINCIPAL_POINT = ("centre_x", "centre_y")
_LEAST_MOVE = 1  # sigmas, for an axis to count as improved
_BY_CHANCE = 1e-3  # how often errors that are right may seem to be wrong
_NO_BETTER = 0.05  # how often a pose that is right may seem to be clearly worse than the fit


def is_clearly_better(
    fit: Estimate, floor: Array, initial: Pose, errors: Sequence[Key], one_view: bool
) -> bool:
    """Whether the fit refutes the initial pose as a whole, or the sensors' initial `errors`.

    Edges alone find some pose that fits a little better than the right one, and the folds of a few views are
    too few to show that axis by axis. One view is asked only about the rotation.
    """
    _, covariance, back = _way_back(
        fit, floor, initial, [key for key in errors if key in fit.unknowns.scalars]
    )
    axes, scalars = list(range(3 * one_view, 6)), list(range(6, len(back)))
    return _is_refuted(*_conditioned(covariance, scalars, back), axes, back, _NO_BETTER) or (
        bool(scalars) and _is_refuted(0 * back, covariance, scalars, back)
    )


def _way_back(
    fit: Estimate, floor: Array, initial: Pose, scalars: Sequence[Key]
) -> tuple[Array, Array, Array]:
    """Of the pose and then the `scalars`: their columns, their covariance, and the change to their start."""
    covariance = fit.uncertainty.of([POSE, *scalars])
    covariance[:6, :6] += floor
    to_means = [fit.unknowns.scalars[key].mean - fit.state.scalars[key] for key in scalars]
    back = np.append(fit.state.poses[POSE].change_to(initial), to_means)
    return fit.unknowns.columns_of([POSE, *scalars]), covariance, back


def keeping_axes(
    fit: Estimate, floor: Array, initial: Pose, errors: Sequence[Key], fixed: Sequence[Key], one_view: bool
) -> tuple[State, list[int]]:
    """The state with some axes of the pose put back to their initial values, and those axes.

    The sensors' `errors` and the clock are conditioned on those axes, so that they still go with the pose;
    the `fixed` errors stay as they are. The whole initial pose holds only for the initial errors, so it is
    kept together with them or not at all. `floor` is added to the pose's covariance.
    """
    unknowns = fit.unknowns
    scalars = [key for key in (*errors, OFFSET) if key in unknowns.scalars]
    columns, covariance, back = _way_back(fit, floor, initial, scalars)
    held = [index for index, key in enumerate(scalars, 6) if key in fixed]
    free = [index for index, key in enumerate(scalars, 6) if key not in (*fixed, OFFSET)]
    # One view cannot tell a shifted mount from a rig that moved between the image and the sweep, so the
    # position is kept. The rotation is the same either way, and the view's sectors can cross-validate it.
    position = [0, 1, 2] * one_view
    axes = [axis for axis in range(6) if axis not in position]
    kept = _unimproved(fit, columns, covariance, back, axes, held + free)
    if free and (
        len(kept) < len(axes) or _is_refuted(*_conditioned(covariance, axes + held, back), free, back)
    ):
        # Axes are judged with the errors held at their estimates. Otherwise a small turn would be kept at the
        # price of a wrong principal point.
        centre = [index for index in free if scalars[index - 6][0] in _PRINCIPAL_POINT]
        unmoved = _unmoved(covariance, back, centre, held)
        at_estimates = np.append(back[:6], _conditioned(covariance, held + unmoved, back)[0][6:])
        kept = _unimproved(fit, columns, covariance, at_estimates, axes, held + free)[: len(axes) - 1]
        held += unmoved
    else:
        held += free
    change = _conditioned(covariance, kept + held, back)[0]
    change[position + kept + held] = back[position + kept + held]
    step = np.zeros(unknowns.size)
    step[columns] = change
    return unknowns.moved(fit.state, step, 0 * fit.state.views), sorted(position + kept)


def _unmoved(covariance: Array, back: Array, errors: list[int], held: list[int]) -> list[int]:
    """Those of the `errors` that moved by less than their sigma, by backward elimination.

    A principal point that the data hardly shows would otherwise drift, and turn the pose with it.
    """
    found: list[int] = []
    while remaining := [each for each in errors if each not in found]:
        change, left = _conditioned(covariance, held + found, back)
        moved = np.abs(back - change)[remaining] / np.sqrt(np.diag(left)[remaining])
        if moved.min() >= _LEAST_MOVE:
            break
        found.append(remaining[moved.argmin()])
    return found


def _unimproved(
    fit: Estimate, columns: Array, covariance: Array, back: Array, axes: list[int], held: list[int]
) -> list[int]:
    """Those of `axes` that may as well be moved `back`, while the `held` entries are; the surest first.

    An axis is improved if it moved by more than its sigma, and the move predicts held-out folds better.
    Correlated axes can make up for each other, so that each alone seems dispensable. They are therefore put
    back one at a time (backward elimination), and the Gaussian is conditioned on those already held.
    """
    from_optimum = back + fit.unknowns.change(fit.posterior, fit.state)[columns]
    kept: list[int] = []

    def gain(axis: int) -> float:
        moves = {int(columns[each]): from_optimum[each] for each in (*held, *kept, axis)}
        return fit.uncertainty.held_out_gain(axis, moves)

    while remaining := [axis for axis in axes if axis not in kept]:
        change, left = _conditioned(covariance, held + kept, back)
        moved = {axis: abs(back - change)[axis] / np.sqrt(left[axis, axis]) for axis in remaining}
        unimproved = [axis for axis in remaining if moved[axis] < _LEAST_MOVE or gain(axis) <= 0]
        if not unimproved:
            break
        kept.append(min(unimproved, key=moved.__getitem__))
    return kept


def keeping_all(fit: Estimate, initial: Pose) -> State:
    """The state of a fit that has shown nothing: the initial pose, and the sensors' errors as they were."""
    errors = {key: prior.mean for key, prior in fit.unknowns.scalars.items() if key != OFFSET}
    return replace(fit.state, poses={POSE: initial}, scalars={**fit.state.scalars, **errors})


def _conditioned(covariance: Array, held: list[int], values: Array) -> tuple[Array, Array]:
    """The mean and the covariance of a Gaussian about zero, given its `held` entries of `values`."""
    regression = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
    return regression @ values[held], covariance - regression @ covariance[held]


def _is_refuted(
    mean: Array, covariance: Array, part: list[int], values: Array, chance: float = _BY_CHANCE
) -> bool:
    """Whether that part of `values` is too far from the mean to be chance."""
    miss = (values - mean)[part]
    return bool(miss @ np.linalg.solve(covariance[np.ix_(part, part)], miss) > chdtri(len(part), chance))
