"""Patches beside the camera's pose of the structure at that instant: what a start is searched on."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array

_OFFSETS = (0.3, -0.3, 0.6, -0.6, 0.9, -0.9)  # seconds between clocks, to try if none fails


@dataclass(frozen=True, eq=False)
class Correspondences:
    patches: Patches
    cameras: Poses  # T_structure_camera
    rates: Array  # of the structure, along and about its own axes
    place: Array

    def __len__(self) -> int:
        return len(self.place)

    def __getitem__(self, index: Array) -> "Correspondences":
        return Correspondences(*(getattr(self, each.name)[index] for each in fields(self)))

    @cached_property
    def places(self) -> int:
        return len(np.unique(self.place))


def find_correspondences(track: Track, patches: Patches, offset: float, most: int) -> Correspondences:
    """For each place, the patches of the one sweep that is nearest to its slowest frame."""
    rows, frames = track.nearest(patches.time + offset)
    order = np.lexsort((np.abs(patches.time[rows] + offset - track.time[frames]), track.speed[frames]))
    chosen = np.sort(order[np.unique(track.place[frames[order]], return_index=True)[1]])
    if len(chosen) > most:
        chosen = np.array([each[track.speed[frames[each]].argmin()] for each in np.array_split(chosen, most)])
    sweeps = dict(zip(patches.stamp[rows[chosen]].tolist(), frames[chosen].tolist(), strict=True))
    rows = np.flatnonzero(np.isin(patches.stamp, list(sweeps)))
    frames = np.array([sweeps[stamp] for stamp in patches.stamp[rows].tolist()], int)
    poses, rates = track.at(frames, patches.time[rows] + offset)
    return Correspondences(patches[rows], poses.inverse(), rates, track.place[frames])


def offsets_to_try(track: Track) -> Iterator[float]:
    yield 0.0
    if track.speed.any():
        yield from _OFFSETS
