"""Proposes places in a cloud where a ball may be."""

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.sphere.table import RADIUS_SLACK

_MOST_LINES = 256


def scan_lines(points: Array, ring: Array | None) -> Array | None:
    """Each point's scan line: its ring, or else its elevation if those fall into clear bands."""
    if ring is not None and np.ptp(ring) > 0:
        return ring
    elevation = np.degrees(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
    bins = ((elevation + 90) / 0.05).astype(int)
    used = np.bincount(bins) > 0
    starts = used & ~np.append(False, used[:-1])
    bands = starts.sum()
    if not 2 <= bands <= _MOST_LINES or used.sum() > 6 * bands:
        return None
    return np.asarray(np.cumsum(starts)[bins])


def seeds_from_segments(points: Array, lines: Array, radius: float) -> Array:
    """The paper's search: short, free-standing pieces of scan lines that lie close together."""
    order = np.lexsort((np.arctan2(points[:, 1], points[:, 0]), lines))
    points, lines = points[order], lines[order]
    ranges = norm(points)
    broken = (norm(np.diff(points, axis=0)) > 0.7 * radius + 0.05) | (np.diff(lines) != 0)
    first = np.append(0, np.flatnonzero(broken) + 1)
    last = np.append(first[1:], len(points)) - 1
    sizes = last - first + 1
    middles: Array = np.add.reduceat(points, first) / sizes[:, None]
    chords = norm(points[last] - points[first])
    widest = np.maximum.reduceat(norm(points - np.repeat(middles, sizes, 0)), first)

    def drops_away(end: Array, beside: Array) -> Array:
        beside = beside % len(points)
        nothing_there = norm(unit(points[beside]) - unit(points[end])) * ranges[end] > 0.5 * radius
        return np.asarray((ranges[beside] > ranges[end]) | nothing_there)

    free = drops_away(first, first - 1) | drops_away(last, last + 1)
    short = widest < 1.2 * RADIUS_SLACK * radius
    chosen = free & short & (sizes >= 3) & (chords > 0.5 * radius)
    middles = middles[chosen]
    if not len(middles):
        return np.zeros((0, 3))
    # An arc's middle lies between the centre and the near side; a cluster's lies on the axis.
    near = cKDTree(middles).query_ball_point(middles, 1.6 * radius)
    clusters = np.array([middles[members].mean(0) for members in near])
    return np.asarray(clusters + 0.7 * radius * unit(clusters))


def seeds_from_surface(surface: Array, radius: float) -> Array:
    """For clouds with no lines: any point could be the near side of a ball."""
    return np.asarray(surface + radius * unit(surface))


def thinned(points: Array, cell: float) -> Array:
    """One point from each cube that has any."""
    cells = np.floor(points / cell).astype(np.int64)
    keys = (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]
    return points[np.unique(keys, return_index=True)[1]]


class Surface:
    """A cloud thinned to an even density, so that counts of points are areas."""

    def __init__(self, points: Array, radius: float) -> None:
        self.points = thinned(points, radius / 3)
        self._tree = cKDTree(self.points, balanced_tree=False, compact_nodes=False)

    def count(self, centres: Array, reach: float) -> Array:
        if not len(centres):
            return np.zeros(0, int)
        return np.asarray(self._tree.query_ball_point(centres, reach, return_length=True))


def ranked(seeds: Array, surface: Surface, radius: float, most: int) -> Array:
    """The seeds that look most like a hollow shell standing alone, no two in one place."""
    shell = surface.count(seeds, 1.35 * radius)
    seeds, shell = seeds[shell >= 4], shell[shell >= 4]
    core, around = surface.count(seeds, 0.55 * radius), surface.count(seeds, 1.9 * radius)
    scores = (shell - 3 * core) / (around + 6)
    order = np.argsort(-scores, kind="stable")
    left = seeds[order[scores[order] > 0.25]]
    chosen: list[Array] = []
    while len(left) and len(chosen) < most:
        chosen.append(left[0])
        left = left[norm(left - left[0]) > 1.2 * radius]
    return np.reshape(chosen, (-1, 3))
