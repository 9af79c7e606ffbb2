"""Point-to-line ICP between many pairs of 2D scans at once. Points and positions are complex numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.vectors import Array, outer, robust_sigma, times

_APART = 1e3  # metres between scans, along a third axis, so that one tree holds them all
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 7, 3  # returns to which a line is fitted
_RADIUS = 0.15, 0.05  # metres, and a share of the range, within which those lie
_THIN = 0.35  # a line's greatest thickness, as a share of its length
_LEAST_NOISE = 0.002  # metres
_ROBUST_SCALE = 3.0  # sigmas
_DAMPING = np.eye(3) / 0.05**2  # a step is about this many metres or radians, at most
_NOISE_MARGIN = 2.0  # information counts only beyond this many times what the noise of the normals gives


@dataclass(frozen=True, eq=False)
class Matches:
    """For each pair, the later scan's pose in the earlier one, and the covariance of x, y and the turn."""

    shifts: Array
    turns: Array
    covariances: Array
    shares: Array  # of the later scan's returns that lie on the earlier one's lines


class ScanPairs:
    """`points` are those of all the scans, in order of `scan`. A pair is two scans' indices."""

    def __init__(self, points: Array, scan: Array, firsts: Array, lasts: Array) -> None:
        self._firsts, is_target = firsts, np.isin(scan, firsts)
        starts, ends = np.searchsorted(scan, [lasts, lasts + 1])
        self._pair = np.repeat(np.arange(len(lasts)), ends - starts)
        self._sources = points[np.concatenate([np.arange(*each) for each in zip(starts, ends, strict=True)])]
        self._targets = points[is_target]
        self._tree = cKDTree(_lifted(self._targets, scan[is_target]), balanced_tree=False)

    def overlap(self, shifts: Array, turns: Array, reach: float) -> float:
        """How near the scans come to each other at these poses, from 0 to 1."""
        distances = self._nearest(shifts, turns, reach)[1]
        return float(np.mean(1 - np.minimum(distances / reach, 1) ** 2))

    def matched(self, shifts: Array, turns: Array, slacks: tuple[float, ...]) -> Matches:
        """From these poses, with one round for each slack. What a scene cannot tell stays as it was given."""
        centres, normals, wobbles, radii = self._lines()
        shifts, turns = shifts.astype(complex), turns.copy()
        for slack in slacks:
            placed, distances, index = self._nearest(shifts, turns, 3 * slack + float(radii.max()))
            rows = np.flatnonzero(np.isfinite(distances))
            rows = rows[(distances[rows] < 3 * slack + radii[index[rows]] / 2) & (normals[index[rows]] != 0)]
            index, pair = index[rows], self._pair[rows]
            normal, lever = normals[index], placed[rows] - shifts[pair]
            residuals = (np.conj(normal) * (placed[rows] - centres[index])).real
            noise = np.hypot(max(robust_sigma(np.append(residuals, 0)), _LEAST_NOISE), slack)
            weights = 1 / (noise * (1 + (residuals / (_ROBUST_SCALE * noise)) ** 2)) ** 2
            jacobian, jitter = (_jacobian(each, lever) for each in (normal, 1j * normal * wobbles[index]))
            information = self._summed(pair, weights[:, None, None] * outer(jacobian, jacobian))
            spurious = self._summed(pair, weights[:, None, None] * outer(jitter, jitter))
            gradient = self._summed(pair, (weights * residuals)[:, None] * jacobian)
            step = -times(np.linalg.inv(information + spurious + _DAMPING), gradient)
            shifts, turns = shifts + step[:, 0] + 1j * step[:, 1], turns + step[:, 2]
        values, axes = np.linalg.eigh(information - _NOISE_MARGIN * spurious)
        covariances = axes / np.maximum(values, 1.0)[:, None] @ axes.transpose(0, 2, 1)
        inliers = self._summed(pair, 1.0 * (np.abs(residuals) < _ROBUST_SCALE * noise))
        return Matches(shifts, turns, covariances, inliers / np.bincount(self._pair))

    def _nearest(self, shifts: Array, turns: Array, reach: float) -> tuple[Array, Array, Array]:
        placed = self._sources * np.exp(1j * turns)[self._pair] + shifts[self._pair]
        return placed, *self._tree.query(
            _lifted(placed, self._firsts[self._pair]), distance_upper_bound=reach
        )

    def _lines(self) -> tuple[Array, Array, Array, Array]:
        """Through each target's neighbours: the centre, the normal or zero, its sigma, and their radius."""
        radii = _RADIUS[0] + _RADIUS[1] * np.abs(self._targets)
        distances, index = self._tree.query(self._tree.data, _NEIGHBOURS, distance_upper_bound=radii.max())
        is_near = distances < radii[:, None]
        near, counts = np.append(self._targets, 0)[index] * is_near, is_near.sum(1)
        centres = near.sum(1) / counts
        offsets = (near - centres[:, None]) * is_near
        # The mean square of complex offsets points along twice the line's angle.
        whole, skew = (np.abs(offsets) ** 2).sum(1), (offsets**2).sum(1)
        flatness = (whole - np.abs(skew)).clip(0) / (whole + np.abs(skew) + 1e-12)
        is_line = (counts >= _FEWEST_NEIGHBOURS) & (flatness < _THIN**2)
        normals = 1j * np.exp(0.5j * np.angle(skew)) * is_line
        return centres, normals, np.sqrt(flatness / np.maximum(counts - 2, 1)), radii

    def _summed(self, pair: Array, values: Array) -> Array:
        columns = values.reshape(len(pair), int(np.prod(values.shape[1:]))).T
        sums = np.array([np.bincount(pair, each, len(self._firsts)) for each in columns]).T
        return sums.reshape(len(sums), *values.shape[1:])


def _lifted(points: Array, scan: Array) -> Array:
    return np.column_stack([points.real, points.imag, _APART * scan])


def _jacobian(normals: Array, levers: Array) -> Array:
    return np.column_stack([normals.real, normals.imag, (np.conj(normals) * 1j * levers).real])
