"""Follows every ball that a sensor sees, and searches the whole frame only now and then."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from extrinsic_calib.estimation.timing import STILL_GAP
from extrinsic_calib.estimation.tracking import Track
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.io.measurements import SECOND, Cloud, Image
from extrinsic_calib.methods.sphere.table import COLUMNS, Ball

Frame = TypeVar("Frame", Image, Cloud)
Seen = TypeVar("Seen", Image, Cloud, contravariant=True)

_MOST_TRACKS = 6
_LOST_AFTER = 0.35  # seconds without a sighting
_SEARCH_WHEN_IDLE, _SEARCH_WHEN_BUSY = 0.35, 3.0  # seconds between searches
_DOZES_AFTER, _DOZE = 3.0, 0.45  # seconds; something that stands still this long is checked this often
_MOVED_WITHIN = 2.0  # seconds; a ball that did is likely to be the target


@dataclass(frozen=True, eq=False)
class Expectation:
    """Where a tracked ball should be: position and velocity at `last.dt` after this frame's stamp."""

    last: Ball
    state: Array
    covariance: Array


class Finder(Protocol[Seen]):
    def search(self, frame: Seen, known: list[Ball]) -> list[Ball]:
        """Balls other than the known ones, best first."""
        ...

    def follow(self, frame: Seen, expected: Expectation) -> Ball | None: ...


@dataclass(eq=False)
class _Followed:
    track: Track
    ball: Ball
    anchor: Array  # where it was when it last counted as having moved
    found: float
    moved: float = -np.inf

    def dozes(self, now: float) -> bool:
        return now - max(self.found, self.moved) > _DOZES_AFTER and now - self.track.time < _DOZE


class Tracker(Generic[Frame]):
    """Decoys are reported too. Only the solver, which sees every sensor, can tell them apart."""

    def __init__(self, finder: Finder[Frame]) -> None:
        self._finder: Finder[Frame] = finder
        self._followed: list[_Followed] = []
        self._origin: int | None = None
        self._now = self._searched = -np.inf

    def detect(self, measurement: Frame) -> Array:
        self._origin = measurement.stamp if self._origin is None else self._origin
        now = (measurement.stamp - self._origin) / SECOND
        if not 0 <= now - self._now < STILL_GAP:
            self._followed, self._searched = [], -np.inf
        self._now = now

        balls: list[Ball] = []
        dozing = [followed for followed in self._followed if followed.dozes(now)]
        for followed in [each for each in self._followed if each not in dozing]:
            if self._follow(followed, measurement, balls):
                balls.append(followed.ball)
            elif followed.track.hits == 1 or now - followed.track.time > _LOST_AFTER:
                self._followed.remove(followed)

        busy = any(now - followed.moved < _MOVED_WITHIN for followed in self._followed)
        if now - self._searched >= (_SEARCH_WHEN_BUSY if busy else _SEARCH_WHEN_IDLE):
            self._searched = now
            for ball in self._finder.search(measurement, [*balls, *(each.ball for each in dozing)])[
                : _MOST_TRACKS - 1
            ]:
                track = Track(now + ball.dt, ball.centre, ball.covariance)
                self._followed.append(_Followed(track, ball, ball.centre, now))
                balls.append(ball)
            # Room is made by dropping what has stood still longest; a later search finds it again.
            self._followed.sort(key=lambda each: (-each.moved, -each.found))
            del self._followed[_MOST_TRACKS:]
        return np.array([ball.row() for ball in balls]).reshape(-1, len(COLUMNS))

    def _follow(self, followed: _Followed, measurement: Frame, taken: list[Ball]) -> bool:
        prediction = followed.track.predict(self._now + followed.ball.dt)
        ball = self._finder.follow(measurement, Expectation(followed.ball, *prediction))
        if ball is None or any(ball.overlaps(other) for other in taken):
            return False
        if not followed.track.update(self._now + ball.dt, ball.centre, 4 * ball.covariance):
            return False
        followed.ball = ball
        if norm(ball.centre - followed.anchor) > ball.radius + 6 * np.sqrt(ball.covariance.trace()):
            followed.anchor, followed.moved = ball.centre, self._now
        return True
