"""Fits flat patches to ranges, with the noise along the beam.

Rays are unit vectors: [n, 3] for a cloud, [n, 2] for a scan. A plane is the vector `a` for which a
ray's range is 1 / (a . ray).
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, norm, outer, times, transposed
from extrinsic_calib.model import planar_table as table

_LEAST_NOISE = 0.001  # metres
_TRIM = 3.5  # sigmas, beyond which a range is an outlier
_FARTHEST = 1e3  # metres
# Simplex sigma points: they have a unit Gaussian's mean and covariance, and are as few as a plane's unknowns.
_SIGMA_POINTS = {
    2: np.array([[-1.0], [1.0]]),
    3: np.array([[2.0, 0.0], [-1.0, np.sqrt(3)], [-1.0, -np.sqrt(3)]]) / np.sqrt(2),
}
_STEPS = 3
_CONVERGED = 0.005  # of the points, that may still change between inlier and outlier
_SIGMA_PER_DEVIATION = 1.2533  # a Gaussian's sigma over its mean absolute deviation


@dataclass(frozen=True, eq=False)
class PatchFit:
    """Fitted patches. Each holds consecutive points, from its entry in `starts` on."""

    starts: Array
    patch: Array  # of each point
    planes: Array
    noise: Array  # of one range
    rays: Array
    predicted: Array
    kept: Array

    def support_rows(self, delays: Array | None) -> Array:
        """Two or three points for each patch that tell as much about its plane as all its points do."""
        size, patch = self.rays.shape[1], self.patch
        samples = np.column_stack(
            [self.rays * self.predicted[:, None], 0 * patch if delays is None else delays]
        )
        weights = self._weights
        totals = np.add.reduceat(weights, self.starts)
        means = np.add.reduceat(samples * weights[:, None], self.starts) / totals[:, None]
        arms = samples - means[patch]
        moments = np.add.reduceat(outer(arms * weights[:, None], arms), self.starts) / totals[:, None, None]
        variances, axes = np.linalg.eigh(moments[:, :size, :size])
        # Each point's time follows from its position in the patch, as the sweep crosses it.
        steps = moments[:, :, :size] @ (axes[..., 1:] / np.sqrt(np.maximum(variances[:, None, 1:], 1e-12)))
        supports = (means[:, None] + _SIGMA_POINTS[size] @ transposed(steps)).reshape(-1, size + 1)
        points = supports[:, :size] @ np.eye(size, 3)
        sigmas = np.maximum(self.noise * np.sqrt(size / totals), 1e-6)
        groups = np.arange(len(self.starts)).repeat(size)
        return table.rows(table.SUPPORT, points, groups, sigmas.repeat(size), supports[:, size])

    def beam_rows(self, ranges: Array, rings: Array) -> Array:
        """For one patch of a cloud, the mean of each beam's returns, which shows that beam's offset."""
        numbers, beam = np.unique(rings, return_inverse=True)
        totals = np.bincount(beam, self._weights)
        sums = np.stack([np.bincount(beam, self._weights * ranges * each) for each in self.rays.T], 1)
        seen = totals > 0
        means, sigmas = (
            sums[seen] / totals[seen, None],
            np.maximum(self.noise[0] / np.sqrt(totals[seen]), 1e-6),
        )
        return table.rows(table.BEAM, means, 0, sigmas, pixels=np.outer(numbers[seen], (1, 0)))

    @property
    def _weights(self) -> Array:
        """Of each return's distance from the plane, against that of its range: one over a cosine squared."""
        return np.asarray(self.kept * (self.predicted * norm(self.planes)[self.patch]) ** 2)


def fit_patches(rays: Array, ranges: Array, starts: Array) -> PatchFit:
    """Maximum likelihood, by Gauss-Newton on the ranges, with outliers trimmed between the steps."""
    size, counts = rays.shape[1], np.concatenate([starts[1:], [len(rays)]]) - starts
    patch = np.arange(len(starts)).repeat(counts)
    predicted, kept = ranges, np.ones(len(rays), bool)
    for step in range(_STEPS):
        # Linearised about the predicted ranges: about the measured ones, noise would push the plane away.
        slopes = rays * (kept * predicted**2)[:, None]
        normal = np.add.reduceat(outer(slopes, slopes), starts) + 1e-12 * np.eye(size)
        pull = np.add.reduceat(slopes * (2 * predicted - ranges)[:, None], starts)
        planes = times(np.linalg.inv(normal), pull)
        predicted = 1 / np.maximum(dot(rays, planes[patch]), 1 / _FARTHEST)
        residuals = np.abs(ranges - predicted)
        typical = (
            _SIGMA_PER_DEVIATION
            * np.add.reduceat(residuals * kept, starts)
            / np.add.reduceat(kept, starts, dtype=int)
        )
        inliers = residuals < _TRIM * np.maximum(typical, _LEAST_NOISE)[patch]
        if step == _STEPS - 1 or (step and np.sum(inliers != kept) < _CONVERGED * len(kept)):
            break
        kept = inliers
    noise = np.maximum(typical * np.sqrt(counts / np.maximum(counts - size, 1)), _LEAST_NOISE)
    return PatchFit(starts, patch, planes, noise, rays, predicted, kept)
