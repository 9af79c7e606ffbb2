"""Finds balls in point clouds."""

import numpy as np

from extrinsic_calib.geometry.scan_lines import scan_lines
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.sphere import cloud_search
from extrinsic_calib.methods.sphere.sphere_fit import (
    SURROUNDINGS,
    Beams,
    Guess,
    beams_toward,
    fit_sphere,
    rough_sphere,
)
from extrinsic_calib.methods.sphere.table import RADIUS_SLACK, Ball
from extrinsic_calib.methods.sphere.tracker import Expectation
from extrinsic_calib.model.measurement import SECOND, Cloud
from extrinsic_calib.model.settings import Settings

_CANDIDATES = 10
_REMEMBERED = 9 * SECOND
_UNKNOWN_SPEED = 0.7  # m/s


class CloudFinder:
    calm_interval = 0.07

    def __init__(self, settings: Settings) -> None:
        assert settings.radius is not None
        self._radius, self._max_range = settings.radius, settings.max_range
        self._rng, self._searches = np.random.default_rng(0), 0
        self._tried: list[tuple[int, Array]] = []

    def search(self, frame: Cloud, known: list[Ball]) -> list[Ball]:
        radius, within = self._radius, frame.ranges < self._max_range
        points = frame.points[within]
        if len(points) < 10:
            return []
        surface = cloud_search.Surface(points, radius)
        lines = scan_lines(points, None if frame.ring is None else frame.ring[within])
        found: list[Ball] = []
        if lines is not None:
            found = self._verify(
                frame, cloud_search.seeds_from_segments(points, lines, radius), surface, known
            )
        # A hand or a seat can join the ball to its surroundings on every line; check now and then.
        self._searches += 1
        if lines is None or not (found or (known and self._searches % 3)):
            sparse = cloud_search.thinned(surface.points, radius / 1.5)
            found = self._verify(frame, cloud_search.seeds_from_surface(sparse, radius), surface, known)
        return found

    def follow(self, frame: Cloud, expected: Expectation) -> Ball | None:
        last, centre, velocity = expected.last, expected.state[:3], expected.state[3:]
        doubt = min(3 * np.sqrt(np.trace(expected.covariance[:3, :3]) / 3), 4 * last.radius)
        beams = self._beams(frame, centre, SURROUNDINGS * last.radius + doubt)
        speed_sigma = min(np.sqrt(np.trace(expected.covariance[3:, 3:]) / 3), _UNKNOWN_SPEED)

        def fitted(start: Array) -> Ball | None:
            guess = Guess(np.r_[start, last.radius, velocity], 0.03 * last.radius, speed_sigma)
            return self._sized(fit_sphere(beams, guess, last.dt, self._radius))

        ball = fitted(centre)
        if ball is None:
            points = beams.points - (beams.times - last.dt)[:, None] * velocity
            sizes = (last.radius, last.radius)
            rough = rough_sphere(points, centre, last.radius + doubt, sizes, self._rng)
            ball = None if rough is None else fitted(rough[:3])
        return ball

    def _verify(
        self, frame: Cloud, seeds: Array, surface: cloud_search.Surface, known: list[Ball]
    ) -> list[Ball]:
        radius = self._radius
        found: list[Ball] = []
        self._tried = [each for each in self._tried if 0 <= frame.stamp - each[0] < _REMEMBERED]
        tried = np.reshape([seed for stamp, seed in self._tried if stamp != frame.stamp], (-1, 3))
        for seed in cloud_search.ranked(seeds, surface, radius, _CANDIDATES):
            if any(norm(seed - other.centre) < 1.2 * radius for other in [*known, *found]):
                continue
            if np.sum(norm(tried - seed) < radius / 2) >= 2:  # furniture: it has failed twice
                continue
            self._tried.append((frame.stamp, seed))
            beams = self._beams(frame, seed, (SURROUNDINGS + 1) * radius)
            sizes = (radius / RADIUS_SLACK, radius * RADIUS_SLACK)
            rough = rough_sphere(beams.points, seed, 1.7 * radius, sizes, self._rng)
            if rough is None:
                continue
            time = float(np.median(beams.times[norm(beams.points - rough[:3]) < 1.5 * rough[3]]))
            guess = Guess(np.r_[rough, 0, 0, 0], 0.15 * radius, _UNKNOWN_SPEED)
            ball = self._sized(fit_sphere(beams, guess, time, radius))
            if ball is not None and not any(ball.overlaps(other) for other in [*known, *found]):
                found.append(ball)
                self._tried.pop()
        return found

    def _beams(self, frame: Cloud, centre: Array, reach: float) -> Beams:
        return beams_toward(frame.points, frame.ranges, frame.times, centre, reach)

    def _sized(self, ball: Ball | None) -> Ball | None:
        fits = ball is not None and 1 / RADIUS_SLACK < ball.radius / self._radius < RADIUS_SLACK
        return ball if fits else None
