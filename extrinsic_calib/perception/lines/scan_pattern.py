"""How a sweep was scanned: which returns are neighbours, and when each was taken."""

from collections.abc import Collection

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.perception.lines.neighbours import (
    ADJACENT,
    SAME_PULSE,
    VOID,
    WIDEST_GAP,
    Grid,
    grid_by_direction,
)

_TURN = 2 * np.pi
_LINE = 8.0  # more than a turn, so that one number sorts by line and then by azimuth
_APART = np.radians(0.05)  # elevations that differ by more are of different beams
_THICKEST = np.radians(0.3)  # of a band of elevations that holds only one beam
_USUAL_TURN, _SLOWEST_TURN = 0.1, 0.21  # seconds; a longer period means that sweeps were dropped
_ADJACENT_ACROSS = 0.8  # steps, within which it has a neighbour in the next line
_VOID_ACROSS = 2.5  # steps without a return that make a void in the next line
_FULLEST_LINE = 0.3  # the largest share of the returns that one scan line can hold
_MOST_ASTRAY = 0.3  # the share of a scan line's steps that may rise or fall by more than they advance
_NARROWEST_SPIN = 0.9 * np.pi  # of azimuth; a sensor that covers less does not spin
_BACKWARDS = 0.15  # radians that the azimuth may step back in firing order
_SAMPLE = 2000  # returns
_IN_ORDER = 0.95  # the share of steps that must keep to that


def grid_of(cloud: Cloud) -> Grid:
    """Recovers each return's neighbours, as in a range image, from a cloud in any order."""
    x, y, z = cloud.points.T
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.sqrt(x * x + y * y))
    line = _lines(cloud, azimuth, elevation)
    grid = None if line is None else _grid_by_lines(line, azimuth, elevation)
    return grid or grid_by_direction(azimuth, elevation, cloud.ranges)


def _grid_by_lines(line: Array, azimuth: Array, elevation: Array) -> Grid | None:
    """None if those are no scan lines. A Livox's `line`, for one, names a laser that sweeps all over."""
    line = np.unique(line, return_inverse=True)[1]
    heights = np.bincount(line, elevation) / np.bincount(line)
    line, heights = np.argsort(np.argsort(heights))[line], np.sort(heights)
    key = line * _LINE + azimuth
    order = np.argsort(key, kind="stable")
    gaps = np.diff(key[order])
    step = float(np.median(np.append(gaps[gaps > 1e-4], 0.01)))
    order = order[np.append(True, gaps > SAME_PULSE * step)]  # a second return of one pulse is dropped
    key, line, azimuth, elevation = key[order], line[order], azimuth[order], elevation[order]
    if np.sum(np.abs(np.diff(elevation)) > step) > _MOST_ASTRAY * len(key):
        return None

    index, gaps = np.arange(len(key)), np.diff(key)
    joined, empty = gaps < ADJACENT * step, (gaps > VOID * step) & (np.diff(line) == 0)
    onward, back = (
        np.append(np.where(joined, index[1:], -1), -1),
        np.append(-1, np.where(joined, index[:-1], -1)),
    )
    spacing = np.concatenate([[np.inf], np.diff(heights), [np.inf]])
    above, below = spacing[line + 1], spacing[line]
    (up, sky), (down, _) = _next_line(key, 1, above, step), _next_line(key, -1, below, step)
    voids = np.append(empty, False), np.append(False, empty), sky
    return Grid.of(order, (azimuth, elevation), (onward, back, up, down), voids, (step, above, below))


def _next_line(key: Array, lines: int, spacing: Array, step: float) -> tuple[Array, Array]:
    """Each return's neighbour `lines` scan lines up, or -1; and whether there is a void there."""
    wanted = key + lines * _LINE
    nearest = np.interp(wanted, key, np.arange(len(key))).round().astype(int)  # quick for sorted queries
    apart, near = np.abs(key[nearest] - wanted), spacing < WIDEST_GAP
    return np.where(near & (apart < _ADJACENT_ACROSS * step), nearest, -1), near & (
        apart > _VOID_ACROSS * step
    )


def _lines(cloud: Cloud, azimuth: Array, elevation: Array) -> Array | None:
    """A number for each return's scan line, if its ring, the returns' order or their heights give one."""
    if cloud.ring is not None and np.ptp(cloud.ring):
        return cloud.ring
    turns = np.diff(azimuth)
    usual = np.median(turns[::7])
    if np.median(np.abs(np.diff(elevation)[::7])) < 0.1 * abs(usual):  # stored line by line, as KITTI's are
        onward = turns * np.sign(usual)
        onward = onward - _TURN * np.floor((onward + 0.1) / _TURN)
        return np.asarray(np.floor(np.append(0, np.cumsum(onward, dtype=float)) / _TURN))
    ordered = np.sort(elevation)
    borders = ordered[1:][np.diff(ordered) > _APART]
    bounds = np.searchsorted(ordered, [-2, *borders, 2])
    thickest = np.max(ordered[bounds[1:] - 1] - ordered[bounds[:-1]])
    if len(borders) >= 3 and np.diff(bounds).max() < _FULLEST_LINE * len(ordered) and thickest < _THICKEST:
        return np.asarray(np.searchsorted(borders, elevation, "right"))
    return None


def point_times(cloud: Cloud, deskewed: bool, gaps: Collection[float]) -> Array:
    """Seconds after the stamp. `gaps` are times between sweeps; the shorter ones give the period."""
    if deskewed:
        return np.zeros(len(cloud.points), np.float32)
    if cloud.times is not None:
        return cloud.times
    period = float(np.quantile(list(gaps), 0.25)) if len(gaps) else _USUAL_TURN
    return _from_azimuth(cloud.points, period if period <= _SLOWEST_TURN else _USUAL_TURN)


def _from_azimuth(points: Array, period: float) -> Array:
    """For a cloud with no times: seconds from the middle of one turn.

    A cloud in firing order shows where the turn starts and which way it goes. Any other is taken to turn
    clockwise from behind, as Velodyne's, Ouster's and Hesai's do. A sensor that does not spin gets zeros.
    """
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    x, y, z = points[:: len(points) // _SAMPLE | 1].T
    is_optical = np.mean(z > np.hypot(x, y)) > 0.5  # as a depth camera's
    if is_optical or np.ptp(azimuth) < _NARROWEST_SPIN:
        return np.zeros(len(points), np.float32)
    marks = np.unwrap(azimuth[:: max(len(azimuth) // 61, 1)])
    steps = np.diff(marks) * np.sign(marks[-1] - marks[0])
    if np.mean(steps > -_BACKWARDS) > _IN_ORDER and 0.8 * np.pi < steps.sum() < 1.05 * _TURN:
        sense = np.sign(marks[-1] - marks[0])
        expected = np.linspace(0, steps.sum(), len(azimuth))
        turned = expected + (sense * (azimuth - marks[0]) - expected + np.pi) % _TURN - np.pi
        return np.asarray((turned - steps.sum() / 2) / _TURN * period, np.float32)
    return np.asarray(-azimuth / _TURN * period, np.float32)
