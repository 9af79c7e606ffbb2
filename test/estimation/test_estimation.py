"""The core, on a problem small enough to solve by hand: two gauges, of which one has an offset and a gain."""

import numpy as np
import pytest

from extrinsic_calib.estimation import least_squares
from extrinsic_calib.estimation.covariance import Likelihood, Uncertainty, folds_along
from extrinsic_calib.estimation.estimate import estimate
from extrinsic_calib.estimation.heavy_tails import square_scales
from extrinsic_calib.estimation.least_squares import minimise
from extrinsic_calib.estimation.problem import Linearization, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.timing import spanning, timeline
from extrinsic_calib.estimation.tracking import Track
from extrinsic_calib.model.observation import Observation

OFFSET, GAIN = ("offset", "b"), ("gain", "b")
NOISE = 0.01


class Gauge(Term):
    def __init__(self, readings, flawed):
        super().__init__(np.arange(len(readings)), [NOISE**2], [NOISE**2])
        self.readings, self.flawed = readings[:, None], flawed

    def linearize(self, state):
        gain, offset = (state.scalars[key] * self.flawed for key in (GAIN, OFFSET))
        ones = np.ones((len(self.view), 1, 1))
        shared = {OFFSET: ones, GAIN: state.views[..., None]} if self.flawed else {}
        return Linearization((1 + gain) * state.views + offset - self.readings, (1 + gain) * ones, shared)

    def noise_shapes(self, state):
        return np.ones((1, len(self.view), 1, 1))


def solved(truth, errors, rng, gain=0.0, tolerance=10.0, suspects=()):
    a = truth + rng.normal(0, NOISE, len(truth))
    terms = [Gauge(a, False), Gauge((1 + gain) * truth + 0.5 + errors, True)]
    unknowns = Unknowns([], {OFFSET: Prior(10.0), GAIN: Prior(tolerance)})
    start = State({}, {OFFSET: 0.5, GAIN: 0.0}, a[:, None])
    return estimate(terms, unknowns, start, np.arange(len(truth)) * 12 // len(truth), suspects), terms


def test_with_white_noise_the_sigma_is_near_the_textbook_one(rng):
    fit, _ = solved(rng.normal(size=400), rng.normal(0, NOISE, 400), rng)
    assert 1 <= fit.sigma(OFFSET) / (NOISE * np.sqrt(2 / 400)) < 1.6


def test_outliers_are_rejected(rng):
    errors = rng.normal(0, NOISE, 400) + (np.arange(400) % 10 == 0)
    fit, terms = solved(rng.normal(size=400), errors, rng)
    assert fit.state.scalars[OFFSET] == pytest.approx(0.5, abs=0.003)
    assert (terms[0].kept & terms[1].kept).tolist() == (errors < 0.5).tolist()


@pytest.mark.parametrize("run_length", [1, 25])
def test_the_sigma_matches_the_error_when_noise_is_understated_or_correlated(run_length, rng):
    sizes = []
    for _ in range(40):
        errors = np.repeat(rng.normal(0, 4 * NOISE, 300 // run_length), run_length)
        fit, _ = solved(rng.normal(size=300), errors, rng)
        sizes.append((fit.state.scalars[OFFSET] - 0.5) / fit.sigma(OFFSET))
    assert 0.4 < np.sqrt(np.mean(np.square(sizes))) < 1.25


def test_noise_does_not_pass_for_coverage(rng):
    fit, _ = solved(np.zeros(20000), rng.normal(0, NOISE, 20000), rng, tolerance=0.3)
    assert fit.sigma(GAIN) > 0.29  # the textbook figure would be 0.014


def test_an_error_is_estimated_where_it_shows_and_widens_the_covariance_where_it_does_not(rng):
    noise = rng.normal(0, NOISE, 200)
    wide, _ = solved(rng.normal(5, 2, 200), noise, rng, 0.01, 0.003, [GAIN])
    assert wide.shows(GAIN) and wide.state.scalars[GAIN] == pytest.approx(0.01, abs=0.002)
    narrow, _ = solved(rng.normal(5, 0.01, 200), noise, rng, 0.003, 0.003, [GAIN])
    assert not narrow.shows(GAIN) and abs(narrow.state.scalars[GAIN]) < 1e-4
    assert narrow.sigma(OFFSET) == pytest.approx(5 * 0.003, rel=0.1)


def test_the_estimate_follows_a_growing_error_with_no_cliff_and_far_beyond_its_tolerance():
    def found(gain):
        rng = np.random.default_rng(0)
        fit = solved(rng.normal(5, 0.4, 100), rng.normal(0, NOISE, 100), rng, gain, 0.003, [GAIN])[0]
        return fit.state.scalars[GAIN], fit.sigma(GAIN)

    values, sigmas = np.transpose([found(gain) for gain in np.arange(0, 0.03, 0.001)])
    assert np.all(np.diff(values) > 0) and np.all(np.diff(values) < 0.5 * sigmas[1:])
    assert found(0.15)[0] == pytest.approx(0.15, abs=0.01)  # a Gaussian prior would give under half


def test_a_family_is_narrowed_by_errors_that_are_absent_and_widened_by_those_that_are_gross():
    strengths = np.array([400.0, 400, 400, 400, 0])  # four are measured to a twentieth of their sigma
    assert square_scales(0 * strengths, 0 * strengths) == pytest.approx((1, 1))
    assert square_scales(strengths, 0 * strengths)[0] < 0.2**2
    assert square_scales(strengths, 5 * strengths)[0] == pytest.approx(5**2, rel=0.3)


def test_a_rest_stays_in_one_fold():
    path = np.outer(np.r_[np.arange(50), np.full(200, 50), np.arange(50, 100)], [1.0, 0, 0])
    folds = folds_along(path)
    assert len(set(folds[50:250])) == 1 and folds.max() == 11


def test_a_track_learns_velocity_and_refuses_a_jump():
    covariance, velocity = 1e-6 * np.eye(3), np.array([1.0, -0.5, 0])
    track = Track(0, np.zeros(3), covariance)
    assert all(track.update(t, t * velocity, covariance) for t in (0.1, 0.2, 0.3))
    assert track.predict(0.4)[0] == pytest.approx([*(0.4 * velocity), *velocity], abs=0.01)
    assert not track.update(0.4, 0.4 * velocity + 0.3, covariance)


def series(seconds, clock=0.0):
    return [Observation("", round((t + clock) * 1e9), round(t * 1e9), np.zeros(0)) for t in seconds]


def test_snapshots_seconds_apart_are_still_views_even_if_one_is_missed():
    line = timeline({"a": series([0, 0.1, 5, 5.1, 12, 20]), "b": series([0.4, 12.7, 19.5])}, "a")
    assert line.is_still
    assert (line.times["a"].tolist(), line.times["b"].tolist()) == ([0, 0, 1, 1, 2, 3], [0, 2, 3])


def test_another_clock_is_aligned_by_arrival():
    line = timeline({"a": series(np.arange(30) / 10, 1000), "b": series(np.arange(30) / 10)}, "a")
    assert not line.is_still and line.shifts["b"] == pytest.approx(1000)
    assert line.times["b"] == pytest.approx(line.times["a"])


def test_spanning_finds_every_pair(rng):
    starts, times = rng.uniform(0, 10, 50), rng.uniform(-1, 11, 40)
    ends = starts + rng.uniform(0, 1, 50)
    expected = np.argwhere((starts <= times[:, None]) & (times[:, None] < ends))
    assert sorted(np.column_stack(spanning(starts, ends, times)).tolist()) == expected.tolist()


def test_a_slow_detector_is_not_taken_for_another_clock():
    views = 2.0 * np.arange(10)
    slow = timeline({"a": series(views), "b": series(views + 2, -1.98)}, "a")
    other = timeline({"a": series(views), "b": series(views, 4.02)}, "a")
    assert (slow.shifts["b"], other.shifts["b"]) == pytest.approx((0, -4.02))
    assert slow.times["b"].tolist() == other.times["b"].tolist() == list(range(10))


class Arctangent(Gauge):
    """Gauss-Newton overshoots this from afar, so that only a well damped step gains."""

    def linearize(self, state):
        offset, ones = state.scalars[OFFSET], np.ones((len(self.view), 1, 1))
        return Linearization(np.arctan(offset) * ones[:, 0], 0 * ones, {OFFSET: ones / (1 + offset**2)})


def from_afar():
    terms = [Gauge(np.zeros(24), False), Arctangent(np.zeros(24), False)]
    return terms, Unknowns([], {OFFSET: Prior(1e4)}), State({}, {OFFSET: 10.0, GAIN: 0.0}, np.zeros((24, 1)))


def test_rejected_steps_do_not_use_up_the_iterations():
    assert abs(minimise(*from_afar(), 1).state.scalars[OFFSET]) < 9


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    folds = np.arange(24) // 2
    assert estimate(*from_afar(), folds).has_converged(OFFSET)
    monkeypatch.setattr(least_squares, "_MOST_DAMPING", 1e-6)
    assert not estimate(*from_afar(), folds).has_converged(OFFSET)


def test_a_step_is_looked_for_only_where_both_sides_have_data(rng):
    truth = rng.normal(size=240)
    early, late = (Gauge(truth + rng.normal(0, NOISE, 240) + 0.5 * each, each) for each in (False, True))
    late.kept[:200] = False
    unknowns = Unknowns([], {OFFSET: Prior(10.0)})
    start = State({}, {OFFSET: 0.5, GAIN: 0.0}, truth[:, None])
    likelihood = Likelihood(minimise([early, late], unknowns, start), np.arange(240) // 20, 1.0)
    assert Uncertainty(likelihood, unknowns, np.zeros(1)).step(OFFSET, lambda *_: True) is None
