"""How a sweep was scanned: which returns are neighbours, and when each was taken."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import Cloud

_TURN = 2 * np.pi
_LINE = 8.0  # more than a turn, so that one number sorts by line and then by azimuth
_APART = np.radians(0.05)  # elevations that differ by more are of different beams
_USUAL_TURN, _SLOWEST_TURN = 0.1, 0.21  # seconds; a longer period means that sweeps were dropped
_WIDEST_GAP = np.radians(2.2)  # between scan lines whose returns count as neighbours
_SAME_PULSE = 0.2  # steps of azimuth, within which two returns are of one pulse
_ADJACENT = 2.5  # steps, within which a return has a neighbour in its own line
_VOID = 4.5  # steps without a return that make a void in its own line
_ADJACENT_ACROSS = 0.8  # steps, within which it has a neighbour in the next line
_VOID_ACROSS = 2.5  # steps without a return that make a void in the next line
_FULLEST_LINE = 0.3  # the largest share of the returns that one scan line can hold
_NARROWEST_SPIN = 0.9 * np.pi  # of azimuth; a sensor that covers less does not spin
_BACKWARDS = 0.15  # radians that the azimuth may step back in firing order
_IN_ORDER = 0.95  # the share of steps that must keep to that


@dataclass(frozen=True, eq=False)
class Chain:
    """Each return's neighbours in one direction, or -1, and the angle that grows that way.

    `void` marks returns beyond which the sensor looked and got nothing back; the next beam was `spacing` on.
    """

    ahead: Array
    behind: Array
    angle: Array
    void: Array
    spacing: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """`order` sorts the cloud's returns by line and azimuth; the chains index the sorted returns."""

    order: Array
    azimuth: Array
    elevation: Array
    along: tuple[Chain, Chain]
    across: tuple[Chain, Chain]


def grid_of(cloud: Cloud) -> Grid:
    """Recovers the scan's lines and neighbours, as in a range image, from a cloud in any order."""
    x, y, z = cloud.points.T
    azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    line = np.unique(_lines(cloud, azimuth, elevation), return_inverse=True)[1]
    heights = np.bincount(line, elevation) / np.bincount(line)
    line, heights = np.argsort(np.argsort(heights))[line], np.sort(heights)
    key = line * _LINE + azimuth
    order = np.argsort(key, kind="stable")
    gaps = np.diff(key[order])
    step = float(np.median(np.append(gaps[gaps > 1e-4], 0.01)))
    order = order[np.append(True, gaps > _SAME_PULSE * step)]  # a second return of one pulse is dropped
    key, line, azimuth, elevation = key[order], line[order], azimuth[order], elevation[order]

    index, gaps = np.arange(len(key)), np.diff(key)
    joined, empty = gaps < _ADJACENT * step, (gaps > _VOID * step) & (np.diff(line) == 0)
    right, left = (
        np.append(np.where(joined, index[1:], -1), -1),
        np.append(-1, np.where(joined, index[:-1], -1)),
    )
    steps = np.full(len(key), step)
    along = (
        Chain(right, left, azimuth, np.append(empty, False), steps),
        Chain(left, right, -azimuth, np.append(False, empty), steps),
    )
    spacing = np.concatenate([[np.inf], np.diff(heights), [np.inf]])
    above, below = spacing[line + 1], spacing[line]
    (up, sky), (down, _) = _next_line(key, 1, above, step), _next_line(key, -1, below, step)
    # No return from below is the robot's own body, or a puddle.
    across = Chain(up, down, elevation, sky, above), Chain(down, up, -elevation, np.zeros_like(sky), below)
    return Grid(order, azimuth, elevation, along, across)


def _next_line(key: Array, lines: int, spacing: Array, step: float) -> tuple[Array, Array]:
    """Each return's neighbour `lines` scan lines up, or -1; and whether there is a void there."""
    wanted = key + lines * _LINE
    nearest = np.searchsorted((key[1:] + key[:-1]) / 2, wanted)
    apart, near = np.abs(key[nearest] - wanted), spacing < _WIDEST_GAP
    return np.where(near & (apart < _ADJACENT_ACROSS * step), nearest, -1), near & (
        apart > _VOID_ACROSS * step
    )


def _lines(cloud: Cloud, azimuth: Array, elevation: Array) -> Array:
    """A number for each return's scan line: its ring, else from the order of the returns or their height."""
    if cloud.ring is not None and np.ptp(cloud.ring):
        return cloud.ring
    turns = np.diff(azimuth)
    usual = np.median(turns[::7])
    if np.median(np.abs(np.diff(elevation)[::7])) < 0.1 * abs(usual):  # stored line by line, as KITTI's are
        onward = (turns * np.sign(usual) + 0.1) % _TURN - 0.1
        return np.asarray(np.append(0, np.cumsum(onward, dtype=float)) // _TURN)
    ordered = np.sort(elevation)
    borders = ordered[1:][np.diff(ordered) > _APART]
    if len(borders) >= 3 and np.diff(np.searchsorted(ordered, [-2, *borders, 2])).max() < _FULLEST_LINE * len(
        ordered
    ):
        return np.asarray(np.searchsorted(borders, elevation, "right"))
    # No lines at all, as from a Livox: bands about as high as the returns are far apart.
    area = np.prod([np.ptp(np.quantile(each, [0.02, 0.98])) for each in (azimuth, elevation)])
    return np.asarray(elevation // max(np.sqrt(area / len(azimuth)), 1e-3))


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
    is_optical = np.mean(points[:, 2] > np.hypot(points[:, 0], points[:, 1])) > 0.5  # as a depth camera's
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
