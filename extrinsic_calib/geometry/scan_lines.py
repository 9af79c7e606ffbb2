"""The order in a cloud: its scan lines, and the unbroken runs along them."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm, unit

_MOST_LINES = 256


def scan_lines(points: Array, ring: Array | None) -> Array | None:
    """Each point's scan line: its ring, or else its elevation if those fall into clear bands."""
    if ring is not None and np.ptp(ring) > 0:
        return ring
    elevation = np.degrees(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
    bins = ((elevation + 90) / 0.05).astype(int)
    used = np.bincount(bins) > 0
    starts = used & ~np.append(False, used[:-1])
    bands = starts.sum()
    if not 2 <= bands <= _MOST_LINES or used.sum() > 6 * bands:
        return None
    return np.asarray(np.cumsum(starts)[bins])


@dataclass(frozen=True, eq=False)
class Runs:
    """Unbroken stretches of scan lines, from `first` to `last` of the `points` in order along them."""

    points: Array
    ranges: Array
    first: Array
    last: Array

    @property
    def sizes(self) -> Array:
        return np.asarray(self.last - self.first + 1)

    @property
    def chords(self) -> Array:
        return norm(self.points[self.last] - self.points[self.first])

    def free_ends(self, gap: float) -> Array:
        """How many of each run's two ends have something farther beside them, or nothing within `gap`."""
        count = np.zeros(len(self.first), int)
        for end, beside in ((self.first, self.first - 1), (self.last, (self.last + 1) % len(self.points))):
            nothing_there = norm(unit(self.points[beside]) - unit(self.points[end])) * self.ranges[end] > gap
            count += (self.ranges[beside] > self.ranges[end]) | nothing_there
        return count


def runs_along(points: Array, lines: Array, gap: float, gap_per_metre: float = 0.0) -> Runs:
    order = np.argsort(8.0 * lines + np.arctan2(points[:, 1], points[:, 0]), kind="stable")
    points, lines = points.take(order, 0), lines[order]
    ranges = norm(points)
    broken = (norm(np.diff(points, axis=0)) > gap + gap_per_metre * ranges[1:]) | (np.diff(lines) != 0)
    first = np.append(0, np.flatnonzero(broken) + 1)
    return Runs(points, ranges, first, np.append(first[1:], len(points)) - 1)
