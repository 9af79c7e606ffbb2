"""Finds the floor in a LiDAR's sweeps."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array, frame_about, norm, robust_sigma, unit
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.plane_voting import large_planes
from extrinsic_calib.model.settings import Settings

_SEARCHED, _MOST = 5, 60  # sweeps in which it is looked for, and to which it is fitted
_LEVEL = np.cos(np.radians(12))
_REACH = 7.0, 6.0  # metres, and heights of the sensor; the farther of the two, since no road is flat for long
_BANDS = (0.2, 0.1, 0.05, 0.03)  # metres off the plane, in each round
_FEWEST_POINTS, _NARROWEST = 60, 0.2  # on it, and metres of spread across them
_LEAST_SHARE = 0.5  # of the sweeps, which must show it
_MOST_BELOW = 0.2  # of its points; with more than that beneath it, a plane is a table
_LEAST_NOISE = 0.004  # metres


@dataclass(frozen=True, eq=False)
class Floors:
    """For some sweeps: the floor's normal in the LiDAR's frame, and the LiDAR's height over it."""

    instants: Array
    ups: Array
    heights: Array
    reach: float  # the typical range of its points

    def height_sigma(self, settings: Settings) -> float:
        """From the LiDAR's own errors: beams that all point a little high make the floor a cone."""
        by_bias = settings.range_tolerance * float(np.median(self.heights)) / self.reach
        return float(np.hypot(by_bias, np.radians(settings.beam_tolerance_deg) * self.reach))


def floors_in(local_map: LocalMap, up: Array) -> Floors | None:
    """`up` is roughly right. The floor is the lowest large plane across it."""
    sweeps = local_map.sweeps[:: len(local_map.sweeps) // _MOST + 1]
    clouds = [each.seen_at(each.instant) for each in sweeps]
    lowest = []
    for cloud in clouds[:: len(clouds) // _SEARCHED + 1]:
        level = [each for each in large_planes(cloud[cloud @ up < 0]) if each.rotation[2] @ up > _LEVEL]
        lowest += sorted(level, key=lambda each: each.translation[2])[-1:]
    if not lowest:
        return None
    first = sorted(lowest, key=lambda each: each.translation[2])[len(lowest) // 2]
    fitted = (_fitted(cloud, first.rotation[2], float(first.translation[2])) for cloud in clouds)
    found = [(sweep.instant, *plane) for sweep, plane in zip(sweeps, fitted, strict=True) if plane]
    if len(found) < _LEAST_SHARE * len(sweeps):
        return None
    instants, ups, heights, reaches = map(np.array, zip(*found, strict=True))
    return Floors(instants, ups, heights, float(np.median(reaches)))


def _fitted(cloud: Array, up: Array, height: float) -> tuple[Array, float, float] | None:
    """By IRLS, from a plane near it: its normal, the height, and the typical range of its points."""
    cloud = cloud[norm(cloud) < max(_REACH[0], _REACH[1] * height)]
    for band in _BANDS:
        near = cloud[np.abs(cloud @ up + height) < band]
        across = frame_about(up)[:2]
        if len(near) < _FEWEST_POINTS or np.linalg.eigvalsh(np.cov(across @ near.T))[0] < _NARROWEST**2:
            return None
        residuals, rows = near @ up + height, np.column_stack([near @ across.T, np.ones(len(near))])
        weights = 1 / (1 + (residuals / (2 * max(robust_sigma(residuals), _LEAST_NOISE))) ** 2)
        step = np.linalg.lstsq(rows * weights[:, None], -residuals * weights, rcond=None)[0]
        up, height = unit(up + step[:2] @ across), height + float(step[2])
    if np.sum(cloud @ up + height < -_BANDS[0]) > _MOST_BELOW * len(near):
        return None
    return up, height, float(np.median(norm(near)))
