"""The sparse elimination, against dense algebra on the whole Jacobian of a linear problem."""

import numpy as np
import pytest

from extrinsic_calib.estimation.covariance import Likelihood, Uncertainty
from extrinsic_calib.estimation.heavy_tails import square_scales, with_posterior_scales
from extrinsic_calib.estimation.least_squares import minimise
from extrinsic_calib.estimation.problem import Linearization, Prior, State, Term, Unknowns

VIEWS, OWN = 12, 2
KEYS = [(name, sensor) for sensor in "abc" for name in ("gain", "offset")]
UNKNOWNS = Unknowns([], dict.fromkeys(KEYS, Prior(10.0)))
FOLDS = np.arange(VIEWS) // 2


class Linear(Term):
    def __init__(self, view, by_view, by_shared, residuals):
        super().__init__(view, [1.0], [1.0])
        self.linear = Linearization(residuals, by_view, by_shared)

    def linearize(self, state):
        return self.linear

    def noise_shapes(self, state):
        count, size = self.linear.residuals.shape
        return np.tile(np.eye(size), (1, count, 1, 1))


def at_zero(terms):
    return minimise(terms, UNKNOWNS, State({}, dict.fromkeys(KEYS, 0.0), np.zeros((VIEWS, OWN))), 0)


@pytest.fixture
def terms(rng):
    """Each sensor has its own two unknowns. The last does not depend on the views'."""
    made = []
    for sensor, count, size, tied in (("a", 70, 2, 1), ("b", 50, 1, 1), ("c", 40, 3, 0)):
        view = rng.permutation(np.append(np.arange(VIEWS), rng.integers(VIEWS, size=count - VIEWS)))
        shared = {key: rng.normal(size=(count, size, 1)) for key in KEYS if key[1] == sensor}
        by_view = tied * rng.normal(size=(count, size, OWN))
        made.append(Linear(view, by_view, shared, rng.normal(0, 0.3, (count, size))))
    return made


def dense(terms):
    """The rows by the shared unknowns and by every view's, the residuals, and each row's view."""
    rows = []
    for term in terms:
        linear, (count, size) = term.linear, term.linear.residuals.shape
        shared = np.concatenate([linear.by_shared.get(key, np.zeros((count, size, 1))) for key in KEYS], 2)
        own = np.einsum("nv,ndk->ndvk", np.eye(VIEWS)[term.view], linear.by_view)
        flat = shared.reshape(count * size, -1), own.reshape(count * size, -1), linear.residuals.ravel()
        rows.append((*flat, np.repeat(term.view, size)))
    return map(np.concatenate, zip(*rows, strict=True))


def adapted(own, columns):
    return columns - own @ np.linalg.lstsq(own, columns, rcond=None)[0]


def test_each_folds_hessian_and_gradient(terms):
    shared, own, residuals, view = dense(terms)
    for fold, (hessian, gradient) in enumerate(zip(*at_zero(terms).reduced(FOLDS), strict=True)):
        rows = adapted(own, shared)[FOLDS[view] == fold]
        assert np.allclose(hessian, rows.T @ rows, atol=1e-3)
        assert np.allclose(gradient, adapted(own, residuals)[FOLDS[view] == fold] @ rows, atol=1e-3)


def test_what_the_unknowns_absorb_is_the_hat_matrix(terms):
    shared, own, _, _ = dense(terms)
    whole, prior = np.hstack([shared, own]), np.pad(UNKNOWNS.prior_precision, (0, VIEWS * OWN))
    hat, start = whole @ np.linalg.solve(whole.T @ whole + np.diag(prior), whole.T), 0
    for each in (each for term in at_zero(terms).absorbed() for each in term):
        rows = slice(start, start := start + len(each))
        assert np.allclose(each, hat[rows, rows], atol=1e-4)
    assert start == len(hat)


def test_the_residuals_after_a_shift(terms, rng):
    shared, own, residuals, view = dense(terms)
    shifts = rng.normal(size=(VIEWS, len(KEYS)))
    found = np.concatenate([each.ravel() for each in at_zero(terms).residuals_after(shifts)])
    assert np.allclose(found, adapted(own, residuals + (shared * shifts[view]).sum(1)), atol=1e-3)


@pytest.mark.parametrize("precision", [1e3, 1e5, 1e7])
def test_an_unknown_that_the_views_absorb_gets_no_negative_information_and_next_to_none(precision, rng):
    by_view = precision * rng.normal(size=(600, 2, OWN))
    shared = {key: by_view @ rng.normal(size=(OWN, 1)) for key in KEYS}
    (hessian,), _ = at_zero([Linear(np.arange(600) % VIEWS, by_view, shared, np.zeros((600, 2)))]).reduced()
    assert (np.diag(hessian) >= 0).all()
    assert np.abs(hessian).max() < 1e-13 * 1200 * precision**2


def test_a_step_is_found_as_one_more_unknown_of_the_later_folds(terms):
    key, term = KEYS[1], terms[0]
    term.linear.residuals[FOLDS[term.view] >= 3] -= (
        0.3 * term.linear.by_shared[key][FOLDS[term.view] >= 3, :, 0]
    )
    shared, own, residuals, view = dense(terms)
    rows = adapted(own, np.column_stack([shared, shared[:, 1] * (FOLDS[view] >= 3)]))
    covariance, asked = np.linalg.inv(rows.T @ rows + 0.01 * np.eye(len(KEYS) + 1)), []
    uncertainty = Uncertainty(Likelihood(at_zero(terms), FOLDS), UNKNOWNS, np.zeros(len(KEYS)))
    change = uncertainty.step(key, lambda change, spread: not asked.append(spread.item()))
    assert change == pytest.approx(-(covariance @ rows.T @ residuals)[-1], abs=1e-3)
    assert asked[0] == pytest.approx(covariance[-1, -1], rel=1e-3) and asked[1] >= asked[0]
    assert uncertainty.step(key, lambda *_: False) is None


def test_each_familys_scale_suits_what_the_data_says_of_it_under_the_other_scales(rng):
    rows = 0.3 * rng.normal(size=(9, len(KEYS)))
    information, families = rows.T @ rows, [KEYS[:2], KEYS[2:4]]
    pull = information @ [200, -150, 1, 2, 5, 5]
    scaled, _ = with_posterior_scales(UNKNOWNS, families, information, pull)
    for family in families:
        own = UNKNOWNS.columns_of(family)
        rest = np.setdiff1d(np.arange(len(KEYS)), own)
        others = (information + np.diag(scaled.prior_precision))[np.ix_(rest, rest)]
        follow = information[np.ix_(own, rest)] @ np.linalg.inv(others)
        strengths, axes = np.linalg.eigh(100 * (information[own] - follow @ information[rest])[:, own])
        square, _ = square_scales(strengths, 10 * axes.T @ (pull[own] - follow @ pull[rest]))
        assert scaled.scalars[family[0]].sigma == pytest.approx(10 * square**0.5, rel=1e-3)
    assert scaled.scalars[KEYS[0]].sigma > 100 > 10 > scaled.scalars[KEYS[2]].sigma
