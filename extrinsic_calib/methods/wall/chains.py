"""Data association before any pose is known: follows each wall by its direction, distance and length."""

from itertools import pairwise

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.geometry.vectors import Array, norm

_FEWEST_PLACES = 5
_METRES_PER_RADIAN = 3  # a shift that costs as much as a turn
_LENGTH_PER_RADIAN = 8  # the same, for the logarithm of a ratio of lengths
_SWING_PER_TURN = 1.5  # a wall's normal may turn this many times as far as the camera did
_SWING_MARGIN = 0.15  # radians more


def find_chains(pairs: Correspondences) -> list[Array]:
    """Rows that are probably of one plane, the best supported first. A chain has one row from a place.

    Patches are matched as mutual nearest neighbours, along a minimum spanning tree of the camera's poses.
    """
    bounds = np.append(np.flatnonzero(np.diff(pairs.place, prepend=-1)), len(pairs))
    places = [np.arange(*each) for each in pairwise(bounds)]
    cameras, patches = pairs.cameras[bounds[:-1]], pairs.patches
    turns = norm(
        (cameras.rotation[:, None] - cameras.rotation).reshape(len(places), len(places), 9)
    ) / np.sqrt(2)
    shifts = norm(cameras.translation[:, None] - cameras.translation)
    chain = np.arange(len(pairs))
    for a, b in _spanning_tree(turns + shifts / _METRES_PER_RADIAN):
        swing = norm(patches.normals[places[a], None] - patches.normals[places[b]])
        step = np.abs(patches.distances[places[a], None] - patches.distances[places[b]])
        costs = (
            swing
            + step / _METRES_PER_RADIAN
            + np.abs(np.log(patches.lengths[places[a], None] / patches.lengths[places[b]]))
            / _LENGTH_PER_RADIAN
        )
        costs[swing > _SWING_PER_TURN * turns[a, b] + _SWING_MARGIN] = np.inf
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
