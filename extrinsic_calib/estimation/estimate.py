"""The full estimate: the robust fit, the posterior of every sensor error, and how sure it all is."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.covariance import Likelihood, Uncertainty
from extrinsic_calib.estimation.heavy_tails import families_of, with_posterior_scales
from extrinsic_calib.estimation.least_squares import fit, minimise
from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import Key, State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array, norm

_WIDENING = 3.0  # of the tolerances in the first fit; held to them, a gross error would pass for noise
_PINNED = 1e-4  # of a prior's sigma, which as good as holds the unknown
_CLEAR = 3.5  # sigmas
_WOBBLE = 0.02  # of a large change


@dataclass(frozen=True, eq=False)
class Estimate:
    """`posterior` is the posterior mean. `state` is the same, unless some errors were to be held."""

    state: State
    posterior: State
    unknowns: Unknowns
    uncertainty: Uncertainty
    next_state: State  # where one more Gauss-Newton step would take `posterior`

    def has_converged(self, key: Key) -> bool:
        """Whether that step would move an unknown by less than its sigma."""
        step = self.unknowns.change(self.posterior, self.next_state)[self.unknowns.columns[key]]
        return bool(step @ np.linalg.solve(self.covariance(key), step) < len(step))

    def joint_covariance(self, keys: Iterable[Key]) -> Array:
        """About `state`, so it includes what holding an error costs."""
        keys = list(keys)
        shift = self.unknowns.change(self.state, self.posterior)[self.unknowns.columns_of(keys)]
        return np.asarray(self.uncertainty.of(keys) + np.outer(shift, shift))

    def covariance(self, key: Key) -> Array:
        covariance = self.joint_covariance([key])
        return _with_curvature(covariance) if key in self.state.poses else covariance

    def sigma(self, key: Key) -> float:
        return float(np.sqrt(self.covariance(key)[0, 0]))

    def shows(self, key: Key) -> bool:
        """Whether an error is clearly there. That decides what is said, and never what is estimated."""
        if key not in self.unknowns.scalars:
            return False
        error = self.posterior.scalars[key] - self.unknowns.scalars[key].mean
        return bool(error**2 > _CLEAR**2 * self.uncertainty.of([key])[0, 0])


def estimate(
    terms: Sequence[Term],
    unknowns: Unknowns,
    state: State,
    folds: Array,
    suspects: Collection[Key] = (),
    only_checked: Collection[Key] = (),
    excess: float = 1.0,
) -> Estimate:
    """Every unknown is always estimated, under its prior.

    `suspects` are errors, such as that of the target's size, whose priors get heavy tails although they name
    no family. Those that are `only_checked` are put back to their priors' means at the end, and the rest is
    fitted to that. `excess` is as for `Likelihood`.
    """
    families = families_of(unknowns, suspects)
    errors = [key for family in families for key in family]
    equations, likelihood = fit(terms, unknowns.widened(errors, _WIDENING), state), None
    for final in (False, True):  # the second pass linearises where the first one ended
        likelihood = Likelihood(equations, folds, excess, likelihood)
        scaled, cautious = with_posterior_scales(
            unknowns, families, likelihood.information, _pull(likelihood)
        )
        best = _fitted_to(_posterior_means(errors, likelihood, scaled), terms, scaled, equations.state)
        posterior = best.state
        if not final:
            equations = minimise(terms, scaled, posterior, 0)
    assert likelihood is not None
    held = {key: unknowns.scalars[key].mean for key in only_checked if key in unknowns.scalars}
    state = posterior
    if held:
        values = _posterior_means(errors, likelihood, scaled.widened(held, _PINNED))
        state = _fitted_to(values | held, terms, scaled, posterior).state
    shrinkage = _means(likelihood, cautious) - _means(likelihood, scaled)
    return Estimate(state, posterior, cautious, Uncertainty(likelihood, cautious, shrinkage), best.step(0.0))


def _pull(likelihood: Likelihood) -> Array:
    """The log likelihood's gradient at the priors' means."""
    offsets = likelihood.equations.unknowns.prior_residuals(likelihood.equations.state)
    return np.asarray(likelihood.information @ offsets - likelihood.gradient)


def _means(likelihood: Likelihood, unknowns: Unknowns) -> Array:
    return np.asarray(inverse(likelihood.information + np.diag(unknowns.prior_precision)) @ _pull(likelihood))


def _posterior_means(errors: Sequence[Key], likelihood: Likelihood, unknowns: Unknowns) -> dict[Key, float]:
    """Plain least squares would not do for these.

    It takes correlated and spurious information for real, and so lets small faults of the data move an
    error that is only weakly observable.
    """
    means = _means(likelihood, unknowns)
    return {key: unknowns.scalars[key].mean + float(means[unknowns.columns[key][0]]) for key in errors}


def _fitted_to(
    values: Mapping[Key, float], terms: Sequence[Term], unknowns: Unknowns, state: State
) -> NormalEquations:
    """At the best state with these values held."""
    start = replace(state, scalars={**state.scalars, **values})
    return minimise(terms, unknowns.without(values), start)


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
