"""What each second of driving says about a camera's pose, and the tests on many such seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA
from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import Prior
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.optimiser import ROUGH
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE

BEYOND_CHANCE = 25.0  # chi squared, after the limits are allowed for
_VAGUE = np.diag(np.append(ROUGH, 3 * OFFSET_SIGMA) ** -2.0)
_LEAST_SCATTER = 2.0  # times the variance that one fit claims
_WINDOWS = (3, 6, 12, 30)  # windows; a knock shows in the short ones and a creep in the long
_BEFORE = 5  # windows, at least, that a sudden change is measured against


@dataclass(frozen=True, eq=False)
class Window:
    """A quadratic cost in the pose and the clock offset, about their values here."""

    start: int  # the stamp of its first image
    pose: Pose
    offset: float
    information: Array  # [7, 7]
    gradient: Array

    @classmethod
    def of(cls, start: int, equations: NormalEquations) -> "Window":
        unknowns, ((hessian,), (gradient,)) = equations.unknowns, equations.reduced()
        own = np.append(unknowns.columns[POSE], unknowns.columns[OFFSET])
        rest, (whole, pull) = np.setdiff1d(np.arange(unknowns.size), own), equations.system
        follow = hessian[np.ix_(own, rest)] @ inverse(whole[np.ix_(rest, rest)])
        information = hessian[np.ix_(own, own)] - follow @ hessian[np.ix_(rest, own)]
        state = equations.state
        return cls(
            start, state.poses[POSE], state.scalars[OFFSET], information, gradient[own] - follow @ pull[rest]
        )

    def pull(self, pose: Pose) -> Array:
        """Its information times its own estimate, as a change of this pose and an offset."""
        return np.asarray(
            self.information @ np.append(pose.change_to(self.pose), self.offset) - self.gradient
        )


@dataclass(frozen=True, eq=False)
class PooledEstimate:
    """A change of pose and a clock offset, with their covariance."""

    values: Array
    covariance: Array

    @property
    def clock(self) -> Prior:
        return Prior(float(np.sqrt(self.covariance[6, 6])), float(self.values[6]))


class WindowSeries:
    """Some windows in order of time, held against one pose."""

    def __init__(self, windows: Sequence[Window], pose: Pose) -> None:
        self._informations = np.array([each.information for each in windows])
        self._pulls = np.array([each.pull(pose) for each in windows])
        self.all = np.arange(len(windows))
        # Neighbours in time should agree. How far they do not is noise that no single fit knows of.
        self._scatter = 1.0
        surprises = [self._surprise(index) for index in self.all[1:][-_WINDOWS[-1] :]]
        self._scatter = max(float(np.median(surprises)) if surprises else 0.0, _LEAST_SCATTER)

    def shown(self, which: Array) -> PooledEstimate:
        covariance = inverse(self._informations[which].sum(0) / self._scatter + _VAGUE)
        return PooledEstimate(covariance @ self._pulls[which].sum(0) / self._scatter, covariance)

    def misfit(self, index: int) -> float:
        """How much worse one window fits this pose than its own, with the clock left free."""
        shown = self.shown(self.all[index, None])
        return float(shown.values[:6] @ np.linalg.solve(shown.covariance[:6, :6], shown.values[:6]))

    def have_moved(self, limits: Array, knock_limits: Array) -> bool:
        """Whether the latest are beyond the limits from the pose, or the knock limits from the earlier.

        It must hold whichever window is left out, so that no one stretch of road raises an alarm.
        """
        for size in (each for each in _WINDOWS if each <= len(self.all)):
            latest, earlier = self.all[-size:], self.all[:-size]
            before = self.shown(earlier) if len(earlier) >= _BEFORE else None
            for left_out in range(size):
                now = self.shown(np.delete(latest, left_out))
                excess = beyond(now.values[:6], now.covariance[:6, :6], limits)
                if before is not None:
                    step, spread = now.values - before.values, now.covariance + before.covariance
                    excess = max(excess, beyond(step[:6], spread[:6, :6], knock_limits))
                if excess < BEYOND_CHANCE:
                    break
            else:
                return True
        return False

    def _surprise(self, index: int) -> float:
        """Chi squared between a window and the one before, for each unknown that they measure."""
        first, second = (self.shown(self.all[each, None]) for each in (index - 1, index))
        step, spread = second.values - first.values, first.covariance + second.covariance
        freedom = 7 - np.trace(spread @ _VAGUE) / 2
        return float(step @ inverse(spread) @ step / max(freedom, 1))


def beyond(change: Array, covariance: Array, limits: Array) -> float:
    """The chi squared from a change to the nearest one that is within the limits, as an ellipsoid."""
    variances, axes = np.linalg.eigh(covariance / np.outer(limits, limits))
    parts = axes.T @ (change / limits)
    nearest = parts / (1 + np.append(0, np.geomspace(1e-3, 1e9, 500))[:, None] * variances)
    first = int(np.argmax((nearest**2).sum(1) <= 1))
    return float(((parts - nearest[first]) ** 2 / variances).sum())
