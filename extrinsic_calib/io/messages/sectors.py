"""Joins the sectors in which some drivers publish each sweep."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_points
from extrinsic_calib.io.messages.scans import TURN
from extrinsic_calib.model.measurement import SECOND, Cloud

Tag = TypeVar("Tag")

LONGEST_SWEEP = SECOND // 2
_WIDEST = np.radians(200)  # of a sector
_FEWEST, _AGREEING = 4, 0.7  # clouds; and the share of them that must look elsewhere than the one before
_POINTS = 1000  # of a cloud, for its azimuths


def may_be_a_sector(cloud: Cloud) -> bool:
    return bool(_extent(cloud)[1] < _WIDEST)


def sectors_in(clouds: Sequence[Cloud]) -> tuple[float, ...]:
    """If these consecutive clouds are sectors: the sense of the turn, and the azimuth at which it starts."""
    if len(clouds) < _FEWEST or np.median(np.diff([each.stamp for each in clouds])) > LONGEST_SWEEP / 2:
        return ()
    middles, widths = np.transpose([_extent(each) for each in clouds])
    steps = _wrapped(np.diff(middles))
    if np.median(widths) > _WIDEST or np.mean(np.abs(steps) > widths[1:] / 2) < _AGREEING:
        return ()
    gaps = np.diff([each.stamp for each in clouds])
    steps = steps[gaps <= gaps.min() + abs(gaps.min()) / 2]  # the others may have lost a sector between them
    sense, step = np.sign(np.median(steps)) or 1.0, np.median(np.abs(steps))
    # Behind the sensor, and halfway between two sectors, so that no sector is now before it and now after.
    hindmost = middles[np.abs(middles).argmax()]
    return float(sense), round(float(hindmost + np.copysign(step / 2, hindmost)), 2)


class SectorJoiner(Generic[Tag]):
    """A sweep ends at a fixed azimuth, so it is the same from wherever the recording is read."""

    def __init__(self, sense: float, start: float) -> None:
        self._sense, self._start, self._turned = sense, start, 0.0
        self._parts: list[tuple[Tag, Cloud]] = []

    def push(self, cloud: Cloud, tag: Tag) -> list[tuple[Tag, Cloud]]:
        """The sweep that this sector shows to be complete, if any, with the tag of its last sector."""
        if not len(cloud.points):
            return []
        turned, before = self._sense * (_extent(cloud)[0] - self._start) % TURN, self._turned
        is_late = self._parts and abs(cloud.stamp - self._parts[0][1].stamp) > LONGEST_SWEEP
        done = self.flush() if turned <= before or is_late else []
        self._parts.append((tag, cloud))
        self._turned = turned
        return done

    def flush(self) -> list[tuple[Tag, Cloud]]:
        parts, self._parts = self._parts, []
        return [(parts[-1][0], _joined([cloud for _, cloud in parts]))] if parts else []


def _joined(parts: Sequence[Cloud]) -> Cloud:
    """With the first one's stamp. A sector's points that have no times get that of their sector."""
    check_points(sum(len(each.points) for each in parts))
    stamp = parts[0].stamp
    times = np.concatenate(
        [
            (c.stamp - stamp) / SECOND + (np.zeros(len(c.points)) if c.times is None else c.times)
            for c in parts
        ]
    )
    intensity, ring = (
        None if any(each is None for each in columns) else np.concatenate(columns)
        for columns in zip(*((each.intensity, each.ring) for each in parts), strict=True)
    )
    points = np.concatenate([each.points for each in parts])
    return type(parts[0])(stamp, points, times if times.any() else None, intensity, ring)


def _extent(cloud: Cloud) -> tuple[float, float]:
    """The middle and the width of the azimuths that it covers: all but the widest gap between them."""
    x, y, _ = cloud.points[:: len(cloud.points) // _POINTS + 1].T
    azimuths = np.sort(np.arctan2(y, x, dtype=float))
    gaps = np.diff(azimuths, append=azimuths[0] + TURN)
    widest = gaps.argmax()
    return float(_wrapped(azimuths[widest] + gaps[widest] / 2 + np.pi)), float(TURN - gaps[widest])


def _wrapped(angles: Array) -> Array:
    return np.asarray((angles + np.pi) % TURN - np.pi)
