"""Pairs each patch with the camera's pose at that instant. The initialisations search on these pairs."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array

_OFFSETS = (0.3, -0.3, 0.6, -0.6, 0.9, -0.9)  # seconds between clocks, to try if an offset of zero fails


@dataclass(frozen=True, eq=False)
class Correspondences:
    """One row for each patch, with the camera's pose and the structure's velocity at the patch's time."""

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
    """For each of `most` places at most, the patches of the one sweep nearest to its slowest image."""
    rows, images = track.nearest(patches.time + offset)
    order = np.lexsort((np.abs(patches.time[rows] + offset - track.time[images]), track.speed[images]))
    chosen = np.sort(order[np.unique(track.place[images[order]], return_index=True)[1]])
    if len(chosen) > most:
        chosen = np.array([each[track.speed[images[each]].argmin()] for each in np.array_split(chosen, most)])
    sweeps = dict(zip(patches.stamp[rows[chosen]].tolist(), images[chosen].tolist(), strict=True))
    rows = np.flatnonzero(np.isin(patches.stamp, list(sweeps)))
    images = np.array([sweeps[stamp] for stamp in patches.stamp[rows].tolist()], int)
    poses, rates = track.at(images, patches.time[rows] + offset)
    return Correspondences(patches[rows], poses.inverse(), rates, track.place[images])


def offsets_to_try(track: Track) -> Iterator[float]:
    """Hypotheses of the clock offset. It is unobservable without motion, so then only zero is tried."""
    yield 0.0
    if track.speed.any():
        yield from _OFFSETS
