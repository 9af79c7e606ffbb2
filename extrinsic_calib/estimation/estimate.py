"""The full estimate: fit, decide which sensor errors to correct, and say how sure it all is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.covariance import Uncertainty
from extrinsic_calib.estimation.least_squares import fit, minimise
from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import Key, State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array, norm

_CLEAR, _SUSPICIOUS = 3.5, 2.5  # sigmas
_CLEAR_TOGETHER = 3.7  # sigmas: a chance of one in ten thousand
_WIDENING = 10.0  # an error that is clearly there need not keep to its tolerance
_WOBBLE = 0.02  # of a large change


@dataclass(frozen=True, eq=False)
class Estimate:
    state: State
    corrected: list[Key]
    wrong: dict[Key, float]  # clearly in error by this much, but not corrected
    unknowns: Unknowns
    uncertainty: Uncertainty
    cost_of_holding: Array  # how far the shared unknowns would move if nothing were held

    def covariance(self, key: Key) -> Array:
        shift = self.cost_of_holding[self.unknowns.columns[key]]
        covariance: Array = self.uncertainty.of([key]) + np.outer(shift, shift)
        return _with_curvature(covariance) if key in self.state.poses else covariance

    def sigma(self, key: Key) -> float:
        return float(np.sqrt(self.covariance(key)[0, 0]))


def _with_curvature(covariance: Array) -> Array:
    """Adds the higher-order terms of a weakly observable rotation, which swings the position on a circle.

    The circle leaves its tangent inwards and falls behind it. Nor is its axis exact, which matters once
    the rotation is large.
    """
    variances, axes = np.linalg.eigh(covariance[3:, 3:])
    if variances[-1] <= 0:
        return covariance
    turn, tangent = np.sqrt(variances[-1]), covariance[:3, 3:] @ axes[:, -1] / variances[-1]
    bends = np.stack([np.cross(axes[:, -1], tangent) * min(turn**2, 1.2), tangent * min(0.65 * turn**3, 1.3)])
    wobble = _WOBBLE * min(turn, 1.0) ** 2 * np.repeat([1 + norm(tangent), 1.0], 3)
    return np.asarray(covariance + np.pad(bends.T @ bends, (0, 3)) + np.diag(wobble**2))


def covariance_covering(change: Array) -> Array:
    """What a covariance needs added to take in another pose, which is itself not known exactly."""
    wobble = _WOBBLE * np.repeat(norm(change.reshape(2, 3)), 3)
    return np.asarray(np.outer(change, change) + np.diag(wobble**2))


def estimate(
    terms: Sequence[Term],
    unknowns: Unknowns,
    state: State,
    folds: Array,
    suspects: Collection[Key],
    only_checked: Collection[Key] = (),
) -> Estimate:
    """`suspects` are errors, such as one of focal length, whose prior is the user's tolerance.

    Each is corrected only if the data clearly shows it, and is otherwise held at its nominal value.
    Either way the covariance is that of the fit with all of them free, so it includes whatever of
    each tolerance the data could not rule out. Suspects that are `only_checked` are held even then.
    """
    # Held to its tolerance from the start, a gross error would pass for noise.
    correctable = [key for key in suspects if key not in only_checked]
    wide = fit(terms, unknowns.widened(correctable, _WIDENING), state)
    suspicious = _beyond_tolerance(correctable, unknowns, wide)
    unknowns = unknowns.widened(suspicious, _WIDENING)
    free = minimise(terms, unknowns, wide.state)
    uncertainty = Uncertainty(free, folds)
    held = _not_shown(suspects, unknowns, free.state, uncertainty)
    shown = [key for key in suspects if key not in held]
    if others := [key for key in shown if key not in suspicious]:
        unknowns = unknowns.widened(others, _WIDENING)
        free = minimise(terms, unknowns, free.state)
        uncertainty = Uncertainty(free, folds, uncertainty)
    wrong = {key: free.state.scalars[key] for key in shown if key in only_checked}
    held, corrected = [*held, *wrong], [key for key in shown if key not in wrong]
    nominal = {key: unknowns.scalars[key].mean for key in held}
    start = replace(free.state, scalars={**free.state.scalars, **nominal})
    state = minimise(terms, unknowns.without(held), start).state
    return Estimate(state, corrected, wrong, unknowns, uncertainty, unknowns.change(state, free.state))


def _beyond_tolerance(suspects: Collection[Key], unknowns: Unknowns, wide: NormalEquations) -> list[Key]:
    """Those that noise and tolerance can hardly explain, even if the data is too thin to correct them."""
    variances, beyond = np.diag(inverse(wide.system[0])), []
    for key in suspects:
        prior, variance = unknowns.scalars[key], variances[unknowns.columns[key][0]]
        if abs(wide.state.scalars[key] - prior.mean) > _SUSPICIOUS * np.sqrt(variance + prior.sigma**2):
            beyond.append(key)
    return beyond


def _not_shown(
    suspects: Collection[Key], unknowns: Unknowns, state: State, uncertainty: Uncertainty
) -> list[Key]:
    held = list(suspects)
    while held:
        errors = np.array([state.scalars[key] - unknowns.scalars[key].mean for key in held])
        covariance = uncertainty.of(held)
        alone = np.abs(errors) / np.sqrt(np.diag(covariance))
        together = errors @ np.linalg.solve(covariance, errors)
        if alone.max() < _CLEAR and _in_sigmas(together, len(held)) < _CLEAR_TOGETHER:
            break
        held.pop(int(alone.argmax()))
    return held


def _in_sigmas(chi_square: float, freedom: int) -> float:
    """Wilson and Hilferty's approximation."""
    variance = 2 / (9 * freedom)
    return float((np.cbrt(chi_square / freedom) - 1 + variance) / np.sqrt(variance))
