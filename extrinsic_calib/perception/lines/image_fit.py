"""Places rough lines to a fraction of a pixel."""

import cv2
import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, cross, dot, outer, times, unit
from extrinsic_calib.model import planar_table as table

_STRETCH, _SAMPLES = 3.5, 6  # the search's pixels in one stretch of a line, and the profiles averaged in it
_ACROSS = np.arange(-9, 10)
_SOUGHT = 4  # steps to each side of the rough line
_FEWEST_STRETCHES = 4
_LEAST_NOISE = 0.05  # steps


def line_rows(grey: Array, camera: Camera, lines: Array, pixel: float) -> Array:
    """Two support rays for each line that is really there. `pixel` is the search's, in radians."""
    spans = np.arccos(dot(lines[:, 0], lines[:, 1]).clip(-1, 1))
    counts = np.maximum(spans / (_STRETCH * pixel), _FEWEST_STRETCHES).astype(int)
    if not len(lines):
        return table.nothing()
    line, starts = np.arange(len(lines)).repeat(counts), np.cumsum(counts) - counts
    middles, normals = unit(lines.sum(1)), unit(cross(lines[:, 0], lines[:, 1]))
    axes = np.stack([middles, cross(normals, middles)], 1)
    angles = ((np.arange(len(line)) - starts[line] + 0.5) / counts[line] - 0.5) * spans[line]
    basis = np.stack([np.cos(angles), np.sin(angles)], 1)
    rays, step = np.einsum("nk,nki->ni", basis, axes[line]), max(1 / camera.focal, pixel / 4)
    offsets, variances = _steps_across(grey, camera, rays, normals[line] * step, (spans / counts)[line])
    weights = 1 / variances
    for width in (2.0, 1.0, 0.0, 0.0):
        moments = np.add.reduceat(outer(basis * weights[:, None], basis), starts) + 1e-9 * np.eye(2)
        tilts = times(np.linalg.inv(moments), np.add.reduceat(basis * (weights * offsets)[:, None], starts))
        residuals = offsets - dot(basis, tilts[line])
        weights = np.maximum(1 - residuals**2 / (width**2 + 16 * variances), 0) ** 2 / variances
    totals, used = np.add.reduceat(weights, starts) + 1e-9, np.add.reduceat(weights > 0, starts, dtype=int)
    excess = (np.add.reduceat(weights * residuals**2, starts) + 2) / np.maximum(used, 1)
    mean = np.add.reduceat(weights * angles, starts) / totals
    spread = np.sqrt(np.add.reduceat(weights * (angles - mean[line]) ** 2, starts) / totals)
    real = (used >= np.maximum(_FEWEST_STRETCHES, 0.3 * counts)) & (spread > pixel)
    ends = mean[:, None] + spread[:, None] * [-1, 1]
    basis = np.stack([np.cos(ends), np.sin(ends)], 2)
    supports = unit(basis @ axes + step * dot(basis, tilts[:, None])[..., None] * normals[:, None])[real]
    sigmas = step * camera.focal * np.sqrt(2 * np.maximum(excess, 0.5) / totals)[real]
    rays = supports.reshape(-1, 3)
    rows = table.rows(
        table.SUPPORT, rays, np.arange(len(rays)) // 2, sigmas.repeat(2), pixels=camera.project(rays)
    )
    return rows[np.isfinite(rows).all(1).reshape(-1, 2).all(1).repeat(2)]


def ends_of(supports: Array) -> Array:
    """The ends of lines that were seen evenly along their length."""
    middles = supports.mean(-2, keepdims=True)
    return unit(middles + np.sqrt(3) * (supports - middles))


def _steps_across(
    grey: Array, camera: Camera, rays: Array, sideways: Array, lengths: Array
) -> tuple[Array, Array]:
    """For each stretch: how many steps aside its edge is, or very many if it has none; and the variance."""
    forwards = unit(cross(sideways, rays)) * lengths[:, None]
    centres, beside, ahead = camera.project(np.stack([rays, rays + sideways, rays + forwards]))
    along = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
    spots = centres[:, None, None] + along[:, None, None] * (ahead - centres)[:, None, None]
    spots = np.fmax(spots + _ACROSS[:, None] * (beside - centres)[:, None, None], -9).astype(np.float32)
    flat = spots.reshape(len(rays), -1, 2)
    shades = cv2.remap(cv2.blur(grey, (2, 2), anchor=(0, 0)), flat - 0.5, None, cv2.INTER_LINEAR)
    profiles = shades.reshape(len(rays), _SAMPLES, -1).mean(1, dtype=np.float32)
    slopes = np.abs(cv2.filter2D(profiles, -1, np.array([[-1, -3, -3.2, 0, 3.2, 3, 1]]) / 7.2))[:, 2:-2]
    middle, rows = slopes.shape[1] // 2, np.arange(len(rays))
    peak = slopes[:, middle - _SOUGHT : middle + _SOUGHT + 1].argmax(1) + middle - _SOUGHT
    before, top, after = np.log(slopes[rows[:, None], peak[:, None] + [-1, 0, 1]] + 1e-3).T
    curvature = np.minimum(before + after - 2 * top, -1e-6)
    far = np.abs(np.arange(slopes.shape[1]) - peak[:, None]) > 3
    clutter = np.sqrt((slopes**2 * far).sum(1) / far.sum(1) + 0.3**2) / np.exp(top)
    inside = camera.contains(spots[:, [0, -1]][:, :, [3, -4]]).all((1, 2))
    found = inside & (top >= np.maximum(before, after)) & (clutter < 0.5)
    offsets = peak - middle + (before - after) / (2 * curvature)
    return np.where(found, offsets, 99.0), _LEAST_NOISE**2 + np.where(found, clutter, 0.5) ** 2
