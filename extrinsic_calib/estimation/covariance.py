"""A covariance that stays true when the inverse Hessian does not. docs/results.md gives the reasons.

The inverse Hessian assumes independent noise and exact Jacobians. Correlated noise is met by a
cluster-robust (sandwich) covariance over folds of the views, and noisy Jacobians by taking off the
spurious information that they bring (errors in variables).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.least_squares import freedoms
from extrinsic_calib.estimation.normal_equations import JITTER, NormalEquations, inverse
from extrinsic_calib.estimation.problem import Key, Unknowns
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.vectors import Array, times

# A slowly varying error looks like a change of pose, so the fit absorbs most of it and the folds show only
# the rest. The variance ratio beyond what chance gives is therefore counted this many times more;
# benchmarks/error_bars.py checks the figure.
_ABSORBED, _BY_CHANCE = 5.0, 1.4
_FEW_FREEDOMS = 8.0  # with this many degrees of freedom, the estimated noise variance is doubled
_LEAST_UNLEVERAGED = 0.02  # keeps CR2's correction finite for a fold that alone fixes some direction
_POSE_SHARE = 1e-3  # of an unobservable direction, beyond which it counts as one of the poses
_REGULAR = 1e-3  # of the priors, which keeps the information invertible
_LEAST_SIDE = 0.02  # of the information on an unknown, that each side of a step must hold
_NOISE_DRAWS = 3
_FEWEST_FOLDS = 2  # on each side of a step
_NOISE_MARGIN = 3.0  # information counts only beyond this many times what noise alone would give


class Likelihood:
    """What the data alone says about the shared unknowns, to second order about one state.

    `information` and `gradient` are less their spurious part, and are divided by `inflation`, which is how
    much the noise's correlation overstates them. `folds` puts each view in a group; errors may be
    correlated within a group. `excess` is a further factor, for errors that all the folds share.
    """

    def __init__(
        self, equations: NormalEquations, folds: Array, excess: float = 1.0, like: "Likelihood | None" = None
    ) -> None:
        """`like` is of the same data at a nearby state, which saves some of the work."""
        self.equations, self.folds, self.excess = equations, folds, excess
        self.hessians, gradients = equations.reduced(folds)
        data, prior = self.hessians.sum(0), equations.unknowns.prior_precision
        # The folds are compared at the data's own optimum. One with no data on an unknown stays silent on it.
        regular, gradient = data + _REGULAR * np.diag(prior), gradients.sum(0)
        self.gradients = gradients - self.hessians @ (inverse(regular) @ gradient)
        self._spurious: Array = like._spurious if like else _spurious_information(equations, data)
        self.inflation: float = like.inflation if like else excess * self._inflation(data + np.diag(prior))
        root, unroot, axes, real = _real_shares(regular, self._spurious)
        kept = root @ axes * real @ axes.T @ unroot
        factor = root @ axes * np.sqrt(real / self.inflation)
        self.information: Array = factor @ factor.T
        self.gradient: Array = kept @ gradient / self.inflation
        self.unobservable: Array = axes.T[real == 0] @ unroot  # directions, as rows
        # Among many weakly observable errors, a direction of the poses alone can get lost.
        if count := 6 * len(equations.unknowns.poses):
            _, unroot, axes, real = _real_shares(regular[:count, :count], self._spurious[:count, :count])
            of_poses = np.pad(axes.T[real == 0] @ unroot, ((0, 0), (0, len(prior) - count)))
            self.unobservable = np.concatenate([self.unobservable, of_poses])

    def _inflation(self, whole: Array) -> float:
        correlation = _between_folds(self.hessians, self.gradients, whole)[1]
        spare = sum(
            float(np.einsum("nii->", freedom[block.term.kept]))
            for block, freedom in zip(self.equations.blocks, freedoms(self.equations), strict=True)
        )
        few = 1 + _FEW_FREEDOMS / max(spare, 1.0)  # noise estimated from few residuals is itself uncertain
        return few * (max(correlation, 1.0) + _ABSORBED * max(correlation - _BY_CHANCE, 0.0))


class Uncertainty:
    """The posterior covariance under the priors of `unknowns`, and the checks that hold folds out."""

    def __init__(self, likelihood: Likelihood, unknowns: Unknowns, bias: Array) -> None:
        """`bias` is how far the estimate is from the posterior mean under these priors."""
        self._equations, self._folds = likelihood.equations, likelihood.folds
        self._hessians, self._gradients = likelihood.hessians, likelihood.gradients
        self._prior = np.diag(unknowns.prior_precision)
        whole = self._hessians.sum(0) + likelihood.inflation * self._prior
        self._scatter = likelihood.excess * _between_folds(self._hessians, self._gradients, whole)[0]
        self._model = inverse(likelihood.information + self._prior) + np.outer(bias, bias)
        self._model += self._unobservable_covariance(likelihood.unobservable)

    def of(self, keys: Iterable[Key]) -> Array:
        """The model's covariance, widened in each direction where the folds scatter more."""
        columns = self._equations.unknowns.columns_of(keys)
        part = np.ix_(columns, columns)
        root, unroot = _roots(self._model[part])
        ratios, axes = np.linalg.eigh(unroot @ self._scatter[part] @ unroot.T)
        factor = root @ axes * np.sqrt(np.maximum(ratios, 1.0))
        return np.asarray(factor @ factor.T)

    def held_out_residuals(self) -> list[Array]:
        """Each term's residuals, in natural units, with their fold held out (one Newton step)."""
        whole = self._hessians.sum(0) + self._prior
        pairs = zip(self._hessians, self._gradients, strict=True)
        shifts = np.array([inverse(whole - hessian) @ gradient for hessian, gradient in pairs])
        moved = zip(self._equations.blocks, self._equations.residuals_after(shifts[self._folds]), strict=True)
        return [np.linalg.solve(block.whitener, each[..., None])[..., 0] for block, each in moved]

    def held_out_gain(self, column: int, moves: Mapping[int, float]) -> float:
        """How much worse held-out folds are predicted if one more unknown is moved and held there.

        `moves` has its column, and those that are held already.
        """
        whole, gain = self._hessians.sum(0) + self._prior, 0.0
        for hessian, gradient in zip(self._hessians, self._gradients, strict=True):
            covariance = inverse(whole - hessian)
            for sign, held in ((1, list(moves)), (-1, [each for each in moves if each != column])):
                shift = covariance @ gradient
                short = np.array([moves[each] for each in held]) - shift[held]
                shift += covariance[:, held] @ np.linalg.solve(covariance[np.ix_(held, held)], short)
                gain += sign * float(shift @ (hessian @ shift + 2 * gradient))
        return gain

    def step(self, key: Key, matters: Callable[[Array, Array], bool]) -> Array | None:
        """The likeliest sudden change of an unknown between two folds, if it `matters` at its covariance.

        The change is one more unknown, which only the later folds have.
        """
        own, best = self._equations.unknowns.columns[key], None
        totals = np.cumsum(self._hessians[:, own, own], 0)
        earlier = (totals / np.maximum(totals[-1], 1e-30)).mean(1)  # the share up to each fold
        pull = self._unroot @ self._gradients.sum(0)
        for first in range(_FEWEST_FOLDS, len(earlier) - _FEWEST_FOLDS + 1):
            if _LEAST_SIDE < earlier[first - 1] < 1 - _LEAST_SIDE:
                later = self._hessians[first:, own].sum(0)
                tied, direct = later @ self._unroot.T, later[:, own] + self._prior[np.ix_(own, own)]
                covariance = np.linalg.inv(direct - tied @ tied.T + JITTER * np.diag(np.diag(direct)))
                gradient = self._gradients[first:, own].sum(0) - tied @ pull
                gain = gradient @ covariance @ gradient
                if best is None or gain > best[0]:
                    best = gain, first, -covariance @ gradient, covariance
        if best is None or not matters(*best[2:]):  # correlated noise would only make it matter less
            return None
        _, first, change, covariance = best
        return change if matters(change, covariance * max(self._correlation_after(own, first), 1.0)) else None

    @cached_property
    def _unroot(self) -> Array:
        whole = self._hessians.sum(0) + self._prior
        return _roots(whole + JITTER * np.diag(np.diag(whole)))[1]

    def _correlation_after(self, own: Array, first: int) -> float:
        """The folds' variance ratio that is left once these columns may step at the fold `first`."""
        size = len(self._prior)
        columns = np.append(np.arange(size), own)
        hessians, gradients = self._hessians[:, columns][..., columns], self._gradients[:, columns]
        hessians[:first, size:] = hessians[:first, :, size:] = gradients[:first, size:] = 0
        whole = hessians.sum(0) + np.diag(np.diag(self._prior)[columns])
        return _between_folds(hessians, gradients - hessians @ (inverse(whole) @ gradients.sum(0)), whole)[1]

    def _unobservable_covariance(self, unobservable: Array) -> Array:
        """The pose prior's covariance along the unobservable directions.

        Noise in the Jacobians correlates such a direction with the sensors' biases, and the biases' priors
        would then seem to bound it.
        """
        precision = np.diag(self._prior)
        of_poses = unobservable * (np.arange(len(precision)) < 6 * len(self._equations.unknowns.poses))
        sizes = of_poses**2 @ precision
        turns = sizes > _POSE_SHARE * (
            unobservable**2 @ precision
        )  # the others are, say, the clock of a still scene
        spans = of_poses[turns] / np.sqrt(3 * sizes[turns, None])
        return np.asarray(spans.T @ spans)


def _real_shares(information: Array, spurious: Array) -> tuple[Array, Array, Array, Array]:
    """The information's `_roots`, the principal axes of its spurious part, and the real share along each."""
    root, unroot = _roots(information)
    shares, axes = np.linalg.eigh(unroot @ spurious @ unroot.T)
    return root, unroot, axes, np.clip(1 - _NOISE_MARGIN * shares, 0, 1)


def _spurious_information(equations: NormalEquations, data: Array) -> Array:
    """The information that comes from noise in the Jacobians alone, found as in simulation extrapolation.

    A target that moved along one line seems to stray from it by its own noise. Adding that noise once
    more shows how much.
    """
    views, rng, spurious = equations.state.views, np.random.default_rng(0), np.zeros_like(data)
    variances, axes = np.linalg.eigh(equations.view_covariance)
    spread = axes * np.sqrt(np.clip(variances, 0, 1))[:, None, :]
    for block in equations.blocks:
        if keys := [key for key in block.term.jitter if key in equations.unknowns.columns]:
            jitter = np.concatenate([block.term.jitter[key] for key in keys], 2)
            rows = (block.whitener @ jitter * np.sqrt(block.weights)[:, None, None]).reshape(
                -1, jitter.shape[2]
            )
            spurious[np.ix_(*[equations.unknowns.columns_of(keys)] * 2)] += rows.T @ rows
    if spurious.any():  # the terms have said it themselves
        return spurious
    for _ in range(_NOISE_DRAWS):
        noise = times(spread, rng.standard_normal(views.shape))
        for sign in (1, -1):
            shaken = equations.at(replace(equations.state, views=views + sign * noise), False)
            spurious += (shaken.reduced()[0][0] - data) / (2 * _NOISE_DRAWS)
    return spurious


def _between_folds(hessians: Array, gradients: Array, whole: Array) -> tuple[Array, float]:
    """The cluster-robust covariance, and its mean ratio to the inverse Hessian.

    It is Bell and McCaffrey's CR2, which scales each fold's gradient for the fold's own leverage.
    """
    _, unroot = _roots(whole)
    influences, expected = [], 0.0
    leverages = side_by_side(lambda hessian: np.linalg.eigh(unroot @ hessian @ unroot.T), hessians)
    for (leverage, axes), gradient in zip(leverages, gradients, strict=True):
        influences.append(
            axes @ (axes.T @ (unroot @ gradient) / np.sqrt(np.maximum(1 - leverage, _LEAST_UNLEVERAGED)))
        )
        expected += leverage.sum()
    shifts = np.array(influences) @ unroot
    return shifts.T @ shifts, float(np.sum(np.square(influences)) / max(expected, 1e-9))


def _roots(matrix: Array) -> tuple[Array, Array]:
    """L and its inverse, for L L' = matrix."""
    scale = np.sqrt(np.diag(matrix))
    values, axes = np.linalg.eigh(matrix / np.outer(scale, scale))
    lengths = np.sqrt(np.maximum(values, 1e-15))
    return scale[:, None] * axes * lengths, (axes / lengths).T / scale


def folds_along(path: Array, count: int = 12) -> Array:
    """Groups views, given in order, into folds of equal path length. A rest stays in one fold."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    steps = np.minimum(steps, max(steps.sum() / count, 1e-9))  # a jump must not use up the folds
    travelled = np.append(0.0, np.cumsum(steps))
    folds = np.round(travelled / max(travelled[-1], 1e-9) * (count - 1))
    return np.unique(folds, return_inverse=True)[1]
