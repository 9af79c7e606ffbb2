"""Refines rough image lines to a fraction of a pixel."""

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, cross, dot, outer, times, unit
from extrinsic_calib.model import planar_table as table

_WINDOW, _SAMPLES = 3.5, 6  # the search's pixels in one window of a line, and the profiles averaged in it
_ACROSS = np.arange(-9, 10)  # a profile's steps, each of a pixel or more
_SOUGHT = 4  # steps to each side of the rough line
_FEWEST_WINDOWS = 4
_LEAST_NOISE = 0.05  # steps
_TUKEY_WIDTHS = (2.0, 1.0, 0.0, 0.0)  # steps that widen Tukey's biweight in each round, beyond four sigmas
_BOW = 0.05  # one sigma of a line's curvature, in radians aside at one radian along
_LEAST_INLIERS = 0.3  # of a line's windows
_MOST_CLUTTER = 0.5  # the gradient away from an edge, over that on it
_NO_EDGE = 99.0  # steps: an offset that is an outlier to any line


def line_rows(grey: Array, camera: Camera, lines: Array, pixel: float) -> Array:
    """Two support rays for each line that the full image confirms. `pixel` is the search's, in radians.

    Each line is cut into windows, and each window gives an edge point. The line is fitted to those by IRLS
    with Tukey's weights. The support rays lie one standard deviation of the inliers to either side of their
    mean, where their errors are uncorrelated. The line may bow a little, since the lens is not exact; the
    supports then still lie on the edge.
    """
    spans = np.arccos(dot(lines[:, 0], lines[:, 1]).clip(-1, 1))
    counts = np.maximum(spans / (_WINDOW * pixel), _FEWEST_WINDOWS).astype(int)
    if not len(lines):
        return table.nothing()
    line, starts = np.arange(len(lines)).repeat(counts), np.cumsum(counts) - counts
    middles, normals = unit(lines.sum(1)), unit(cross(lines[:, 0], lines[:, 1]))
    axes = np.stack([middles, cross(normals, middles)], 1)
    angles = ((np.arange(len(line)) - starts[line] + 0.5) / counts[line] - 0.5) * spans[line]
    basis = _basis(angles)
    rays, step = np.einsum("nk,nki->ni", basis[:, :2], axes[line]), max(1 / camera.focal, pixel / 4)
    offsets, variances = _steps_across(grey, camera, rays, normals[line] * step, (spans / counts)[line])
    weights, prior = 1 / variances, np.diag([1e-9, 1e-9, (step / _BOW) ** 2])
    for width in _TUKEY_WIDTHS:
        moments = np.add.reduceat(outer(basis * weights[:, None], basis), starts) + prior
        tilts = times(np.linalg.inv(moments), np.add.reduceat(basis * (weights * offsets)[:, None], starts))
        residuals = offsets - dot(basis, tilts[line])
        weights = np.maximum(1 - residuals**2 / (width**2 + 16 * variances), 0) ** 2 / variances
    totals, used = np.add.reduceat(weights, starts) + 1e-9, np.add.reduceat(weights > 0, starts, dtype=int)
    excess = (np.add.reduceat(weights * residuals**2, starts) + 2) / np.maximum(used, 1)
    mean = np.add.reduceat(weights * angles, starts) / totals
    spread = np.sqrt(np.add.reduceat(weights * (angles - mean[line]) ** 2, starts) / totals)
    valid = (used >= np.maximum(_FEWEST_WINDOWS, _LEAST_INLIERS * counts)) & (spread > pixel)
    ends = mean[:, None] + spread[:, None] * [-1, 1]
    basis = _basis(ends)
    supports = unit(basis[..., :2] @ axes + step * dot(basis, tilts[:, None])[..., None] * normals[:, None])
    supports = supports[valid]
    sigmas = step * camera.focal * np.sqrt(2 * np.maximum(excess, 0.5) / totals)[valid]
    rays = supports.reshape(-1, 3)
    rows = table.rows(
        table.SUPPORT, rays, np.arange(len(rays)) // 2, sigmas.repeat(2), pixels=camera.project(rays)
    )
    return rows[np.isfinite(rows).all(1).reshape(-1, 2).all(1).repeat(2)]


def _basis(angles: Array) -> Array:
    """How the offset at these angles along a line follows its two tilts and its bow."""
    return np.stack([np.cos(angles), np.sin(angles), angles**2], -1)


def ends_of(supports: Array) -> Array:
    """The ends of evenly seen lines. A uniform distribution ends at sqrt(3) standard deviations."""
    middles = supports.mean(-2, keepdims=True)
    return unit(middles + np.sqrt(3) * (supports - middles))


def _steps_across(
    grey: Array, camera: Camera, rays: Array, sideways: Array, lengths: Array
) -> tuple[Array, Array]:
    """For each window: how many steps aside its edge point is, or `_NO_EDGE`; and the variance.

    The edge point is the peak of the gradient across the line, interpolated by a parabola through its
    logarithm, which is exact for a Gaussian blur.
    """
    forwards = unit(cross(sideways, rays)) * lengths[:, None]
    centres, beside, ahead = camera.project(np.stack([rays, rays + sideways, rays + forwards]))
    along = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
    pixels = centres[:, None, None] + along[:, None, None] * (ahead - centres)[:, None, None]
    pixels = np.fmax(pixels + _ACROSS[:, None] * (beside - centres)[:, None, None], -9).astype(np.float32)
    flat = pixels.reshape(len(rays), -1, 2)
    shades = cv2.remap(cv2.blur(grey, (2, 2), anchor=(0, 0)), flat - 0.5, None, cv2.INTER_LINEAR)
    profiles = shades.reshape(len(rays), _SAMPLES, -1).mean(1, dtype=np.float32)
    slopes = np.abs(cv2.filter2D(profiles, -1, np.array([[-1, -3, -3.2, 0, 3.2, 3, 1]]) / 7.2))[:, 2:-2]
    middle, rows = slopes.shape[1] // 2, np.arange(len(rays))
    peak = slopes[:, middle - _SOUGHT : middle + _SOUGHT + 1].argmax(1) + middle - _SOUGHT
    before, top, after = np.log(slopes[rows[:, None], peak[:, None] + [-1, 0, 1]] + 1e-3).T
    curvature = np.minimum(before + after - 2 * top, -1e-6)
    far = np.abs(np.arange(slopes.shape[1]) - peak[:, None]) > 3
    clutter = np.sqrt((slopes**2 * far).sum(1) / far.sum(1) + 0.3**2) / np.exp(top)
    inside = camera.contains(pixels[:, [0, -1]][:, :, [3, -4]]).all((1, 2))
    found = inside & (top >= np.maximum(before, after)) & (clutter < _MOST_CLUTTER)
    offsets = peak - middle + (before - after) / (2 * curvature)
    return np.where(found, offsets, _NO_EDGE), _LEAST_NOISE**2 + np.where(found, clutter, _MOST_CLUTTER) ** 2
