"""Where the beams leave a patch."""

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, frame_about, unit

_SHORTEST_RUN = 4  # beams; fewer are a stand or a finger as often as the board's tip


def find_edge_points(
    points: Array, lines: Array | None, on: Array, nearer: Array
) -> tuple[Array, Array, Array, float, float]:
    """Of the `points` in the patch's direction, `on` indexes its own and `nearer` marks those before it.

    Gives the points to keep on it, those on its rim, rays to the edge just beyond each of those, the
    angle between beams, and the share of the rim that nothing hides.
    """
    rays = unit(points)
    ahead = unit(rays[on].mean(0))
    if lines is None:
        flat = (rays[on] @ frame_about(ahead)[:2].T).astype(np.float32)
        hull: Array = cv2.convexHull(flat, returnPoints=False).ravel()
        step = np.sqrt(cv2.contourArea(flat[hull]) / len(on))
        beside = rays[on[hull]] @ rays[nearer].T > np.cos(2 * step)
        rim = on[hull[~beside.any(1)]]
        return on, rim, rays[rim], float(step), len(rim) / len(hull)
    azimuth = np.arctan2(rays[:, 1] * ahead[0] - rays[:, 0] * ahead[1], rays[:, :2] @ ahead[:2])
    order = np.argsort(8.0 * lines + azimuth)
    own = np.flatnonzero(np.bincount(on, minlength=len(points))[order])  # places in that order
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
    rim, beyond = order[ends], order[(ends + sides).clip(0, len(order) - 1)]
    hidden = (
        nearer[beyond] & (lines[beyond] == lines[rim]) & (np.abs(azimuth[beyond] - azimuth[rim]) < 3 * step)
    )
    rim, turn = rim[~hidden], sides[~hidden] * step / 2
    edges = rays[rim] + turn[:, None] * np.stack([-rays[rim, 1], rays[rim, 0], 0 * turn], 1)
    return order[own[long.repeat(counts)]], rim, edges, step, 1 - float(hidden.mean())
