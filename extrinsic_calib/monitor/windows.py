"""What each window, about a second of driving, says of a camera's pose; and change tests on many windows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA
from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.optimiser import INITIAL_POSE_SIGMAS
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE

SIGNIFICANT = 25.0  # chi squared, after the limits are allowed for
CLOCK, READOUT, SIZE = (
    6,
    7,
    8,
)  # a window's unknowns are the pose's six axes, the clock offset and the readout
_READOUT_SIGMA = 0.05  # seconds
_PRIOR_INFORMATION = np.diag(np.append(INITIAL_POSE_SIGMAS, [3 * OFFSET_SIGMA, _READOUT_SIGMA]) ** -2.0)
_LEAST_VARIANCE_FACTOR = 2.0  # times the variance that one fit claims
_POOLS = (3, 6, 12, 30)  # windows that are pooled; a knock shows in the short pools and a creep in the long
_BEFORE = 5  # windows, at least, that a sudden change is measured against


@dataclass(frozen=True, eq=False)
class Window:
    """A quadratic cost in the pose, the clock offset and the readout, about their values here."""

    start: int  # the stamp of its first image
    pose: Pose
    timing: Array  # the clock offset and the readout
    information: Array  # [SIZE, SIZE]; a readout that is held has none
    gradient: Array

    @classmethod
    def of(cls, start: int, equations: NormalEquations, readout: Key) -> "Window":
        """Marginalises all the other unknowns, by the Schur complement."""
        unknowns, ((hessian,), (gradient,)) = equations.unknowns, equations.reduced()
        own = unknowns.columns_of(key for key in (POSE, OFFSET, readout) if key in unknowns.columns)
        rest, (whole, whole_gradient) = np.setdiff1d(np.arange(unknowns.size), own), equations.system
        regression = hessian[np.ix_(own, rest)] @ inverse(whole[np.ix_(rest, rest)])
        information = hessian[np.ix_(own, own)] - regression @ hessian[np.ix_(rest, own)]
        state, held = equations.state, (0, SIZE - len(own))
        return cls(
            start,
            state.poses[POSE],
            np.array([state.scalars[OFFSET], state.scalars[readout]]),
            np.pad(information, held),
            np.pad(gradient[own] - regression @ whole_gradient[rest], held),
        )

    def information_vector(self, pose: Pose) -> Array:
        """Its information matrix times its estimate, which is taken as a change of `pose` and the timing."""
        return np.asarray(
            self.information @ np.append(pose.change_to(self.pose), self.timing) - self.gradient
        )


@dataclass(frozen=True, eq=False)
class PooledEstimate:
    """A change of pose, a clock offset and a readout, with their covariance."""

    values: Array
    covariance: Array

    def prior(self, index: int, least: float = 0.0) -> Prior:
        """What it says of the `CLOCK` or the `READOUT`, with a sigma of at least `least`."""
        return Prior(max(float(np.sqrt(self.covariance[index, index])), least), float(self.values[index]))


class WindowSeries:
    """Some windows in order of time, compared with one pose."""

    def __init__(self, windows: Sequence[Window], pose: Pose) -> None:
        self._informations = np.array([each.information for each in windows])
        self._information_vectors = np.array([each.information_vector(pose) for each in windows])
        self.all = np.arange(len(windows))
        # Consecutive windows should agree. Their median chi squared is a variance factor, which covers
        # the noise that no single fit can see.
        self._variance_factor = 1.0
        disagreements = [self._disagreement(index) for index in self.all[1:][-_POOLS[-1] :]]
        self._variance_factor = max(
            float(np.median(disagreements)) if disagreements else 0.0, _LEAST_VARIANCE_FACTOR
        )

    def pooled(self, which: Array) -> PooledEstimate:
        """The estimate from some of the windows, by summing them in information form."""
        covariance = inverse(self._informations[which].sum(0) / self._variance_factor + _PRIOR_INFORMATION)
        return PooledEstimate(
            covariance @ self._information_vectors[which].sum(0) / self._variance_factor, covariance
        )

    def chi_squared(self, index: int) -> float:
        """How much worse one window fits this pose than its own, with the timing marginalised."""
        pooled = self.pooled(self.all[index, None])
        return float(pooled.values[:6] @ np.linalg.solve(pooled.covariance[:6, :6], pooled.values[:6]))

    def have_moved(self, limits: Array, knock_limits: Array) -> bool:
        """Whether the latest are beyond the limits from the pose, or the knock limits from the earlier.

        It must be so whichever window is held out, so that no one piece of road raises an alarm.
        """
        for size in (each for each in _POOLS if each <= len(self.all)):
            latest, earlier = self.all[-size:], self.all[:-size]
            before = self.pooled(earlier) if len(earlier) >= _BEFORE else None
            for held_out in range(size):
                now = self.pooled(np.delete(latest, held_out))
                excess = chi_squared_beyond(now.values[:6], now.covariance[:6, :6], limits)
                if before is not None:
                    step, spread = now.values - before.values, now.covariance + before.covariance
                    excess = max(excess, chi_squared_beyond(step[:6], spread[:6, :6], knock_limits))
                if excess < SIGNIFICANT:
                    break
            else:
                return True
        return False

    def _disagreement(self, index: int) -> float:
        """Chi squared between a window and the one before, per degree of freedom that they measure."""
        first, second = (self.pooled(self.all[each, None]) for each in (index - 1, index))
        step, spread = second.values - first.values, first.covariance + second.covariance
        freedom = SIZE - np.trace(spread @ _PRIOR_INFORMATION) / 2
        return float(step @ inverse(spread) @ step / max(freedom, 1))


def chi_squared_beyond(change: Array, covariance: Array, limits: Array) -> float:
    """The chi squared from a change to the nearest one within the limits, which are taken as an ellipsoid.

    The nearest is found by scanning the Lagrange multiplier of that constraint.
    """
    variances, axes = np.linalg.eigh(covariance / np.outer(limits, limits))
    parts = axes.T @ (change / limits)
    nearest = parts / (1 + np.append(0, np.geomspace(1e-3, 1e9, 500))[:, None] * variances)
    first = int(np.argmax((nearest**2).sum(1) <= 1))
    return float(((parts - nearest[first]) ** 2 / variances).sum())
