"""A range sensor's detector: follows a few patches, and looks for more only where the scene has changed."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.board.patch_finder import Patch, PatchFinder
from extrinsic_calib.methods.board.seeds import find_seeds
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Cloud
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.layout import pattern_of

_MOST_FOLLOWED = 3  # patches that are tracked at once
_MOVED = 0.08  # metres along its normal, plus half the radians
_SAME_SEED = 0.08  # metres from an earlier seed within which the scene has not changed
_RESTING = 0.008  # metres along its normal between two measurements
_SAME_PATCH = 0.1  # metres between centres
_SAME_FACING = 0.85  # the least cosine between a patch's normals in two measurements
_SEARCH_AGAIN = 1.0  # metres about a lost patch within which seeds count as new
# All in seconds.
_GAPS = {2: (0.045, 0.09), 3: (0.14, 0.17)}  # between scans or clouds that are used: at rest, and in motion
_OUTLINE_GAP = 0.38  # between searches for a patch's edge points
_SEARCH_SOON, _SEARCH_LATER = 0.25, 2.5  # between searches: before and after a patch has moved
_LOST_AFTER = 0.25  # unseen, after which a patch that has moved is dropped
_LONGEST_REST, _RESTING_GAP = 2.5, 0.5  # after a rest that long, a patch is measured only this often
_REST_BESIDE_A_MOVER = 0.3  # after which a patch that never moved is dropped, once another has


@dataclass(eq=False)
class _TrackedPatch:
    """A patch that is followed from measurement to measurement. Times are in seconds."""

    anchor: Patch  # where it was when it last counted as having moved
    patch: Patch
    seen: float  # when it was last detected
    since: float  # when the anchor was set
    step: float = 0.0  # metres along its normal between its last two detections
    outlined: float = -np.inf  # when its edge points were last found
    has_moved: bool = False


class BoardTracker:
    """Furniture is reported too, until something is seen to move. The solver tells which is the board."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._size, self._half = 2 if sensor.kind == "range_finder" else 3, pattern_of(settings).half
        self._finder, self._max_range = PatchFinder(self._half, self._size), settings.max_range
        self._followed: list[_TrackedPatch] = []
        self._first_seeds = self._last_seeds = np.zeros((0, 3))
        self._origin: int | None = None
        self._now = self._searched = -np.inf

    def detect(self, measurement: Cloud) -> Array | None:
        self._origin = measurement.stamp if self._origin is None else self._origin
        now = (measurement.stamp - self._origin) / SECOND
        afresh = not 0 <= now - self._now < STILL_GAP
        if afresh:
            self._followed = []
        elif now - self._now < _GAPS[self._size][self._is_moving]:
            return None
        self._now, patches = now, list[Patch]()
        busy = any(each.has_moved for each in self._followed)
        for followed in sorted(self._followed, key=lambda each: not each.has_moved):
            if now - followed.since > _LONGEST_REST and now - followed.seen < _RESTING_GAP:
                continue  # more of one pose adds no information
            if self._follow(followed, measurement, patches):
                patches.append(followed.patch)
            if now - followed.seen > _LOST_AFTER * followed.has_moved:
                self._followed.remove(followed)
                self._last_seeds = self._last_seeds[
                    norm(self._last_seeds - followed.patch.centre) > _SEARCH_AGAIN
                ]
            elif busy and not followed.has_moved and now - followed.since > _REST_BESIDE_A_MOVER:
                self._followed.remove(followed)
        if afresh or now - self._searched >= (_SEARCH_LATER if busy else _SEARCH_SOON):
            patches += self._search(measurement, afresh)
        group = np.eye(len(table.COLUMNS))[table.GROUP]
        return np.concatenate([table.nothing(), *(each.rows + i * group for i, each in enumerate(patches))])

    @property
    def _is_moving(self) -> bool:
        return not self._followed or any(each.step > _RESTING for each in self._followed)

    def _search(self, cloud: Cloud, afresh: bool) -> list[Patch]:
        seeds = find_seeds(cloud, self._half, self._size, self._max_range)
        old = np.concatenate([self._first_seeds, self._last_seeds])
        self._searched, self._last_seeds = self._now, seeds
        if afresh:
            self._first_seeds = seeds
        elif len(old):
            seeds = seeds[norm(seeds[:, None] - old).min(1) > _SAME_SEED]
        new = self._finder.search(cloud, seeds, [each.patch for each in self._followed])
        self._followed += [
            _TrackedPatch(patch, patch, self._now, self._now) for patch in new[:_MOST_FOLLOWED]
        ]
        self._followed.sort(key=lambda each: (not each.has_moved, -each.since))
        del self._followed[_MOST_FOLLOWED:]
        return new

    def _follow(self, followed: _TrackedPatch, cloud: Cloud, taken: list[Patch]) -> bool:
        with_outline = self._now - followed.outlined > _OUTLINE_GAP
        patch, anchor = self._finder.grow(cloud, followed.patch.centre, with_outline), followed.anchor
        if patch is None or patch.normal @ followed.patch.normal < _SAME_FACING:
            return False
        if any(norm(patch.centre - other.centre) < _SAME_PATCH for other in taken):
            return False
        followed.step = abs(float((patch.centre - followed.patch.centre) @ patch.normal))
        followed.patch, followed.seen = patch, self._now
        followed.outlined = self._now if with_outline else followed.outlined
        if (
            abs((patch.centre - anchor.centre) @ anchor.normal) + norm(patch.normal - anchor.normal) / 2
            > _MOVED
        ):
            followed.anchor, followed.since, followed.has_moved = patch, self._now, True
        return True
