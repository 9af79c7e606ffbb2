"""Counts how many independent views some still views are worth."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.model import targetless_table as table

_SAME_EDGE = 0.03  # radians between two outlines' points; twice this share of their range counts the same
_POINTS = 200  # of each view, that are looked for in the others


def independent_views(sweeps: Sequence[Array]) -> float:
    """The effective sample size of views, from the LiDAR's table of each.

    An outline that two views show in the same place brings the same error to both. The square of the share of
    such outlines is taken as the views' correlation, which leaves little of what chance gives.
    """
    outlines = [table.of_role(each, table.OUTLINE)[:, table.XYZ] for each in sweeps]
    places = [np.column_stack([unit(each), np.log(norm(each)) / 2]) for each in outlines if len(each)]
    samples, total = [each[:: len(each) // _POINTS + 1] for each in places], 0.0
    for tree in (cKDTree(each, balanced_tree=False) for each in places):
        for sample in samples:
            total += np.isfinite(tree.query(sample, distance_upper_bound=_SAME_EDGE)[0]).mean() ** 2
    return float(len(places) ** 2 / total) if places else 1.0
