"""Puts the blobs of a grid of circles in order.

OpenCV's own finders miss some grids at some angles. Growing the lattice from neighbour to neighbour bears
any angle, strong perspective and a fisheye's bend, and needs no count of the circles.
"""

from itertools import product

import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm, unit

_SLACK = 0.45  # steps, by which a neighbour may be off its expected place
_LEAST_SINE = 0.5  # of the angle between the two steps
_STEPS = ((0, 1), (0, -1), (1, 1), (1, -1))  # along which axis, and which way
_MATRICES = np.array(list(product(range(-2, 3), repeat=4))).reshape(-1, 2, 2)
_BASES = _MATRICES[np.linalg.det(_MATRICES).round() == 1]  # the changes of basis that do not mirror
_SHIFTS = np.array(list(product(range(-1, 2), repeat=2)))
_KEY = np.array([1, 10_000])  # makes one number of a cell's two


def grow_lattice(blobs: Array) -> tuple[Array, Array]:
    """The pixels of the blobs in the lattice through the middle one, and their whole coordinates in it."""
    seed = int(norm(blobs - np.median(blobs, 0)).argmin())
    arms = (blobs - blobs[seed])[np.argsort(norm(blobs - blobs[seed]))[1:]]
    sines = unit(arms) @ unit(arms[0, ::-1] * (-1, 1))
    second = int(np.argmax(np.abs(sines) > _LEAST_SINE))
    cells, used = {(0, 0): seed}, {seed}
    queue = [(np.zeros(2, int), seed, np.array([arms[0], arms[second] * np.sign(sines[second])]))]
    for cell, index, basis in queue:  # breadth first; each blob hands on the steps that led to it
        if np.linalg.det(basis) < 1:
            continue
        offsets = (blobs - blobs[index]) @ np.linalg.inv(basis)
        for axis, sign in _STEPS:
            step = sign * np.eye(2, dtype=int)[axis]
            misses, key = norm(offsets - step), tuple(cell + step)
            if key not in cells and misses.min() < _SLACK and (nearest := int(misses.argmin())) not in used:
                own = basis.copy()
                own[axis] = sign * (blobs[nearest] - blobs[index])
                cells[key] = nearest
                used.add(nearest)
                queue.append((cell + step, nearest, own))
    return blobs[list(cells.values())], np.array(list(cells))


def match_lattice(found: Array, wanted: Array) -> tuple[Array, Array]:
    """The indices of the cells in each that coincide, under the basis and the shift that match the most."""
    moved = found @ _BASES
    moved = moved + (wanted.mean(0) - moved.mean(1)).round().astype(int)[:, None]
    keys = ((moved[:, None] + _SHIFTS[:, None]) @ _KEY).reshape(-1, len(found))
    best = keys[np.isin(keys, wanted @ _KEY).sum(1).argmax()]
    _, own, theirs = np.intersect1d(best, wanted @ _KEY, return_indices=True)
    return own, theirs
