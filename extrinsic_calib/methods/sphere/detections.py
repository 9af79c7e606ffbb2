"""One sensor's detections, linked through time and rid of what cannot be the target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.estimation.timing import spanning
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.model.observation import Observation

_FASTEST, _SHARPEST = 4.0, 15.0  # m/s and m/s^2
_SAME_INSTANT, _LONGEST_LINK = 0.02, 0.52  # seconds; detectors skip measurements, and live ones drop some
_RESTING, _LONGEST_REST = 1.5, 3.0  # seconds; a longer rest at one place adds no information
_SLOTS = 10  # equal parts of the recording
_SCENERY_SHARE = 0.6  # of the slots, in which scenery is at one spot
_DEPTH_ALLOWANCE = 0.02  # of a camera's distance to the ball
_DEPTH_WEIGHT = 0.3  # of a camera's depth, in telling whether the ball has moved
FEWEST_PLACES = 3  # that determine a pose


@dataclass(frozen=True, eq=False)
class Detections:
    """One sensor's detections, as rows in order of measurement.

    `following` is the row of the same ball in a later measurement, or -1. Rows of one `place` are
    consecutive detections within half a radius. `period` is infinite for still views.
    """

    frame: str
    is_camera: bool
    period: float
    table: Array
    time: Array
    stamp: Array
    following: Array
    place: Array
    radius: float  # the best estimate of the ball's, so far

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def centres(self) -> Array:
        """The centres in the sensor's frame, corrected from each detection's own radius to `radius`."""
        centres, used = self.table[:, columns.CENTRE], self.table[:, columns.RADIUS, None]
        if self.is_camera:
            return np.asarray(centres * self.radius / used)
        return np.asarray(centres + self.table[:, columns.SLOPE] * (self.radius - used))

    @cached_property
    def place_rows(self) -> Array:
        """One row from each place, so that a long rest counts once."""
        return np.unique(self.place, return_index=True)[1]

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """Every ball at each time, interpolated linearly: the time's index, the row, the centre.

        The row is that of the nearer of the two detections.
        """
        later = np.where(self.following < 0, np.arange(len(self)), self.following)
        starts = self.time - _SAME_INSTANT * ~np.isin(np.arange(len(self)), self.following)
        ends = self.time[later] + _SAME_INSTANT * (self.following < 0)
        asked, row = spanning(starts, ends, times)
        gap = np.maximum(self.time[later[row]] - self.time[row], 1e-9)
        share = np.clip((times[asked] - self.time[row]) / gap, 0, 1)[:, None]
        centres = (1 - share) * self.centres[row] + share * self.centres[later[row]]
        return asked, np.where(share[:, 0] > 0.5, later[row], row), centres

    def only(self, keep: Array) -> "Detections":
        """The rows of a mask, with their links renumbered."""
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        kept = {name: getattr(self, name)[keep] for name in ("table", "time", "stamp", "place")}
        return replace(self, following=renumbered[self.following[keep]], **kept)


def gather(
    series: Sequence[Observation], times: Array, period: float, is_camera: bool, radius: float
) -> Detections:
    """Links and filters one sensor's detections. `times` are the observations', on the rig's timeline."""
    counts = [len(each.table) for each in series]
    table = np.concatenate([each.table.reshape(-1, len(columns.COLUMNS)) for each in series])
    time = np.repeat(times, counts) + table[:, columns.TIME] * np.isfinite(period)
    stamp, rows = np.repeat([each.stamp for each in series], counts), np.arange(len(table))
    found = Detections(series[0].frame, is_camera, period, table, time, stamp, 0 * rows - 1, rows, radius)
    if np.isinf(period) or not len(found):
        return found.only(~_scenery(found, np.ones(len(found), bool), times))
    found = replace(found, following=_links(found))
    place, rested, resting = _rests(found)
    useful = _keeps_its_velocity(found) & ~_scenery(found, resting, times) & (rested <= _LONGEST_REST)
    return replace(found, place=place).only(useful)


def _distance(found: Detections, rows: Array, offsets: Array) -> Array:
    """Lengths of offsets at these rows, with an allowance along the ray for a camera's poor depth."""
    if not found.is_camera:
        return norm(offsets)
    rays = unit(found.centres[rows])
    along = np.sum(offsets * rays, -1)
    allowance = _DEPTH_ALLOWANCE * norm(found.centres[rows])
    return np.asarray(
        np.hypot(norm(offsets - along[..., None] * rays), np.maximum(np.abs(along) - allowance, 0))
    )


def _links(found: Detections) -> Array:
    """Greedy nearest-neighbour association of each detection with one in the next few measurements."""
    later, earlier = spanning(
        found.time + 1e-4, found.time + max(2.5 * found.period, _LONGEST_LINK), found.time
    )
    gaps = found.time[later] - found.time[earlier]
    distances = _distance(found, earlier, found.centres[later] - found.centres[earlier])
    possible = (distances < _FASTEST * gaps + 0.2 * found.radius) & (
        found.stamp[later] != found.stamp[earlier]
    )
    order = np.flatnonzero(possible)[np.argsort((distances + _FASTEST * gaps)[possible], kind="stable")]
    following, taken = [-1] * len(found), set()
    for a, b in zip(earlier[order].tolist(), later[order].tolist(), strict=True):
        if following[a] < 0 and b not in taken:
            following[a] = b
            taken.add(b)
    return np.array(following)


def _keeps_its_velocity(found: Detections) -> Array:
    """The paper's motion filter (Sec. IV-E): an inlier is one of three in a row at a steady velocity."""
    first = np.flatnonzero(found.following >= 0)
    first = first[found.following[found.following[first]] >= 0]
    middle = found.following[first]
    last = found.following[middle]
    before, after = found.time[middle] - found.time[first], found.time[last] - found.time[middle]
    share = (before / (before + after))[:, None]
    straight = (1 - share) * found.centres[first] + share * found.centres[last]
    deviation = _distance(found, middle, found.centres[middle] - straight)
    steady = deviation < _SHARPEST * before * after / 2 + 0.1 * found.radius
    return np.isin(np.arange(len(found)), [first[steady], middle[steady], last[steady]])


def _rests(found: Detections) -> tuple[Array, Array, Array]:
    """Each row's place, how long the ball has been there, and whether it rests there."""
    place, chain = np.arange(len(found)), np.arange(len(found))
    rays = unit(found.centres)
    # Depth is scaled down for a camera, whose noise along the ray would pass for motion.
    points = np.column_stack(
        [rays, norm(found.centres) * (_DEPTH_WEIGHT if found.is_camera else 1.0)]
    ).tolist()
    ranges = norm(found.centres).tolist()
    for row, later in enumerate(found.following.tolist()):
        if later >= 0:
            chain[later] = chain[row]
            a, b = points[place[row]], points[later]
            moved = math.hypot(math.dist(a[:3], b[:3]) * ranges[later], a[3] - b[3])
            if moved < found.radius / 2:
                place[later] = place[row]
    rested = found.time - found.time[place]
    longest = np.zeros(len(found))
    np.maximum.at(longest, place, rested)
    never_moved = ~np.isin(chain, chain[place != chain])
    return place, rested, (longest[place] >= _RESTING) | never_moved


def _scenery(found: Detections, resting: Array, measurement_times: Array) -> Array:
    """A mask of what rests in one spot during most of the recording: a decoy, a lamp, a picture."""
    instants = np.unique(measurement_times)
    slots = np.array_split(instants, min(_SLOTS, len(instants)))
    slot = np.searchsorted([each[0] for each in slots[1:]], found.time, "right")
    rows = np.flatnonzero(resting)
    occupied = np.zeros(len(found), int)
    for index in np.unique(slot[rows]):
        there = found.centres[rows[slot[rows] == index]]
        nearest = there[cKDTree(there).query(found.centres[rows])[1]]
        occupied[rows] += _distance(found, rows, nearest - found.centres[rows]) < found.radius / 2
    return occupied > max(_SCENERY_SHARE * len(slots), 2)
