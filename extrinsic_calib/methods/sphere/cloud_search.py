"""Proposes seeds: positions in a cloud where a ball's centre may be."""

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.scan_lines import runs_along
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.sphere.table import RADIUS_SLACK

SAME_BALL = 1.2  # radii within which two centres are of one ball
_CLUSTER = 1.6  # radii within which segments belong together
_CORE, _SHELL, _AROUND = 0.55, 1.35, 1.9  # radii around a seed in which points are counted
_FEWEST_ON_SHELL = 4  # thinned points
_LEAST_SCORE = 0.25  # roughly, the share of the points around a seed that are on its shell


def seeds_from_segments(points: Array, lines: Array, radius: float) -> Array:
    """The paper's search (Sec. III-B): clusters of short, free-standing segments of scan lines."""
    runs = runs_along(points, lines, 0.7 * radius + 0.05)
    middles: Array = np.add.reduceat(runs.points, runs.first) / runs.sizes[:, None]
    widest = np.maximum.reduceat(norm(runs.points - np.repeat(middles, runs.sizes, 0)), runs.first)
    short = widest < 1.2 * RADIUS_SLACK * radius
    chosen = (runs.free_ends(0.5 * radius) > 0) & short & (runs.sizes >= 3) & (runs.chords > 0.5 * radius)
    middles = middles[chosen]
    if not len(middles):
        return np.zeros((0, 3))
    # An arc's middle lies between the centre and the near side; a cluster's lies on the axis.
    near = cKDTree(middles).query_ball_point(middles, _CLUSTER * radius)
    clusters = np.array([middles[members].mean(0) for members in near])
    return np.asarray(clusters + 0.7 * radius * unit(clusters))


def seeds_from_surface(surface: Array, radius: float) -> Array:
    """For clouds with no lines: any point could be the near side of a ball."""
    return np.asarray(surface + radius * unit(surface))


def thinned(points: Array, cell: float) -> Array:
    """A voxel filter: one point from each cube that has any."""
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
    """The seeds that look most like a hollow shell standing alone, after non-maximum suppression."""
    shell = surface.count(seeds, _SHELL * radius)
    seeds, shell = seeds[shell >= _FEWEST_ON_SHELL], shell[shell >= _FEWEST_ON_SHELL]
    core, around = surface.count(seeds, _CORE * radius), surface.count(seeds, _AROUND * radius)
    scores = (shell - 3 * core) / (around + 6)
    order = np.argsort(-scores, kind="stable")
    remaining = seeds[order[scores[order] > _LEAST_SCORE]]
    chosen: list[Array] = []
    while len(remaining) and len(chosen) < most:
        chosen.append(remaining[0])
        remaining = remaining[norm(remaining - remaining[0]) > SAME_BALL * radius]
    return np.reshape(chosen, (-1, 3))
