"""Finds a patch's edge points: the last returns on it before the beams leave it."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, frame_about, unit

_SHORTEST_RUN = 4  # beams; fewer are a stand or a finger as often as the board's tip
_HULL_NEIGHBOUR = 2  # beam spacings within which a nearer point occludes a point of the hull
_LINE_NEIGHBOUR = 3  # the same, for the end of a run


def find_edge_points(
    points: Array, lines: Array | None, on: Array, nearer: Array
) -> tuple[Array, Array, Array, float, float]:
    """Takes the ends of each scan line's run on the patch or, with no `lines`, the rays' convex hull.

    Of the `points` in the patch's direction, `on` indexes its own and `nearer` marks those before it. Gives
    the points to keep on it, the edge points, rays to the edge just beyond each of those, the angle between
    beams, and the share of the edge points that nothing occludes.
    """
    rays = unit(points)
    ahead = unit(rays[on].mean(0))
    if lines is None:
        flat = (rays[on] @ frame_about(ahead)[:2].T).astype(np.float32)
        hull: Array = cv2.convexHull(flat, returnPoints=False).ravel()
        step = np.sqrt(cv2.contourArea(flat[hull]) / len(on))
        beside = rays[on[hull]] @ rays[nearer].T > np.cos(_HULL_NEIGHBOUR * step)
        edge_points = on[hull[~beside.any(1)]]
        return on, edge_points, rays[edge_points], float(step), len(edge_points) / len(hull)
    azimuth = np.arctan2(rays[:, 1] * ahead[0] - rays[:, 0] * ahead[1], rays[:, :2] @ ahead[:2])
    order = np.argsort(8.0 * lines + azimuth)
    own = np.flatnonzero(np.bincount(on, minlength=len(points))[order])  # indices in that order
    starts = np.flatnonzero(np.diff(lines[order[own]], prepend=lines.min() - 1))
    counts = np.diff(starts, append=len(own))
    steps = np.diff(azimuth[order[own]])
    steps = steps[steps > 1e-5]  # dual returns share a beam
    long = counts >= _SHORTEST_RUN
    if not long.any() or not len(steps):
        return on[:0], on[:0], rays[:0], 0.0, 0.0
    step = float(np.median(steps))
    ends = np.concatenate([own[starts[long]], own[(starts + counts - 1)[long]]])
    sides = np.repeat([-1, 1], long.sum())
    edge_points, beyond = order[ends], order[(ends + sides).clip(0, len(order) - 1)]
    occluded = (
        nearer[beyond]
        & (lines[beyond] == lines[edge_points])
        & (np.abs(azimuth[beyond] - azimuth[edge_points]) < _LINE_NEIGHBOUR * step)
    )
    edge_points, turn = edge_points[~occluded], sides[~occluded] * step / 2
    edge_rays = rays[edge_points] + turn[:, None] * np.stack(
        [-rays[edge_points, 1], rays[edge_points, 0], 0 * turn], 1
    )
    return order[own[long.repeat(counts)]], edge_points, edge_rays, step, 1 - float(occluded.mean())
