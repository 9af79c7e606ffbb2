"""A problem linearised at one state, with each view's own unknowns eliminated by the Schur complement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.problem import State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array, norm, times, transposed

HUBER = 3.0  # sigmas, over a whole measurement; beyond it the cost grows only linearly
_RIDGE = 1e-4  # keeps a view solvable when all its measurements are rejected


def whitener(term: Term, state: State) -> Array:
    """Matrices [n, d, d] that turn the term's residuals into sigmas."""
    covariance = np.tensordot(term.variances, term.noise_shapes(state), 1)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)))


@dataclass(frozen=True, eq=False)
class Block:
    """One term, whitened. `by_shared` holds only `columns` of the shared unknowns."""

    term: Term
    whitener: Array
    residuals: Array
    by_view: Array
    by_shared: Array
    columns: Array
    sizes: Array
    weights: Array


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
    def _per_view(self) -> tuple[Array, Array, Array]:
        """Each view's covariance given the rest, and how it follows the residuals and the rest."""
        count, own = self.state.views.shape
        hessian = np.tile(_RIDGE * np.eye(own), (count, 1, 1))
        gradient, coupling = np.zeros((count, own)), np.zeros((count, own, self.unknowns.size))
        for block in self.blocks:
            joined = np.concatenate([block.by_view, block.residuals[..., None], block.by_shared], 2)
            products = transposed(block.by_view * block.weights[:, None, None]) @ joined
            order, starts, views = block.term.grouping
            sums = np.add.reduceat(products[order], starts)
            hessian[views] += sums[..., :own]
            gradient[views] += sums[..., own]
            coupling[views[:, None], :, block.columns] += transposed(sums[..., own + 1 :])
        covariance = np.linalg.inv(hessian)
        return covariance, -times(covariance, gradient), -covariance @ coupling

    @property
    def view_covariance(self) -> Array:
        return self._per_view[0]

    def projected(self, block: Block) -> tuple[Array, Array]:
        """Residuals, and derivatives by every shared unknown, once the views have adapted."""
        _, settle, follow = self._per_view
        view = block.term.view
        derivatives = block.by_view @ follow[view]
        derivatives[..., block.columns] += block.by_shared
        return block.residuals + times(block.by_view, settle[view]), derivatives

    def reduced(self, folds: Array | None = None) -> tuple[Array, Array]:
        """The data's Hessian and gradient in the shared unknowns, for each fold of the views."""
        folds = np.zeros(len(self.state.views), int) if folds is None else folds
        count, size = int(folds.max()) + 1, self.unknowns.size
        hessians, gradients = np.zeros((count, size, size)), np.zeros((count, size))
        # Summing squares of projected rows cannot cancel, as the textbook complement does.
        for block in self.blocks:
            residuals, derivatives = self.projected(block)
            root = np.sqrt(block.weights)[:, None]
            residuals, derivatives = residuals * root, derivatives * root[..., None]
            for fold in range(count):
                inside = folds[block.term.view] == fold if count > 1 else slice(None)
                rows = derivatives[inside].reshape(-1, size)
                hessians[fold] += rows.T @ rows
                gradients[fold] += rows.T @ residuals[inside].ravel()
        return hessians, gradients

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
        _, settle, follow = self._per_view
        return self.unknowns.moved(self.state, shared, settle / (1 + damping) + follow @ shared)

    def _block(self, term: Term, white: Array) -> Block:
        linear = term.linearized(self.state)
        free = [key for key in linear.by_shared if key in self.unknowns.columns]
        derivatives = [linear.by_view[..., :0], *(linear.by_shared[key] for key in free)]
        columns = np.concatenate([np.zeros(0, int), *(self.unknowns.columns[key] for key in free)])
        shared = white @ np.concatenate(derivatives, 2)
        residuals = times(white, linear.residuals)
        sizes = norm(residuals)
        weights = term.kept * HUBER / np.maximum(sizes, HUBER)
        return Block(term, white, residuals, white @ linear.by_view, shared, columns, sizes, weights)


def inverse(hessian: Array) -> Array:
    """Of a positive definite matrix whose entries are in very different units."""
    scale = np.diag(hessian) ** -0.5
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(hessian * scales + 1e-14 * np.eye(len(scale))) * scales)
