"""Picks the lines of an image that could be the edges of a corner. A line is the rays to its two ends."""

from functools import cache
from itertools import combinations

import numpy as np

from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, unit
from extrinsic_calib.methods.corner.minimal import corner_in_camera

_APART = 0.012  # radians by which three edges may fail to meet, as with skirting boards
_OVERSHOOT = 0.2  # of its length, by which an edge may seem to run on past the vertex
_THIRD_EDGES, _THIRD_EDGE_SPAN = 7, 0.42  # hypotheses, and the share of their range to either side
_GRAZING = 0.08  # the least cosine between an edge and the direction from the vertex to the camera
_OPEN_LINES, _OPEN_PAIRS = 6, 2  # the longest lines that are paired, and the best pairs that are kept
_NARROWEST, _WIDEST = np.radians(93), np.radians(170)  # between two edges, as the camera sees them


def find_junctions(lines: Array, most: int) -> Array:
    """Right-handed rows of three lines that meet as a hollow corner's edges do, the likeliest first."""
    triples = _triples(len(lines))
    normals, (a, b, c) = unit(cross(lines[:, 0], lines[:, 1])), triples.T
    meetings = cross(normals[:, None], normals)
    sines = norm(meetings)
    widest = np.maximum(np.maximum(sines[a, b], sines[b, c]), sines[a, c])
    residuals = np.abs(meetings @ normals.T)[a, b, c] / np.maximum(widest, 1e-9)
    triples, residuals = triples[residuals < _APART], residuals[residuals < _APART]
    axes, vertex = corner_in_camera(lines[triples])
    near, far = reach_from(vertex[:, None], lines[triples])
    with np.errstate(invalid="ignore"):
        valid = (near > -_OVERSHOOT * far).all(1) & ((vertex[:, None] @ axes)[:, 0] < -_GRAZING).all(1)
    scores = np.log((far - near) / (0.1 + np.abs(near))).sum(1) - residuals / _APART
    triples = np.where((np.linalg.det(np.nan_to_num(axes)) > 0)[:, None], triples, triples[:, ::-1])
    return np.asarray(triples[valid][np.argsort(-scores[valid])[:most]])


def reach_from(vertex: Array, lines: Array) -> tuple[Array, Array]:
    """The angles from a vertex on each line to its nearer and farther end; negative for an end past it."""
    outwards = unit(cross(cross(lines[..., 0, :], lines[..., 1, :]), vertex))
    outwards = outwards * np.sign(dot(outwards, lines.sum(-2)))[..., None]
    angles = np.arctan2(dot(lines, outwards[..., None, :]), dot(lines, vertex[..., None, :]))
    return angles.min(-1), angles.max(-1)


@cache
def _triples(count: int) -> Array:
    return np.array(list(combinations(range(count), 3)), int).reshape(-1, 3)


def open_junctions(lines: Array) -> Array:
    """Corners [n, 3, 2, 3] of which only two edges show, with hypotheses for the third.

    That is all that can show of a corner whose vertex is outside the image.
    """
    longest = lines[np.argsort(-norm(lines[:, 1] - lines[:, 0]))[:_OPEN_LINES]]
    pairs = longest[np.transpose(np.triu_indices(len(longest), 1))]
    normals = unit(cross(pairs[:, :, 0], pairs[:, :, 1]))
    vertex = unit(cross(normals[:, 0], normals[:, 1]))
    vertex = vertex * np.sign(dot(vertex, pairs.sum((1, 2))))[:, None]
    near, far = reach_from(vertex[:, None], pairs)
    middles = pairs.sum(2)
    outwards = unit(middles - dot(middles, vertex[:, None])[..., None] * vertex[:, None])
    between = np.arccos(dot(outwards[:, 0], outwards[:, 1]).clip(-1, 1))
    valid = (near > -_OVERSHOOT * far).all(1) & (between > _NARROWEST) & (between < _WIDEST)
    best = np.flatnonzero(valid)[
        np.argsort(-((far - near) / (0.1 + np.abs(near))).prod(1)[valid])[:_OPEN_PAIRS]
    ]
    pairs, vertex, away = pairs[best], vertex[best, None], -unit(outwards[best].sum(1))[:, None]
    # The third edge must leave the vertex at more than a right angle to each of the two.
    turns = np.outer(np.pi - between[best], np.linspace(-_THIRD_EDGE_SPAN, _THIRD_EDGE_SPAN, _THIRD_EDGES))[
        ..., None
    ]
    outward = np.cos(turns) * away + np.sin(turns) * cross(vertex, away)
    third = unit(vertex[:, :, None] + outward[:, :, None] * [[0.1], [0.3]])
    edges = np.concatenate([pairs[:, None].repeat(_THIRD_EDGES, 1), third[:, :, None]], 2).reshape(
        -1, 3, 2, 3
    )
    right_handed = np.linalg.det(np.nan_to_num(corner_in_camera(edges)[0])) > 0
    return np.where(right_handed[:, None, None, None], edges, edges[:, ::-1])
