"""Clouds thinned to voxels, and the surface that they show around any point."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.fits import spread_of
from extrinsic_calib.geometry.vectors import Array


def thinned(points: Array, times: Array, voxel: float) -> tuple[Array, Array]:
    """The mean point and time in each voxel. The two ends of a sweep are not mixed."""
    means = voxel_means(voxels_of(points, voxel, times > (times.min() + times.max()) / 2), [*points.T, times])
    return means[:, :3], means[:, 3]


def voxels_of(points: Array, voxel: float, side: Array | bool = False) -> Array:
    """The index of each point's voxel, among those that hold any. Each `side` has voxels of its own."""
    keys, size, bits = np.zeros(len(points), np.int64), 1, len(points).bit_length()
    for column in points.T:
        cells = np.floor(column / voxel).astype(np.int64)
        first, last = int(cells.min(initial=0)), int(cells.max(initial=0))
        keys, size = keys * (last - first + 1) + (cells - first), size * (last - first + 1)
    keys = 2 * keys + side
    if size >> (61 - bits) or not len(keys):
        return np.unique(keys, return_inverse=True)[1]
    # Sorting keys with their index in the low bits is several times quicker than `argsort`.
    ordered, voxels = np.sort((keys << bits) + np.arange(len(keys))), np.empty(len(keys), np.intp)
    keys = ordered >> bits
    voxels[ordered & ((1 << bits) - 1)] = np.append(0, np.cumsum(keys[1:] != keys[:-1]))
    return voxels


def voxel_means(voxels: Array, columns: Iterable[Array]) -> Array:
    """[voxel, column]"""
    return np.asarray(np.array([np.bincount(voxels, each) for each in columns]) / np.bincount(voxels)).T


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """The map's points around each of some others, by PCA. The first of the `axes`' columns is the normal."""

    found: Array  # whether there were enough within reach
    index: Array  # [n, neighbour]
    centre: Array
    variances: Array
    axes: Array


class PointMap:
    """Points merged to one in each voxel, in a k-d tree. `voxels` has that of each point that was given."""

    def __init__(self, points: Array, voxel: float) -> None:
        self.voxels = voxels_of(points, voxel)
        self._points = voxel_means(self.voxels, points.T)
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)

    def distances(self, points: Array, reach: float) -> Array:
        """To the nearest point, or infinity beyond `reach`."""
        return np.asarray(self._tree.query(points, distance_upper_bound=reach)[0])

    def around(self, points: Array, count: int, reach: float) -> Neighbourhoods:
        apart, index = self._tree.query(points, count, distance_upper_bound=reach)
        index = np.minimum(index, len(self._points) - 1)
        return Neighbourhoods(np.isfinite(apart[:, -1]), index, *spread_of(self._points.T.take(index.T, 1)))
