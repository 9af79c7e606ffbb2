"""Follows every ball that a sensor sees, and searches the whole frame only now and then."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from extrinsic_calib.estimation.tracking import Track
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.sphere.table import COLUMNS, Ball
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Cloud, Image

Frame = TypeVar("Frame", Image, Cloud)
Seen = TypeVar("Seen", Image, Cloud, contravariant=True)

_MOST_TRACKS = 6
_CALM = 0.15  # radii by which a prediction may miss while frames are being skipped
# All in seconds.
_LOST_AFTER = 0.45
_SEARCH_SOON, _SEARCH_LATEST = 0.35, 6.0
_MOVED_WITHIN = 2.0  # something that did may well be the target
_DOZES_AFTER = 1.5  # something that stands still this long is only checked now and then,
_DOZE, _DEEP_DOZE = 0.55, 2.5  # and seldom while something else moves


@dataclass(frozen=True, eq=False)
class Expectation:
    """Where a tracked ball should be: position and velocity at `last.dt` after this frame's stamp."""

    last: Ball
    state: Array
    covariance: Array


class Finder(Protocol[Seen]):
    calm_interval: float  # seconds within which a second frame of a calm motion adds nothing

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
    calm: bool = False
    swerve: Array | float = 0.0  # how far the ball strayed from its straight course, per second squared

    def is_moving(self, now: float) -> bool:
        return now - self.moved < _MOVED_WITHIN

    def dozes(self, now: float, length: float) -> bool:
        return now - max(self.found, self.moved) > _DOZES_AFTER and now - self.track.time < length


class Tracker(Generic[Frame]):
    """Decoys are reported too. Only the solver, which sees every sensor, can tell them apart."""

    def __init__(self, finder: Finder[Frame]) -> None:
        self._finder: Finder[Frame] = finder
        self._followed: list[_Followed] = []
        self._origin: int | None = None
        self._now = self._searched = -np.inf
        self._patience = _SEARCH_SOON

    def detect(self, measurement: Frame) -> Array | None:
        self._origin = measurement.stamp if self._origin is None else self._origin
        now = (measurement.stamp - self._origin) / SECOND
        if not 0 <= now - self._now < STILL_GAP:
            self._followed, self._searched = [], -np.inf
        elif now - self._now < self._finder.calm_interval * self._calmness(now):
            return None
        self._now = now

        balls: list[Ball] = []
        busy = any(now - followed.moved < _DOZES_AFTER for followed in self._followed)
        dozing: list[_Followed] = [
            each for each in self._followed if each.dozes(now, _DEEP_DOZE if busy else _DOZE)
        ]
        for followed in [each for each in self._followed if each not in dozing]:
            if self._follow(followed, measurement, balls):
                balls.append(followed.ball)
            elif followed.track.hits == 1 or now - followed.track.time > _LOST_AFTER:
                self._followed.remove(followed)
                if followed.is_moving(now) and now - followed.found > _MOVED_WITHIN:
                    self._patience = _SEARCH_SOON  # if that was the ball, a head may be all we follow
        if not busy:
            self._patience = _SEARCH_SOON * (2 if self._followed else 1)
        if now - self._searched >= self._patience:
            self._searched, self._patience = now, min(2.5 * self._patience, _SEARCH_LATEST)
            balls += self._search(measurement, [*balls, *(each.ball for each in dozing)])
        return np.array([ball.row() for ball in balls]).reshape(-1, len(COLUMNS))

    def _calmness(self, now: float) -> float:
        """The share of the finder's interval to wait: less while something is new or erratic."""
        watched = [each for each in self._followed if each.is_moving(now) or each.track.hits < 3]
        return 1.0 if all(each.calm for each in watched) else 0.25

    def _search(self, measurement: Frame, known: list[Ball]) -> list[Ball]:
        balls = self._finder.search(measurement, known)[: _MOST_TRACKS - 1]
        for ball in balls:
            track = Track(self._now + ball.dt, ball.centre, ball.covariance)
            self._followed.append(_Followed(track, ball, ball.centre, self._now))
        # Room is made by dropping what has stood still longest; a later search finds it again.
        self._followed.sort(key=lambda each: (-each.moved, -each.found))
        del self._followed[_MOST_TRACKS:]
        return balls

    def _follow(self, followed: _Followed, measurement: Frame, taken: list[Ball]) -> bool:
        state, covariance = followed.track.predict(self._now + followed.ball.dt)
        straight, squared = state[:3].copy(), (self._now + followed.ball.dt - followed.track.time) ** 2
        state[:3] += followed.swerve * squared
        ball = self._finder.follow(measurement, Expectation(followed.ball, state, covariance))
        followed.calm, followed.swerve = False, 0.0
        if ball is None or any(ball.overlaps(other) for other in taken):
            return False
        if not followed.track.update(self._now + ball.dt, ball.centre, 4 * ball.covariance):
            return False
        missed, strayed = (unit(ball.centre) - unit(np.stack([state[:3], straight]))) * norm(ball.centre)
        if followed.track.hits > 2 and norm(strayed) > 0.05 * ball.radius:  # less may be noise
            followed.swerve = strayed / max(squared, self._finder.calm_interval**2)
        followed.ball, followed.calm = ball, bool(norm(missed) < _CALM * ball.radius)
        if norm(ball.centre - followed.anchor) > ball.radius / 2 + 8 * np.sqrt(ball.covariance.trace()):
            followed.anchor, followed.moved = ball.centre, self._now
        return True
