"""The paper's minimal solution: a rotation from one corner, and a translation from one more line.

A corner's frame has its origin at the vertex and its axes along the three edges, and the room is where
all three coordinates are positive. Plane k is the one across axis k. Leading axes hold separate
problems, and a problem with no solution gives NaN.
"""

import numpy as np

from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, times, transposed, unit

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_DEGENERATE = np.sin(np.radians(2))  # the least denominator of the paper's Eq. 13


def corner_in_camera(edges: Array) -> tuple[Array, Array]:
    """The corner's axes in the camera, as columns, and the unit ray to its vertex (Sec. III-A, Eq. 3).

    `edges` [..., 3, 2, 3] holds two rays to each edge. The vertex itself need not be seen. Three lines
    leave a mirror ambiguity, and this is the hollow solution, whose edges come towards the camera. The axes
    are left-handed if the edges are given in that order.
    """
    normals = unit(cross(edges[..., 0, :], edges[..., 1, :]))
    vertex = np.linalg.eigh(transposed(normals) @ normals)[1][..., 0]
    middles = edges.sum(-2)
    vertex = vertex * np.sign(dot(vertex, middles.sum(-2)))[..., None]
    outwards = unit(cross(normals, vertex[..., None, :]))
    outwards = outwards * np.sign(dot(outwards, middles))[..., None]
    # Axis k is along outwards[k] - nearness[k] * vertex. Axes i and j are orthogonal if
    # nearness[i] * nearness[j] = -outwards[i] . outwards[j], and the three products give each factor.
    products = -dot(outwards[..., _NEXT, :], outwards[..., _LAST, :])
    with np.errstate(all="ignore"):
        nearness = np.sqrt(products[..., _NEXT] * products[..., _LAST] / products)
    nearness = np.where((products > 0).all(-1, keepdims=True), nearness, np.nan)
    return transposed(unit(outwards - nearness[..., None] * vertex[..., None, :])), vertex


def finder_in_corner(normals: Array, distances: Array) -> tuple[Poses, Array]:
    """T_corner_finder from the scan's line on each plane, and where the scan crosses each edge.

    A line holds the points for which `normal . point = distance`, with normals [..., 3, 3] in z = 0. The
    crossings form a triangle whose corners lie on three orthogonal axes: the orthogonal three-point problem
    (P3P; Sec. III-B, Eqs. 6 to 8). Of its eight solutions, which differ in sign, this is the one with the
    range finder inside the room.
    """
    lines = np.concatenate([normals[..., :2], -distances[..., None]], -1)
    with np.errstate(all="ignore"):
        crossings = cross(lines[..., _NEXT, :], lines[..., _LAST, :])
        crossings = crossings / crossings[..., 2:]
        sides = norm(crossings[..., _NEXT, :] - crossings[..., _LAST, :]) ** 2
        along = np.sqrt(sides.sum(-1, keepdims=True) / 2 - sides)
        # Coordinate k is zero on line k, and `along` at the crossing opposite.
        columns = lines * (along / dot(lines, crossings))[..., None]
    columns = columns * np.sign(columns[..., 2:])
    x, y = columns[..., 0], columns[..., 1]
    return Poses(np.stack([x, y, cross(x, y)], -1), columns[..., 2]), crossings * [1, 1, 0]


def finder_in_camera(axes: Array, vertex: Array, in_corner: Poses, line: Array, crossing: Array) -> Poses:
    """T_camera_finder, from one corner as both sensors see it and one more edge, of any corner at any time.

    These are Eqs. 10 and 13 of Sec. IV. `line` is the unit normal of that edge's interpretation plane,
    which holds the camera and the edge, and `crossing` is where the scan crosses the edge. The translation
    is NaN if that line passes by the first vertex in the image, for then the vertex's distance is
    unobservable.
    """
    rotation, from_vertex = axes @ in_corner.rotation, times(axes, in_corner.translation)
    slope = dot(line, vertex)
    slope = np.where(np.abs(slope) > _DEGENERATE, slope, np.nan)
    distance = -dot(line, times(rotation, crossing) + from_vertex) / slope
    return Poses(rotation, distance[..., None] * vertex + from_vertex)
