"""Follows every ball that a sensor sees, and searches the whole measurement only now and then."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from extrinsic_calib.estimation.tracking import Track
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.sphere.table import COLUMNS, Ball
from extrinsic_calib.model.measurement import SECOND, STILL_GAP, Cloud, Image

Measured = TypeVar("Measured", Image, Cloud)
Searched = TypeVar("Searched", Image, Cloud, contravariant=True)

_MOST_TRACKS = 6
_STEADY = 0.15  # radii by which a prediction may be off while measurements are being skipped
_LEAST_DEVIATION = 0.05  # radii from a straight course; less may be noise
_CONFIRMED_HITS = 3  # detections after which a track is no longer new
_UNSTEADY_SHARE = 0.25  # of the finder's interval, between measurements while a track is new or erratic
_COVARIANCE_INFLATION = 4  # on a detection's covariance, in the Kalman filter
_MOVED_SIGMAS = 8  # beyond half a radius, at which a ball counts as having moved
_SEARCH_BACKOFF = 2.5  # the factor by which the interval between searches grows
# All in seconds.
_LOST_AFTER = 0.45
_SEARCH_SOON, _SEARCH_LATEST = 0.35, 6.0
_MOVED_WITHIN = 2.0  # a ball that moved this recently may well be the target
_IDLE_AFTER = 1.5  # a ball that is still for this long is idle, and only checked at intervals
_IDLE_INTERVAL, _BUSY_IDLE_INTERVAL = 0.55, 2.5  # the second holds while another ball moves


@dataclass(frozen=True, eq=False)
class Prediction:
    """Where a tracked ball should be: position and velocity, `last.dt` after the measurement's stamp."""

    last: Ball
    state: Array
    covariance: Array


class Finder(Protocol[Searched]):
    """Detects balls in one kind of measurement, for a `Tracker`."""

    steady_interval: float  # seconds within which a second measurement of a steady motion adds nothing

    def search(self, measurement: Searched, known: list[Ball]) -> list[Ball]:
        """Balls other than the known ones, best first."""
        ...

    def follow(self, measurement: Searched, predicted: Prediction) -> Ball | None:
        """The ball near a prediction, if it is there."""
        ...


@dataclass(eq=False)
class _TrackedBall:
    """A Kalman track with its latest detection. `found` and `moved` are times, in seconds."""

    track: Track
    ball: Ball
    anchor: Array  # where it was when it last counted as having moved
    found: float
    moved: float = -np.inf
    steady: bool = False
    curvature: Array | float = 0.0  # the last deviation from a straight course, in m/s^2

    def is_moving(self, now: float) -> bool:
        return now - self.moved < _MOVED_WITHIN

    def is_idle(self, now: float, length: float) -> bool:
        return now - max(self.found, self.moved) > _IDLE_AFTER and now - self.track.time < length


class Tracker(Generic[Measured]):
    """The sphere method's detector: a constant-velocity Kalman filter on each ball that a finder reports.

    Decoys are reported too. Only the solver, which has every sensor's detections, can tell them apart.
    """

    def __init__(self, finder: Finder[Measured]) -> None:
        self._finder: Finder[Measured] = finder
        self._tracked: list[_TrackedBall] = []
        self._origin: int | None = None
        self._now = self._searched = -np.inf
        self._search_interval = _SEARCH_SOON

    def detect(self, measurement: Measured) -> Array | None:
        """One row for each ball, or None if the measurement is skipped."""
        self._origin = measurement.stamp if self._origin is None else self._origin
        now = (measurement.stamp - self._origin) / SECOND
        if not 0 <= now - self._now < STILL_GAP:
            self._tracked, self._searched = [], -np.inf
        elif now - self._now < self._finder.steady_interval * self._interval_share(now):
            return None
        self._now = now

        balls: list[Ball] = []
        busy = any(now - tracked.moved < _IDLE_AFTER for tracked in self._tracked)
        idle: list[_TrackedBall] = [
            each
            for each in self._tracked
            if each.is_idle(now, _BUSY_IDLE_INTERVAL if busy else _IDLE_INTERVAL)
        ]
        for tracked in [each for each in self._tracked if each not in idle]:
            if self._follow(tracked, measurement, balls):
                balls.append(tracked.ball)
            elif tracked.track.hits == 1 or now - tracked.track.time > _LOST_AFTER:
                self._tracked.remove(tracked)
                if tracked.is_moving(now) and now - tracked.found > _MOVED_WITHIN:
                    self._search_interval = _SEARCH_SOON  # the lost track may have been the target's
        if not busy:
            self._search_interval = _SEARCH_SOON * (2 if self._tracked else 1)
        if now - self._searched >= self._search_interval:
            self._searched, self._search_interval = (
                now,
                min(_SEARCH_BACKOFF * self._search_interval, _SEARCH_LATEST),
            )
            balls += self._search(measurement, [*balls, *(each.ball for each in idle)])
        return np.array([ball.row() for ball in balls]).reshape(-1, len(COLUMNS))

    def _interval_share(self, now: float) -> float:
        """The share of the finder's interval to wait: less while something is new or erratic."""
        watched = [each for each in self._tracked if each.is_moving(now) or each.track.hits < _CONFIRMED_HITS]
        return 1.0 if all(each.steady for each in watched) else _UNSTEADY_SHARE

    def _search(self, measurement: Measured, known: list[Ball]) -> list[Ball]:
        balls = self._finder.search(measurement, known)[: _MOST_TRACKS - 1]
        for ball in balls:
            track = Track(self._now + ball.dt, ball.centre, ball.covariance)
            self._tracked.append(_TrackedBall(track, ball, ball.centre, self._now))
        # Room is made by dropping what has stood still longest; a later search finds it again.
        self._tracked.sort(key=lambda each: (-each.moved, -each.found))
        del self._tracked[_MOST_TRACKS:]
        return balls

    def _follow(self, tracked: _TrackedBall, measurement: Measured, taken: list[Ball]) -> bool:
        """Predicts, detects and updates one track. False if its ball is not found, or is another track's."""
        state, covariance = tracked.track.predict(self._now + tracked.ball.dt)
        straight, squared = state[:3].copy(), (self._now + tracked.ball.dt - tracked.track.time) ** 2
        state[:3] += tracked.curvature * squared
        ball = self._finder.follow(measurement, Prediction(tracked.ball, state, covariance))
        tracked.steady, tracked.curvature = False, 0.0
        if ball is None or any(ball.overlaps(other) for other in taken):
            return False
        if not tracked.track.update(
            self._now + ball.dt, ball.centre, _COVARIANCE_INFLATION * ball.covariance
        ):
            return False
        residual, deviation = (unit(ball.centre) - unit(np.stack([state[:3], straight]))) * norm(ball.centre)
        if tracked.track.hits >= _CONFIRMED_HITS and norm(deviation) > _LEAST_DEVIATION * ball.radius:
            tracked.curvature = deviation / max(squared, self._finder.steady_interval**2)
        tracked.ball, tracked.steady = ball, bool(norm(residual) < _STEADY * ball.radius)
        if norm(ball.centre - tracked.anchor) > ball.radius / 2 + _MOVED_SIGMAS * np.sqrt(
            ball.covariance.trace()
        ):
            tracked.anchor, tracked.moved = ball.centre, self._now
        return True
