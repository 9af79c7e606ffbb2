"""A problem linearised at one state, with each view's own unknowns eliminated by the Schur complement."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.problem import Linearization, State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array, norm, times, transposed

HUBER = 3.0  # sigmas, over a whole measurement; beyond it the cost grows only linearly
_RIDGE = 1e-4  # keeps a view solvable when all its measurements are rejected
_MOST_REMEMBERED = 4_000_000  # numbers in projected Jacobians; a large rig works them out anew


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
        """Of the shared unknowns, those that `by_shared` holds."""
        own = (self.unknowns.columns.get(key, ()) for key in self.linear.by_shared)
        return np.concatenate([np.zeros(0), *own]).astype(int)

    @cached_property
    def by_shared(self) -> Array:
        free = (each for key, each in self.linear.by_shared.items() if key in self.unknowns.columns)
        return self._whitened(np.concatenate([self.linear.by_view[..., :0], *free], 2))

    @cached_property
    def by_view(self) -> Array | None:
        """In the term's batches; None if the views' own unknowns do not enter it."""
        if not self.linear.by_view.any():
            return None
        return self.term.grouping.batched(self._whitened(self.linear.by_view))

    def _whitened(self, jacobian: Array) -> Array:
        return np.asarray(self.whitener * jacobian if jacobian.shape[1] == 1 else self.whitener @ jacobian)


class NormalEquations:
    def __init__(
        self, terms: Sequence[Term], unknowns: Unknowns, state: State, whiteners: Sequence[Array]
    ) -> None:
        self.unknowns, self.state = unknowns, state
        self.blocks = [self._block(*pair) for pair in zip(terms, whiteners, strict=True)]
        self._projected: dict[Block, tuple[Array, Array]] = {}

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
            if block.by_view is None:
                continue
            grouping, views = block.term.grouping, block.term.grouping.views
            rest = np.concatenate([block.residuals[..., None], block.by_shared], 2)
            weights = np.broadcast_to(block.weights[:, None, None], (*block.residuals.shape, 1))
            weighted = transposed(block.by_view * grouping.batched(weights))
            products = np.concatenate([weighted @ block.by_view, weighted @ grouping.batched(rest)], 2)
            sums = np.add.reduceat(products, grouping.starts) if len(products) > len(views) else products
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
        if known := self._projected.get(block):
            return known
        residuals, grouping = block.residuals, block.term.grouping
        if block.by_view is None:
            derivatives = np.zeros((*residuals.shape, self.unknowns.size))
        else:
            _, settle, follow = self._per_view
            derivatives = grouping.unbatched(block.by_view @ follow[grouping.view_of_batch])
            residuals = (
                residuals
                + grouping.unbatched(block.by_view @ settle[grouping.view_of_batch, :, None])[..., 0]
            )
        derivatives[..., block.columns] += block.by_shared
        if derivatives.size * len(self.blocks) < _MOST_REMEMBERED:
            self._projected[block] = residuals, derivatives
        return residuals, derivatives

    def absorbed(self, block: Block, shared: Array) -> Array:
        """[n, d, d]: what the unknowns take up of each residual's covariance. `shared` is theirs."""
        derivatives, grouping = self.projected(block)[1], block.term.grouping
        pairs = [((derivatives.reshape(-1, len(shared)) @ shared).reshape(derivatives.shape), derivatives)]
        if block.by_view is not None:
            spread = block.by_view @ self.view_covariance[grouping.view_of_batch]
            pairs.append((grouping.unbatched(spread), grouping.unbatched(block.by_view)))
        return np.asarray(sum(np.einsum("nik,njk->nij", a, b) for a, b in pairs))

    def reduced(self, folds: Array | None = None) -> tuple[Array, Array]:
        """The data's Hessian and gradient in the shared unknowns, for each fold of the views."""
        folds = np.zeros(len(self.state.views), int) if folds is None else folds
        count, size = int(folds.max()) + 1, self.unknowns.size
        hessians, gradients = np.zeros((count, size, size)), np.zeros((count, size))
        # Summing squares of projected rows cannot cancel, as the textbook complement does.
        for block in self.blocks:
            is_own = block.by_view is None
            residuals, derivatives = (block.residuals, block.by_shared) if is_own else self.projected(block)
            columns = block.columns if is_own else np.arange(size)
            root = np.sqrt(block.weights)[:, None]
            residuals, derivatives = residuals * root, derivatives * root[..., None]
            fold_of = folds[block.term.view]
            for fold in range(count):
                inside = np.flatnonzero(fold_of == fold) if count > 1 else slice(None)
                values = residuals[inside].ravel()
                rows = derivatives[inside].reshape(len(values), len(columns))
                hessians[fold][columns[:, None], columns] += rows.T @ rows
                gradients[fold, columns] += values @ rows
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
        residuals = times(white, linear.residuals)
        sizes = norm(residuals)
        weights = term.kept * HUBER / np.maximum(sizes, HUBER)
        return Block(term, white, linear, self.unknowns, residuals, sizes, weights)


def inverse(hessian: Array) -> Array:
    """Of a positive definite matrix whose entries are in very different units."""
    scale = np.diag(hessian) ** -0.5
    scales = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(hessian * scales + 1e-14 * np.eye(len(scale))) * scales)
