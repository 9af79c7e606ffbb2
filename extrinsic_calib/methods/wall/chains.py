"""Follows each wall from place to place by its looks alone, before any pose is known."""

from itertools import pairwise

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.geometry.vectors import Array, norm

_FEWEST_PLACES = 5


def find_chains(pairs: Correspondences) -> list[Array]:
    """Rows that are probably of one plane, the most telling first. A chain has one row from a place."""
    bounds = np.append(np.flatnonzero(np.diff(pairs.place, prepend=-1)), len(pairs))
    places = [np.arange(*each) for each in pairwise(bounds)]
    cameras, patches = pairs.cameras[bounds[:-1]], pairs.patches
    turns = norm(
        (cameras.rotation[:, None] - cameras.rotation).reshape(len(places), len(places), 9)
    ) / np.sqrt(2)
    shifts = norm(cameras.translation[:, None] - cameras.translation)
    chain = np.arange(len(pairs))
    for a, b in _spanning_tree(turns + shifts / 3):
        swing = norm(patches.normals[places[a], None] - patches.normals[places[b]])
        step = np.abs(patches.distances[places[a], None] - patches.distances[places[b]])
        costs = (
            swing
            + step / 3
            + np.abs(np.log(patches.lengths[places[a], None] / patches.lengths[places[b]])) / 8
        )
        costs[swing > 1.5 * turns[a, b] + 0.15] = np.inf
        for column, row in enumerate(costs.argmin(0)):
            if np.isfinite(costs[row, column]) and costs[row].argmin() == column:
                chain[places[b][column]] = chain[places[a][row]]
    chains = [np.flatnonzero(chain == each) for each in np.unique(chain)]
    chains = [rows for rows in chains if len(rows) >= _FEWEST_PLACES]
    return sorted(chains, key=lambda rows: -float(np.sqrt(patches.lengths[rows]).sum()))


def _spanning_tree(distances: Array) -> list[tuple[int, int]]:
    """Prim's edges, each from a node that is already joined."""
    joined, edges = np.arange(len(distances)) == 0, []
    while not joined.all():
        a, b = divmod(int(np.where(joined[:, None] & ~joined, distances, np.inf).argmin()), len(joined))
        joined[b] = True
        edges.append((a, b))
    return edges
