"""Finds where a spinning LiDAR stands in the frame of its cloud, which a driver may have changed.

Each beam sweeps a cone, and the cones share their apex and their axis. Noise in range runs along the cones,
so two returns of one beam have the same elevation from the true apex, whatever they hit.
"""

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, frame_about, norm, unit
from extrinsic_calib.model.measurement import Cloud

_FEWEST_POINTS, _PAIRS = 500, 1500
_LAGS = (2, 40)  # returns along a ring, from one of a pair to the other
_MOST = 0.8  # the quantile of the pairs that judges a fit; those on a floor fit an apex at any height
_ON_CONES = 0.03  # the slope of a pair out of its cone, at that quantile, which rounding can explain
_CLEARLY = 0.25  # of the slopes about the frame's own origin, at most
_SCALES = (0.1, 0.01)  # of the robust loss, in turn
_LARGEST_SIGMA = 0.02  # metres
_STEPS = 30  # of the optimiser, at each scale
_UP = np.array([0.0, 0.0, 1.0])


def origin_of(cloud: Cloud) -> Pose | None:
    """T_frame_lidar, with z along the axis of spin. None if the cloud shows no cones."""
    pairs = _pairs(cloud) if len(cloud.points) >= _FEWEST_POINTS else np.zeros((2, 0, 3))
    if pairs.shape[1] < _FEWEST_POINTS / 2:
        return None
    as_given = _misfit(pairs, np.zeros(3), _UP)
    if as_given < _ON_CONES * _CLEARLY:
        return Pose()
    directions = unit(pairs[1] - pairs[0])
    across = np.linalg.eigh(directions.T @ directions)[1][:, 0]
    starts = (np.median(pairs[0], 0), across), (np.zeros(3), _UP)
    for apex, axis, sigma in (_fitted(pairs, *start) for start in starts):
        if _misfit(pairs, apex, axis) < min(_ON_CONES, _CLEARLY * as_given) and sigma < _LARGEST_SIGMA:
            axis = axis if axis[2] >= 0 else -axis
            return Pose(exp(unit(np.cross(_UP, axis)) * np.arccos(min(axis[2], 1.0))), apex)
    return Pose() if as_given < _ON_CONES else None


def _pairs(cloud: Cloud) -> Array:
    """Returns [2, pair, 3] of one beam: by their ring, or else nearest neighbours, which mostly are."""
    points, stride = cloud.points.astype(float), max(len(cloud.points) // _PAIRS, 1)
    if cloud.ring is not None and np.ptp(cloud.ring):
        order = np.argsort(cloud.ring, kind="stable")
        first, second = np.hstack([np.array([order[:-lag], order[lag:]])[:, :: 2 * stride] for lag in _LAGS])
        first, second = (each[cloud.ring[first] == cloud.ring[second]] for each in (first, second))
    else:
        from scipy.spatial import cKDTree

        first = np.arange(0, len(points), stride)
        second = cKDTree(points, balanced_tree=False, compact_nodes=False).query(points[first], [2])[1][:, 0]
    pairs = points[np.array([first, second])]
    return np.asarray(pairs[:, norm(pairs[1] - pairs[0]) > 0])


def _slopes(pairs: Array, apex: Array, axis: Array) -> Array:
    """Of each pair's chord, out of the cone. Unlike a difference in elevation, no far apex shrinks it."""
    rays = pairs - apex
    ranges = np.maximum(norm(rays), 1e-9)
    elevations = np.arcsin((rays @ axis / ranges).clip(-1, 1))
    return np.asarray((elevations[1] - elevations[0]) * ranges.min(0) / norm(pairs[1] - pairs[0]))


def _misfit(pairs: Array, apex: Array, axis: Array) -> float:
    return float(np.quantile(np.abs(_slopes(pairs, apex, axis)), _MOST))


def _fitted(pairs: Array, apex: Array, axis: Array) -> tuple[Array, Array, float]:
    """The apex, the axis, and the largest sigma of the apex."""
    from scipy.optimize import least_squares

    basis, values = frame_about(axis[None])[0], np.append(apex, [0.0, 0.0])

    def axis_of(values: Array) -> Array:
        return unit(np.append(values[3:], 1.0) @ basis)

    for scale in _SCALES:
        fit = least_squares(
            lambda x: _slopes(pairs, x[:3], axis_of(x)),
            values,
            loss="soft_l1" if scale == _SCALES[0] else "cauchy",
            f_scale=scale,
            max_nfev=_STEPS,
        )
        values = fit.x
    spread = np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(5))[:3, :3]
    sigma = np.quantile(np.abs(fit.fun), _MOST) * np.sqrt(np.abs(np.linalg.eigvalsh(spread)).max())
    return values[:3], axis_of(values), float(sigma)
