"""Whether a camera has moved, and the smallest knock that would show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.verdict import worst_sigma
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.monitor.windows import Gaussian, WindowSeries

SIGNIFICANT = 12.0  # chi squared, after the limits are allowed for
# Windows that are pooled. A knock shows in the short pools, and a creep in the long.
_POOLS = (3, 4, 5, 6, 12, 30)
_SOON = 6  # windows, within which the smallest knock is to be seen
_BEFORE = 4  # windows, at least, that a sudden change is measured against
_MULTIPLIERS = np.append(0, np.geomspace(1e-3, 1e9, 500))
LARGEST_UNSEEN = np.radians(1.5)  # if a larger knock could pass unseen, a pair cannot tell
_POWER = 1.3  # sigmas beyond the threshold, for a knock to be seen nine times in ten


@dataclass(frozen=True, eq=False)
class ChangeTests:
    """`limits` hold against the calibration, and `knock_limits` against the earlier windows.

    `as_given` maps a window's unknowns to the change of pose that goes with the calibration's own lens.
    `shift_allowance` maps them to a shift that such a pose may or may not have been given too.
    """

    limits: Array
    knock_limits: Array
    as_given: Array
    shift_allowance: Array

    def moved_in(self, windows: WindowSeries) -> int:
        """The size of the first pool that shows a change, or zero.

        It must do so whichever window is held out, so that no one piece of road raises an alarm.
        """
        for size in (each for each in _POOLS if each <= len(windows.all)):
            latest = windows.all[-size:]
            if all(self.excess(windows, latest, each) > SIGNIFICANT for each in latest.tolist()):
                return size
        return 0

    def smallest_knock(self, windows: WindowSeries) -> float:
        """The turn, in radians, that the latest windows would have shown about its least favourable axis."""
        latest = windows.all[-min(_SOON, max(len(windows.all) - _BEFORE, _POOLS[0])) :]
        return max(
            min(
                seen_turn(limits[3], worst_sigma(_turn(change, limits).covariance))
                for change, limits in self._changes(windows, latest, held_out)
            )
            for held_out in latest.tolist()
        )

    def turn(self, windows: WindowSeries, size: int) -> Gaussian:
        """That of the latest windows, against the others if there are enough."""
        *_, (change, limits) = self._changes(windows, windows.all[-size:], None)
        return _turn(change, limits)

    def excess(self, windows: WindowSeries, latest: Array, held_out: int | None = None) -> float:
        return max(excess_of(*each) for each in self._changes(windows, latest, held_out))

    def change(self, unknowns: Gaussian) -> Gaussian:
        """Against the calibration."""
        padding = (0, 0), (0, len(unknowns.mean) - self.as_given.shape[1])
        change, shift = unknowns.mapped(np.pad(self.as_given, padding)), np.pad(self.shift_allowance, padding)
        return Gaussian(change.mean, change.covariance + np.outer(*[shift @ unknowns.mean] * 2))

    def _changes(
        self, windows: WindowSeries, latest: Array, held_out: int | None
    ) -> Iterator[tuple[Gaussian, Array]]:
        """Of the latest windows, each with its limits: against the calibration, and against the others."""
        both = windows.split(latest, held_out)
        yield self.change(both), self.limits
        if len(windows.all) - len(latest) >= _BEFORE:
            size = len(both.mean)
            yield both.mapped(np.eye(6, size) - np.eye(6, size, size - 6)), self.knock_limits


def seen_turn(limit: float, sigma: float) -> float:
    """The smallest turn that a test against this limit would show."""
    return float(limit + (SIGNIFICANT**0.5 + _POWER) * sigma)


def excess_of(change: Gaussian, limits: Array) -> float:
    """Chi squared beyond the limits: of all six axes, or of the turn by itself if that is more."""
    turn = _turn(change, limits)
    return max(
        chi_squared_beyond(change.mean, change.covariance, limits),
        chi_squared_beyond(turn.mean, turn.covariance, limits[3:]),
    )


def _turn(change: Gaussian, limits: Array) -> Gaussian:
    """The turn, if the shift is within about its limits, as that of most knocks is.

    A second of driving can hardly tell a turn from a shift sideways, so this is much the sharper test.
    """
    covariance = change.covariance
    gain = covariance[3:, :3] @ np.linalg.inv(covariance[:3, :3] + np.diag(limits[:3] ** 2))
    return Gaussian(change.mean[3:] - gain @ change.mean[:3], covariance[3:, 3:] - gain @ covariance[:3, 3:])


def chi_squared_beyond(change: Array, covariance: Array, limits: Array) -> float:
    """The chi squared from a change to the nearest one within the limits, which are taken as an ellipsoid.

    The nearest is found by scanning the Lagrange multiplier of that constraint.
    """
    variances, axes = np.linalg.eigh(covariance / np.outer(limits, limits))
    parts = axes.T @ (change / limits)
    nearest = parts / (1 + _MULTIPLIERS[:, None] * variances)
    first = int(np.argmax((nearest**2).sum(1) <= 1))
    return float(((parts - nearest[first]) ** 2 / variances).sum())
