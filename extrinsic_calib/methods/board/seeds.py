"""Proposes seeds for region growing: points of a cloud or a scan that may be on a board."""

import numpy as np

from extrinsic_calib.geometry.scan_lines import runs_along, scan_lines
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.measurement import Cloud

_BAND_OF_ELEVATION = np.radians(1.0)  # stands in for a scan line where there are none
_MOST_SEEDS = 600
_JUMP = 0.1  # metres between neighbouring points that end a run
_JUMP_PER_METRE = 0.02  # more, for each metre of range
_CLEARANCE = 0.15  # metres with no return beside a run's end, for it to count as open
_FEWEST_POINTS = 5  # in a run
_SHORTEST_RUN = 0.6  # times half the board's short side
_LONGEST_RUN = 4  # times half its diagonal


def find_seeds(cloud: Cloud, half: Array, size: int, max_range: float) -> Array:
    """The middles of short runs of a scan line that stand before what is beside them, the likeliest first."""
    near = np.flatnonzero(cloud.ranges < max_range + 2 * norm(half))
    if len(near) < _FEWEST_POINTS:
        return np.zeros((0, 3))
    points = cloud.points.take(near, 0)
    lines = scan_lines(points, None if cloud.ring is None else cloud.ring[near]) if size == 3 else 0 * near
    if lines is None:
        lines = (np.arcsin((points[:, 2] / cloud.ranges[near]).clip(-1, 1)) // _BAND_OF_ELEVATION).astype(int)
    runs = runs_along(points, lines, _JUMP, _JUMP_PER_METRE)
    open_ends = runs.free_ends(_CLEARANCE)
    short = (
        (runs.sizes >= _FEWEST_POINTS)
        & (runs.chords > _SHORTEST_RUN * half.min())
        & (runs.chords < _LONGEST_RUN * norm(half))
        & (open_ends > 0)
    )
    middles = runs.points[(runs.first + runs.last)[short] // 2].astype(float)
    order = np.argsort(norm(middles) / open_ends[short] ** 2)
    return np.asarray(middles[order[norm(middles[order]) < max_range][:_MOST_SEEDS]])
