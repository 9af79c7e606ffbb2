"""Finds where the scan lines on a patch step between dark and bright."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, unit

_LEAST_CONTRAST = 0.25  # between the dark and the bright level, as a share of the bright one
_LEVELS = (0.15, 0.85)  # quantiles of the intensity
_NEIGHBOUR = 2.5  # beam spacings within which two returns follow one another
_MOST = 150


def find_steps(points: Array, lines: Array, intensity: Array, spacing: float) -> tuple[Array, Array, Array]:
    """The return before each step, a ray to the step itself, and +1 if it is brighter at greater azimuth.

    A step is where the intensity crosses the middle between the two levels, with two returns on each side.
    It is placed by linear interpolation. `spacing` is the angle between beams.
    """
    dark, bright = np.quantile(np.nan_to_num(intensity), _LEVELS)
    rays = unit(points)
    ahead = rays.mean(0)
    azimuth = np.arctan2(rays[:, 1] * ahead[0] - rays[:, 0] * ahead[1], rays[:, :2] @ ahead[:2])
    order = np.argsort(8.0 * lines + azimuth)
    level = np.nan_to_num(intensity[order]) - (dark + bright) / 2
    joined = np.diff((8.0 * lines + azimuth)[order]) < _NEIGHBOUR * spacing
    flips = (level[1:] > 0) != (level[:-1] > 0)
    steady = joined & ~flips
    at = np.flatnonzero((joined & flips)[1:-1] & steady[:-2] & steady[2:]) + 1
    at = at[:: len(at) // _MOST + 1] if bright - dark > _LEAST_CONTRAST * abs(bright) else at[:0]
    share = (level[at] / (level[at] - level[at + 1]))[:, None]
    return (
        order[at],
        unit((1 - share) * rays[order[at]] + share * rays[order[at + 1]]),
        np.sign(level[at + 1] - level[at]),
    )
