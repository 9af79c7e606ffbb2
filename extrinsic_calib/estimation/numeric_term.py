"""A term whose Jacobians are found by finite differences, which is cheap for a few hundred residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import fit
from extrinsic_calib.estimation.problem import Key, Linearization, State, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array

_STEP = 1e-6
_MOST_ROUNDS = 8
_SETTLED = 1e-3  # metres, radians or seconds; after a smaller step, the terms are linear enough


@dataclass(frozen=True, eq=False)
class Noise:
    """`shapes` [part, n, d, d], and for each part an initial sigma and a floor."""

    shapes: Array
    sigmas: Sequence[tuple[float, float]]

    def __add__(self, other: "Noise") -> "Noise":
        return Noise(np.concatenate([self.shapes, other.shapes]), [*self.sigmas, *other.sigmas])

    @classmethod
    def of(cls, count: int, *parts: tuple[Sequence[float] | Array, float, float]) -> "Noise":
        """Each part is alike for all residuals: its shape's diagonal, its initial sigma and its floor."""
        shapes = np.array([np.diag(np.asarray(diagonal, float)) for diagonal, *_ in parts])
        return cls(shapes[:, None].repeat(count, 1), [(first, floor) for _, first, floor in parts])


class NumericTerm(Term):
    """`residuals(state)`, as [n, d], made linear in the unknowns `keys` at the state `anchor`.

    They do not depend on the views' own unknowns, except through `by_view`.
    """

    def __init__(
        self,
        residuals: Callable[[State], Array],
        anchor: State,
        keys: Sequence[Key],
        view: Array,
        noise: Noise,
        by_view: Array | None = None,
    ) -> None:
        variances, floors = np.square(noise.sigmas).T
        super().__init__(view, variances, floors)
        self._anchor, self._shapes, self._residuals = anchor, noise.shapes, residuals(anchor)
        self._by_view = (
            np.zeros((*self._residuals.shape, anchor.views.shape[1])) if by_view is None else by_view
        )
        self._by_shared = {
            key: np.stack([(residuals(each) - self._residuals) / _STEP for each in _nudged(anchor, key)], -1)
            for key in keys
        }

    def linearize(self, state: State) -> Linearization:
        residuals = self._residuals + np.einsum("ndk,nk->nd", self._by_view, state.views[self.view])
        for key, jacobian in self._by_shared.items():
            if key in state.poses:
                residuals += jacobian @ self._anchor.poses[key].change_to(state.poses[key])
            else:
                residuals += jacobian[..., 0] * (state.scalars[key] - self._anchor.scalars[key])
        return Linearization(residuals, self._by_view, self._by_shared)

    def noise_shapes(self, state: State) -> Array:
        return self._shapes


def _nudged(state: State, key: Key) -> list[State]:
    if key in state.poses:
        poses = (state.poses[key].moved(_STEP * axis) for axis in np.eye(6))
        return [replace(state, poses={**state.poses, key: each}) for each in poses]
    return [replace(state, scalars={**state.scalars, key: state.scalars[key] + _STEP})]


def settled(terms_at: Callable[[State], list[Term]], unknowns: Unknowns, state: State) -> State:
    """Makes the terms linear and fits them, in turn."""
    for _ in range(_MOST_ROUNDS):
        before, state = state, fit(terms_at(state), unknowns, state).state
        if np.abs(unknowns.change(before, state)).max() < _SETTLED:
            break
    return state


def estimated(
    terms_at: Callable[[State], list[Term]], unknowns: Unknowns, state: State, excess: float
) -> tuple[list[Term], Estimate]:
    """Each view is a fold."""
    terms = terms_at(state := settled(terms_at, unknowns, state))
    return terms, estimate(terms, unknowns, state, np.arange(len(state.views)), excess=excess)
