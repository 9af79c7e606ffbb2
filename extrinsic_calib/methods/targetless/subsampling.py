"""Of a long recording, keeps evenly spread windows of time, since the fit uses under a minute anyway."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation

_WINDOW = 6 * SECOND  # two keyframe segments
_MOVED = 0.02  # metres; a window is moving if any step of a LiDAR in it is longer
_STEPS_IN_WINDOW = 5  # such steps, that the wheels' whole motion in a window must come to
_MOST_MOVING, _MOST_RESTING = 200, 80  # keyframes of any one sensor
_MOST_IN_WINDOW = 2000  # observations; it closes then even if the clock stands still


def _is_batch(observation: Observation) -> bool:
    """Whether it is of a 2D scanner, the wheels or an IMU, whose observations are small."""
    return len(observation.table) > 0 and bool(observation.table[0, table.ROLE] >= table.RETURN)


def _is_keyframe(observation: Observation) -> bool:
    return len(observation.table) > 2 and not _is_batch(observation)


@dataclass
class _Sample:
    """Every `stride`th window. The stride doubles when they hold more than `most` keyframes of a sensor."""

    most: int
    stride: int = 1
    offered: int = 0
    kept: list[list[Observation]] = field(default_factory=list)

    def offer(self, window: list[Observation]) -> list[Observation]:
        """Returns the observations that are dropped, of this window or of earlier ones."""
        is_taken, self.offered = self.offered % self.stride == 0, self.offered + 1
        if not is_taken:
            return window
        self.kept.append(window)
        keyframes = Counter(each.frame for part in self.kept for each in part if _is_keyframe(each))
        if max(len(self.kept), *keyframes.values(), 0) <= self.most or not self.kept[1:]:
            return []
        dropped, self.kept, self.stride = self.kept[1::2], self.kept[::2], 2 * self.stride
        return [each for part in dropped for each in part]


class WindowSampler:
    """Takes observations in order of arrival. Windows at rest are sampled apart, to leave room for motion."""

    def __init__(self) -> None:
        self._moving, self._resting = _Sample(_MOST_MOVING), _Sample(_MOST_RESTING)
        self._window: list[Observation] = []

    def add(self, observation: Observation) -> list[Observation]:
        # Live, the sensors' times of arrival interleave a little, so one step back is still this window.
        ahead = observation.received // _WINDOW - self._window[0].received // _WINDOW if self._window else 0
        dropped = [] if ahead in (0, -1) and len(self._window) < _MOST_IN_WINDOW else self._close()
        self._window.append(observation)
        return dropped

    def finish(self) -> list[Observation]:
        if self._window:
            self._close()
        return [each for window in (*self._moving.kept, *self._resting.kept) for each in window]

    def _close(self) -> list[Observation]:
        window, self._window = self._window, []
        steps = [each.table[0] for each in window if table.has_step(each.table)]
        moves = (table.size_of_move(np.append(row[table.XYZ], row[table.ABC])) for row in steps)
        wheels = (table.of_role(each.table, table.WHEEL_STEP) for each in window if _is_batch(each))
        driven = sum(float(np.abs(each[:, table.XYZ].sum(0)).sum()) for each in wheels)
        return (
            self._moving if max([*map(float, moves), driven / _STEPS_IN_WINDOW]) > _MOVED else self._resting
        ).offer(window)
