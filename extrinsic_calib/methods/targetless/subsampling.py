"""Of a long recording, keeps evenly spread stretches: the fit uses under a minute anyway."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation

_STRETCH = 6 * SECOND  # two keyframes
_MOVED = 0.02  # metres in some one step of a LiDAR
_MOST_MOVING, _MOST_RESTING = 200, 80  # key frames of any one sensor


@dataclass
class _Sample:
    """Every `stride`th stretch. The stride doubles when they come to hold too much."""

    most: int
    stride: int = 1
    offered: int = 0
    kept: list[list[Observation]] = field(default_factory=list)

    def offer(self, stretch: list[Observation]) -> None:
        if self.offered % self.stride == 0:
            self.kept.append(stretch)
            keys = Counter(each.frame for part in self.kept for each in part if len(each.table) > 2)
            if max(keys.values(), default=0) > self.most and self.kept[1:]:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.offered += 1


def subsample(observations: Iterable[Observation]) -> list[Observation]:
    """They come in order of arrival. Stretches at rest are counted apart, and cannot crowd out motion."""
    moving, resting = _Sample(_MOST_MOVING), _Sample(_MOST_RESTING)
    for _, group in groupby(observations, lambda each: each.received // _STRETCH):
        stretch = list(group)
        steps = [each.table[0] for each in stretch if table.has_step(each.table)]
        moves = (table.size_of_move(np.append(row[table.XYZ], row[table.ABC])) for row in steps)
        (moving if max(moves, default=0) > _MOVED else resting).offer(stretch)
    return [each for stretch in (*moving.kept, *resting.kept) for each in stretch]
