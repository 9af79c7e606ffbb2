"""A problem linearised at one state, with each view's own unknowns eliminated by the Schur complement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.problem import Linearization, State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array, norm, times, transposed

HUBER = 3.0  # sigmas, over a whole measurement; beyond it the cost grows only linearly
JITTER = 1e-14  # of a diagonal, which keeps a matrix positive
_RIDGE = 1e-4  # keeps a view solvable when all its measurements are rejected
_ROUNDING = 2e-15  # of what cancels in the Schur complement; adding it back keeps that positive


def whitener(term: Term, state: State) -> Array:
    """Matrices [n, d, d] that turn the term's residuals into sigmas."""
    covariance = np.tensordot(term.variances, term.noise_shapes(state), 1)
    return np.asarray(
        covariance**-0.5 if covariance.shape[-1] == 1 else np.linalg.inv(np.linalg.cholesky(covariance))
    )


@dataclass(frozen=True, eq=False)
class Block:
    """One term, whitened. The Jacobians wait until they are needed, which a last trial step's never are."""

    term: Term
    whitener: Array
    linear: Linearization
    unknowns: Unknowns
    residuals: Array
    sizes: Array
    weights: Array

    @cached_property
    def columns(self) -> Array:
        """Of the shared unknowns, those that the term depends on. The residuals count as a last one."""
        own = (self.unknowns.columns.get(key, ()) for key in self.linear.by_shared)
        return np.concatenate([*own, [self.unknowns.size]]).astype(int)

    @cached_property
    def rows(self) -> Array:
        """[n, d, column]: the derivatives by those, and then the residuals."""
        free = (each for key, each in self.linear.by_shared.items() if key in self.unknowns.columns)
        return self._whitened(np.concatenate([*free, self.linear.residuals[..., None]], 2))

    @cached_property
    def by_view(self) -> Array | None:
        """In the term's batches; None if the views' own unknowns do not enter it."""
        if not self.linear.by_view.any():
            return None
        return self.term.grouping.batched(self._whitened(self.linear.by_view))

    def _whitened(self, jacobian: Array) -> Array:
        return np.asarray(self.whitener * jacobian if jacobian.shape[1] == 1 else self.whitener @ jacobian)


@dataclass(frozen=True, eq=False)
class _Views:
    """Each view's own unknowns, given the shared ones. The last column is that of the residuals."""

    hessian: Array
    coupling: Array  # [view, own, column]
    covariance: Array
    follow: Array  # likewise: how they change with each shared unknown


class NormalEquations:
    def __init__(
        self, terms: Sequence[Term], unknowns: Unknowns, state: State, whiteners: Sequence[Array]
    ) -> None:
        self.unknowns, self.state = unknowns, state
        self.blocks = [self._block(*pair) for pair in zip(terms, whiteners, strict=True)]

    def at(self, state: State, reweigh: bool = True) -> "NormalEquations":
        """The same problem and noise, at another state."""
        terms, whiteners = zip(*((b.term, b.whitener) for b in self.blocks), strict=True)
        other = NormalEquations(terms, self.unknowns, state, whiteners)
        if not reweigh:
            pairs = zip(other.blocks, self.blocks, strict=True)
            other.blocks = [replace(new, weights=old.weights) for new, old in pairs]
        return other

    @cached_property
    def cost(self) -> float:
        total = self.unknowns.prior_precision @ self.unknowns.prior_residuals(self.state) ** 2
        for block in self.blocks:
            sizes = block.sizes[block.term.kept]
            total += np.sum(sizes**2 - np.maximum(sizes - HUBER, 0) ** 2)
        return float(total)

    @cached_property
    def _per_view(self) -> _Views:
        count, own = self.state.views.shape
        hessian, coupling = np.zeros((count, own, own)), np.zeros((count, own, self.unknowns.size + 1))
        for block in self.blocks:
            if block.by_view is None:
                continue
            grouping, views = block.term.grouping, block.term.grouping.views
            weights = np.broadcast_to(block.weights[:, None, None], (*block.residuals.shape, 1))
            weighted = transposed(block.by_view * grouping.batched(weights))
            products = np.concatenate([weighted @ block.by_view, weighted @ grouping.batched(block.rows)], 2)
            sums = np.add.reduceat(products, grouping.starts) if len(products) > len(views) else products
            hessian[views] += sums[..., :own]
            coupling[views[:, None], :, block.columns] += transposed(sums[..., own:])
        covariance = np.linalg.inv(hessian + _RIDGE * np.eye(own))
        return _Views(hessian, coupling, covariance, -covariance @ coupling)

    @property
    def view_covariance(self) -> Array:
        return self._per_view.covariance

    def residuals_after(self, shifts: Array) -> list[Array]:
        """Each term's, to first order, once the views have adapted to `shifts` [view, shared unknown]."""
        shifts = np.pad(shifts, ((0, 0), (0, 1)), constant_values=1)
        moves, result = self._per_view.follow @ shifts[..., None], []
        for block in self.blocks:
            grouping = block.term.grouping
            residuals = times(block.rows, shifts[:, block.columns][block.term.view])
            if block.by_view is not None:
                residuals += grouping.unbatched(block.by_view @ moves[grouping.view_of_batch])[..., 0]
            result.append(residuals)
        return result

    def absorbed(self) -> list[Array]:
        """For each term, [n, d, d]: what the unknowns take up of each residual's covariance."""
        shared, follow = np.pad(inverse(self.system[0]), (0, 1)), self._per_view.follow
        tied = (follow.reshape(-1, len(shared)) @ shared).reshape(follow.shape)
        of_views, result = self.view_covariance + tied @ transposed(follow), []
        for block in self.blocks:
            rows, grouping, columns = block.rows, block.term.grouping, block.columns
            spread = (rows.reshape(-1, len(columns)) @ shared[np.ix_(columns, columns)]).reshape(rows.shape)
            total: Array | float = 0.0
            if block.by_view is not None:
                both = np.concatenate([2 * tied[..., columns], of_views], 2)[grouping.view_of_batch]
                across, own = np.split(grouping.unbatched(block.by_view @ both), [len(columns)], 2)
                spread += across
                total = np.einsum("nik,njk->nij", own, grouping.unbatched(block.by_view))
            whole = total + np.einsum("nik,njk->nij", spread, rows)
            result.append((whole + transposed(whole)) / 2)
        return result

    def reduced(self, folds: Array | None = None) -> tuple[Array, Array]:
        """The data's Hessian and gradient in the shared unknowns, for each fold of the views.

        A term costs only its own columns, however many sensors there are. The views' part is written so
        that an error in how they `follow` enters only squared.
        """
        count, size = 1 if folds is None else int(folds.max()) + 1, self.unknowns.size + 1
        sums, views = np.zeros((count, size, size)), self._per_view
        for block in self.blocks:
            weighted, columns = block.rows * np.sqrt(block.weights)[:, None, None], block.columns
            for each, inside in zip(sums, _members(folds, block.term.view, count), strict=True):
                rows = weighted[inside].reshape(-1, len(columns))
                each[columns[:, None], columns] += rows.T @ rows
        pull = views.coupling + views.hessian @ views.follow / 2
        stiffness = np.einsum("vii->vi", views.hessian)
        for each, inside in zip(sums, _members(folds, slice(None), count), strict=True):
            follow = views.follow[inside].reshape(-1, size)
            half = follow.T @ pull[inside].reshape(-1, size)
            rounding = _ROUNDING * (np.diag(each) + stiffness[inside].ravel() @ follow**2)
            each += half + half.T + np.diag(rounding)
        return sums[:, :-1, :-1], sums[:, :-1, -1]

    @cached_property
    def system(self) -> tuple[Array, Array]:
        """The whole Hessian and gradient, priors included."""
        (hessian,), (gradient,) = self.reduced()
        precision = self.unknowns.prior_precision
        pull = precision * self.unknowns.prior_residuals(self.state)
        return hessian + np.diag(precision), gradient + pull

    def step(self, damping: float) -> State:
        hessian, gradient = self.system
        shared = -inverse(hessian + damping * np.diag(np.diag(hessian))) @ gradient
        views = self._per_view.follow @ np.append(shared, 1 / (1 + damping))
        return self.unknowns.moved(self.state, shared, views)

    def _block(self, term: Term, white: Array) -> Block:
        linear = term.linearized(self.state)
        residuals = times(white, linear.residuals)
        sizes = norm(residuals)
        weights = term.kept * HUBER / np.maximum(sizes, HUBER)
        return Block(term, white, linear, self.unknowns, residuals, sizes, weights)


def _members(folds: Array | None, view: Array | slice, count: int) -> Sequence[Array | slice]:
    if folds is None:
        return [slice(None)]
    own = folds[view]
    return [np.flatnonzero(own == fold) for fold in range(count)]


def inverse(hessian: Array) -> Array:
    """Of a positive definite matrix whose entries are in very different units."""
    scale = np.diag(hessian) ** -0.5
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(hessian * scales + JITTER * np.eye(len(scale))) * scales)
