"""What the factors share: the unknowns, and a term that is linear about the state it was matched at."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from extrinsic_calib.estimation.problem import Key, Linearization, State, Term
from extrinsic_calib.geometry.vectors import Array

# One sensor is fitted at a time, so its pose and its clock need no frame.
POSE, OFFSET = ("pose", ""), ("offset", "")
# A beam's width makes near things and bright things look larger, each by an angle.
SWELL = ("swell", "outline"), ("swell", "paint")
# The odometry's error for each metre travelled: of its six axes, and along the path.
DRIFT, SCALE_ERROR = tuple(("drift", axis) for axis in ("x", "y", "z", "rx", "ry", "rz")), ("drift", "along")
FEWEST_POINTS, _LEAST_SHARE = 40, 0.5  # on the surfaces, to confirm a pose
_SHARP = 0.08  # metres; a point with a larger sigma cannot confirm a pose
_INLIER = 2.5  # sigmas
_ROBUST_SCALE = 3  # sigmas


class Factor(Protocol):
    """A source of terms, whose correspondences depend on the state."""

    def terms(self, state: State, slack: float, by_errors: bool) -> list[Term]:
        """Finds correspondences anew, and gives their terms.

        `slack` is how far, in metres, the state may still misplace the scene. It widens gates and sigmas.
        The Jacobians by the errors of the lens and of the ranges are costly, and given only if `by_errors`.
        """
        ...


@dataclass(frozen=True)
class Agreement:
    """How well a sensor's points lie on the surfaces."""

    count: int = 0  # of the points whose sigma is small enough to tell
    share: float = 0.0  # of those that are inliers
    score: float = 0.0  # an inlier count that rewards varied normals, so a floor cannot outvote the walls

    @property
    def is_clear(self) -> bool:
        return self.count >= FEWEST_POINTS and self.share >= _LEAST_SHARE

    @classmethod
    def of(cls, residuals: Array, sigmas: Array, normals: Array) -> "Agreement":
        sharp = sigmas < _SHARP
        inliers = normals[sharp & (np.abs(residuals) < _INLIER * sigmas)]
        score = np.sqrt(np.linalg.eigvalsh(inliers.T @ inliers).clip(0)).sum() ** 2 / 3
        return cls(int(sharp.sum()), len(inliers) / max(int(sharp.sum()), 1), float(score))


@dataclass(frozen=True, eq=False)
class ResidualSites:
    """Where residuals arise: each one's keyframe, its point in the sensor's frame, and metres per unit."""

    keyframe: Array
    point: Array
    metres: Array | float


class MatchedTerm(Term):
    """Residuals [n] with fixed correspondences, linearised at the state `anchor`.

    The Jacobians are [n, 6] by the pose and [n] by the other unknowns. `jitter` is a sample of what the noise
    of the matched planes or lines adds to them.
    """

    def __init__(
        self,
        anchor: State,
        view: Array,
        residuals: Array,
        sigmas: Array,
        by_shared: Mapping[Key, Array],
        by_view: Array | None = None,
        jitter: Mapping[Key, Array] | None = None,
        sites: ResidualSites | None = None,
    ) -> None:
        super().__init__(view, [1.0], [1.0])
        self.residuals, self.sigmas, self.sites, self._anchor = residuals, sigmas, sites, anchor
        self.by_shared, self.jitter = _as_blocks(by_shared), _as_blocks(jitter or {})
        self._by_view = np.zeros((len(view), anchor.views.shape[1])) if by_view is None else by_view

    def linearize(self, state: State) -> Linearization:
        anchor = self._anchor
        residuals = self.residuals + np.einsum(
            "ni,ni->n", self._by_view, (state.views - anchor.views)[self.view]
        )
        for key, jacobian in self.by_shared.items():
            if key == POSE:
                residuals += jacobian[:, 0] @ anchor.poses[key].change_to(state.poses[key])
            else:
                residuals += jacobian[:, 0, 0] * (state.scalars[key] - anchor.scalars[key])
        return Linearization(residuals[:, None], self._by_view[:, None], self.by_shared)

    def moved_by(self, state: State) -> float:
        """How far the residuals are from where they were matched: a root mean square, in sigmas."""
        moves = (self.linearized(state).residuals[:, 0] - self.residuals) / self.sigmas
        return float(np.sqrt(np.mean(moves**2)))

    def noise_shapes(self, state: State) -> Array:
        return np.asarray(self.sigmas[None, :, None, None] ** 2)


def _as_blocks(jacobians: Mapping[Key, Array]) -> dict[Key, Array]:
    return {key: each.reshape(-1, 1, 6 if key == POSE else 1) for key, each in jacobians.items()}


def robust_sigmas(residuals: Array, sigmas: Array) -> Array:
    """Geman and McClure's weights for IRLS, as sigmas that grow with the residual."""
    return np.asarray(sigmas * (1 + (residuals / (_ROBUST_SCALE * sigmas)) ** 2))
