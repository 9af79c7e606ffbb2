"""Robust Levenberg-Marquardt, with the noise estimated from the residuals."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.estimation.normal_equations import NormalEquations, whitener
from extrinsic_calib.estimation.problem import State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array, transposed

_REJECT = 5.0  # sigmas
_SETTLED = 0.1  # chi squared; after a step that gains less, the next would gain far less
_EASING, _STIFFENING = 10, 30  # factors on the damping, after an accepted step and after a rejected one
_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 1e4
_CARRIED_DAMPING = 1e-3  # at most, into a problem whose noise has changed
_NOISE_SETTLED = 0.04  # relative change of the variances in one round
_ROUNDS, _ROUNDS_BEFORE_REJECTING = 14, 4


def minimise(
    terms: Sequence[Term], unknowns: Unknowns, state: State, iterations: int = 30
) -> NormalEquations:
    """The best state for the terms' present noise. Only accepted steps count as `iterations`."""
    return _minimise(terms, unknowns, state, iterations, 0.0)[0]


def _minimise(
    terms: Sequence[Term], unknowns: Unknowns, state: State, iterations: int, damping: float
) -> tuple[NormalEquations, float]:
    """Also gives the damping that the next step should start with."""
    current = NormalEquations(terms, unknowns, state, [whitener(term, state) for term in terms])
    while iterations and damping <= _MOST_DAMPING:
        trial = current.at(current.step(damping))
        gain = current.cost - trial.cost
        if gain > 0:
            current, damping, iterations = trial, damping / _EASING, iterations - 1
        else:
            damping = max(_STIFFENING * damping, _LEAST_DAMPING)
        if abs(gain) < _SETTLED:
            break
    return current, min(damping, _CARRIED_DAMPING)


def minimise_annealed(
    terms: Sequence[Term], unknowns: Unknowns, state: State, slack: float | Array, iterations: int
) -> State:
    """Minimises with `slack` times the variances, as a first stage of graduated non-convexity.

    From a rough initialisation, every residual would otherwise count as an outlier.
    """
    robust = [term for term in terms if term.may_reject]
    for term in robust:
        term.variances = term.variances * slack
    state = minimise(terms, unknowns, state, iterations).state
    for term in robust:
        term.variances = term.variances / slack
    return state


def fit(terms: Sequence[Term], unknowns: Unknowns, state: State) -> NormalEquations:
    """Minimises, estimates each term's noise and rejects outliers, until all three settle.

    Changes the terms' `variances` and `kept`.
    """
    damping = 0.0
    for index in range(_ROUNDS):
        current, damping = _minimise(terms, unknowns, state, 1 if index else 3, damping)
        state, change = current.state, _estimate_noise(current)
        if index >= _ROUNDS_BEFORE_REJECTING:
            settled = change < _NOISE_SETTLED
            for block in current.blocks:
                kept = (block.sizes < _REJECT) | (not block.term.may_reject)
                settled &= np.array_equal(kept, block.term.kept)
                block.term.kept = kept
            if settled:
                break
    return minimise(terms, unknowns, state)


def freedoms(equations: NormalEquations) -> list[Array]:
    """For each measurement, the covariance [n, d, d] that its whitened residual should have.

    It is less than the identity by what the unknowns can absorb.
    """
    pairs = zip(equations.blocks, equations.absorbed(), strict=True)
    return [np.eye(each.shape[1]) - each * block.weights[:, None, None] for block, each in pairs]


def _estimate_noise(equations: NormalEquations) -> float:
    """One step of variance component estimation (REML). Returns how much the total noise changed."""
    change = 0.0
    for block, freedom in zip(equations.blocks, freedoms(equations), strict=True):
        term = block.term
        shapes = block.whitener @ term.noise_shapes(equations.state) @ transposed(block.whitener)
        clipped = block.residuals * block.weights[:, None]
        seen = np.einsum("ni,cnij,nj->c", clipped, shapes, clipped) * term.variances
        expected = np.einsum("cnij,nij->c", shapes[:, term.kept], freedom[term.kept]) * term.variances
        ratio = np.clip((seen + 1e-3) / (np.maximum(expected, 0) + 1e-3), 0.1, 100)
        updated = np.maximum(term.variances * ratio, term.floors)
        share = expected / max(expected.sum(), 1e-9)
        change = max(change, float(share @ np.abs(np.log(updated / term.variances))))
        term.variances = updated
    return change
