"""Each beam of a LiDAR reads its own few millimetres long or short, which tilts a board that few beams cross.

The board is flat, so those offsets show as steps between its scan lines. A plane can absorb the offsets' mean
and their trend, but other views cross other beams, and together they give all but the mean and the trend of
the whole fan. Those are left to the bundle adjustment, in `RangeErrors`.
"""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.estimation.heavy_tails import square_scales
from extrinsic_calib.geometry.vectors import Array, cross, dot, unit
from extrinsic_calib.model import planar_table as table

_ROUGHNESS = 0.002  # metres by which a beam's mean departs from the plane in one view, whatever its offset
_FEWEST_BEAMS = 3  # two always lie on a plane


def support_offsets(patches: Sequence[Array], sigma: float) -> Array:
    """By how much the beams' offsets lengthen the ranges of the support points [patch, 3].

    Each patch is its rows of an observation. `sigma` is the heavy-tailed prior of one beam's offset.
    """
    beams = [table.with_role(each, table.BEAM) for each in patches]
    rings = np.unique(np.concatenate(beams)[:, table.RING])
    information, pull = np.zeros((len(rings), len(rings))), np.zeros(len(rings))
    gains = np.zeros((len(patches), 3, len(rings)))
    for gain, rows, own in zip(gains, patches, beams, strict=True):
        if not len(own):
            continue
        columns = np.searchsorted(rings, own[:, table.RING])
        gain[:, columns], by_offsets, residuals = _linearised(table.with_role(rows, table.SUPPORT), own)
        if len(own) >= _FEWEST_BEAMS:
            weighted = by_offsets.T / (own[:, table.SIGMA] ** 2 + _ROUGHNESS**2)
            information[np.ix_(columns, columns)] += weighted @ by_offsets
            pull[columns] += weighted @ residuals
    strengths, axes = np.linalg.eigh(information * sigma**2)
    strengths, pulls = np.maximum(strengths, 0), axes.T @ pull * sigma
    offsets = sigma * axes @ (pulls / (strengths + 1 / square_scales(strengths, pulls)[0]))
    return np.asarray(gains @ offsets)


def _linearised(supports: Array, beams: Array) -> tuple[Array, Array, Array]:
    """The Jacobians by the offsets, of the supports' ranges and of the beams' heights; and those heights.

    A height is above the fitted plane. The three supports weigh the same in that fit, so a beam moves each by
    its own weight times its barycentric coordinate.
    """
    corners, means = supports[:, table.POINT], beams[:, table.POINT]
    normal = unit(cross(corners[1] - corners[0], corners[2] - corners[0]))
    shares = np.linalg.lstsq(corners.T, means.T, rcond=None)[0]
    shares /= shares.sum(0)
    weights, facing = beams[:, table.SIGMA] ** -2.0, dot(unit(means), normal)
    lifts = 3 * shares * weights / weights.sum() * facing
    heights = (means - corners[0]) @ normal
    return lifts / dot(unit(corners), normal)[:, None], np.diag(facing) - shares.T @ lifts, heights
