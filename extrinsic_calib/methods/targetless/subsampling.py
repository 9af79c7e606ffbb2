"""Of a long recording, keeps evenly spread windows of time, since the fit uses under a minute anyway."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation

_WINDOW = 6 * SECOND  # two keyframe segments
_MOVED = 0.02  # metres; a window is moving if any step of a LiDAR in it is longer
_MOST_MOVING, _MOST_RESTING = 200, 80  # keyframes of any one sensor


@dataclass
class _Sample:
    """Every `stride`th window. The stride doubles when they hold more than `most` keyframes of a sensor."""

    most: int
    stride: int = 1
    offered: int = 0
    kept: list[list[Observation]] = field(default_factory=list)

    def offer(self, window: list[Observation]) -> None:
        if self.offered % self.stride == 0:
            self.kept.append(window)
            keyframes = Counter(each.frame for part in self.kept for each in part if len(each.table) > 2)
            if max(keyframes.values(), default=0) > self.most and self.kept[1:]:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.offered += 1


def subsample(observations: Iterable[Observation]) -> list[Observation]:
    """Takes observations in order of arrival. Windows at rest are sampled apart, to leave room for motion."""
    moving, resting = _Sample(_MOST_MOVING), _Sample(_MOST_RESTING)
    for _, group in groupby(observations, lambda each: each.received // _WINDOW):
        window = list(group)
        steps = [each.table[0] for each in window if table.has_step(each.table)]
        moves = (table.size_of_move(np.append(row[table.XYZ], row[table.ABC])) for row in steps)
        (moving if max(moves, default=0) > _MOVED else resting).offer(window)
    return [each for window in (*moving.kept, *resting.kept) for each in window]
