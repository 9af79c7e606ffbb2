"""Proposes places in a cloud or a scan where a board may be."""

import numpy as np

from extrinsic_calib.geometry.scan_lines import runs_along, scan_lines
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.measurement import Cloud

_BAND_OF_ELEVATION = np.radians(1.0)  # stands in for a scan line where there are none
_MOST_SEEDS = 600


def find_seeds(cloud: Cloud, half: Array, size: int, max_range: float) -> Array:
    """The middles of short runs of a scan line that stand before what is beside them, the likeliest first."""
    near = np.flatnonzero(cloud.ranges < max_range + 2 * norm(half))
    if len(near) < 5:
        return np.zeros((0, 3))
    points = cloud.points.take(near, 0)
    lines = scan_lines(points, None if cloud.ring is None else cloud.ring[near]) if size == 3 else 0 * near
    if lines is None:
        lines = (np.arcsin((points[:, 2] / cloud.ranges[near]).clip(-1, 1)) // _BAND_OF_ELEVATION).astype(int)
    runs = runs_along(points, lines, 0.1, 0.02)
    free = runs.free_ends(0.15)
    short = (runs.sizes >= 5) & (runs.chords > 0.6 * half.min()) & (runs.chords < 4 * norm(half)) & (free > 0)
    middles = runs.points[(runs.first + runs.last)[short] // 2].astype(float)
    order = np.argsort(norm(middles) / free[short] ** 2)
    return np.asarray(middles[order[norm(middles[order]) < max_range][:_MOST_SEEDS]])
