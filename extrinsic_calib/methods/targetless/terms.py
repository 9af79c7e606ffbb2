"""How the factors state their evidence: as residuals that are linear near the state they were matched at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from extrinsic_calib.estimation.problem import Key, Linearization, State, Term
from extrinsic_calib.geometry.vectors import Array

# One sensor is fitted at a time, so its unknowns need no frame.
POSE, OFFSET, FOCAL, BIAS = ("pose", ""), ("offset", ""), ("focal_error", ""), ("range_bias", "")
SWELL = ("swell", "outline"), ("swell", "paint")  # a beam's width makes near and bright things look larger
DRIFT, STRETCH = tuple(("drift", axis) for axis in "xyz"), ("drift", "along")  # of the odometry, per metre
FEWEST_POINTS, _LEAST_SHARE = 40, 0.5  # on the surfaces, to bear a pose out
_SHARP = 0.08  # metres


class Factor(Protocol):
    def terms(self, state: State, slack: float) -> list[Term]:
        """Matches anew. `slack` is how far, in metres, the state may still put the scene from its place."""
        ...


@dataclass(frozen=True)
class Agreement:
    """How well a sensor's points lie on the surfaces."""

    count: int = 0  # of the points that are sharp enough to tell
    share: float = 0.0  # of those that do
    score: float = 0.0  # as a count of those, in which a big floor does not outvote the walls

    @property
    def is_clear(self) -> bool:
        return self.count >= FEWEST_POINTS and self.share >= _LEAST_SHARE

    @classmethod
    def of(cls, residuals: Array, sigmas: Array, normals: Array) -> "Agreement":
        sharp = sigmas < _SHARP
        lying = normals[sharp & (np.abs(residuals) < 2.5 * sigmas)]
        score = np.sqrt(np.linalg.eigvalsh(lying.T @ lying).clip(0)).sum() ** 2 / 3
        return cls(int(sharp.sum()), len(lying) / max(int(sharp.sum()), 1), float(score))


@dataclass(frozen=True, eq=False)
class ResidualSites:
    """Where residuals arise: each one's key frame, its point in the sensor's frame, and metres per unit."""

    frame: Array
    point: Array
    metres: Array | float


class Matched(Term):
    """Residuals [n] of one sigma `sigmas`, with derivatives [n, 6] by the pose and [n] by the others.

    `jitter` is what the noise of the matched planes or lines adds to the derivatives by the pose.
    """

    def __init__(
        self,
        anchor: State,
        view: Array,
        residuals: Array,
        sigmas: Array,
        by_shared: Mapping[Key, Array],
        by_view: Array | None = None,
        jitter: Array | None = None,
        spots: ResidualSites | None = None,
    ) -> None:
        super().__init__(view, [1.0], [1.0])
        self.residuals, self.sigmas, self.spots, self._anchor = residuals, sigmas, spots, anchor
        self.by_shared = {
            key: each.reshape(len(view), 1, 6 if key == POSE else 1) for key, each in by_shared.items()
        }
        self._by_view = np.zeros((len(view), anchor.views.shape[1])) if by_view is None else by_view
        self.jitter = {} if jitter is None else {POSE: jitter[:, None]}

    def linearize(self, state: State) -> Linearization:
        anchor = self._anchor
        residuals = self.residuals + np.einsum(
            "ni,ni->n", self._by_view, (state.views - anchor.views)[self.view]
        )
        for key, slopes in self.by_shared.items():
            if key == POSE:
                residuals += slopes[:, 0] @ anchor.poses[key].change_to(state.poses[key])
            else:
                residuals += slopes[:, 0, 0] * (state.scalars[key] - anchor.scalars[key])
        return Linearization(residuals[:, None], self._by_view[:, None], self.by_shared)

    def noise_shapes(self, state: State) -> Array:
        return np.asarray(self.sigmas[None, :, None, None] ** 2)


def robust_sigmas(residuals: Array, sigmas: Array) -> Array:
    """Sigmas that grow with a residual beyond three, so that a wrong match loses its pull (Geman-McClure)."""
    return np.asarray(sigmas * (1 + (residuals / (3 * sigmas)) ** 2))
