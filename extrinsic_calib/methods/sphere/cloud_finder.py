"""Finds balls in point clouds."""

import numpy as np

from extrinsic_calib.geometry.scan_lines import scan_lines
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.sphere import cloud_search
from extrinsic_calib.methods.sphere.beam_offsets import BeamOffsets
from extrinsic_calib.methods.sphere.sphere_fit import (
    SURROUNDINGS,
    Beams,
    Hypothesis,
    beams_toward,
    fit_sphere,
    rough_sphere,
)
from extrinsic_calib.methods.sphere.table import RADIUS_SLACK, Ball
from extrinsic_calib.methods.sphere.tracker import Prediction
from extrinsic_calib.model.measurement import SECOND, Cloud
from extrinsic_calib.model.settings import Settings

_MOST_SEEDS = 10  # that are fitted in one search
_REMEMBERED = 9 * SECOND  # for which a seed that failed is remembered
_UNKNOWN_SPEED = 0.7  # m/s
_MOST_FAILURES = 2  # after which a seed is taken for furniture
_FEWEST_POINTS = 10
_SURFACE_SEARCH_EVERY = 3  # searches, while a ball is known
_TRACKED_RADIUS_SIGMA, _NEW_RADIUS_SIGMA = 0.03, 0.15  # of the radius, in a fit's prior
_SEED_REACH = 1.7  # radii around a seed whose points go to RANSAC


class CloudFinder:
    """A LiDAR's `Finder`: seeds from scan lines or the surface, then RANSAC and a fit along the beams."""

    steady_interval = 0.07  # seconds

    def __init__(self, settings: Settings) -> None:
        assert settings.radius is not None
        self._radius, self._max_range = settings.radius, settings.max_range
        self._rng, self._searches = np.random.default_rng(0), 0
        self._tried: list[tuple[int, Array]] = []
        self._offsets, self._has_offsets = BeamOffsets(settings), False

    def search(self, cloud: Cloud, known: list[Ball]) -> list[Ball]:
        radius, within = self._radius, cloud.ranges < self._max_range
        points = cloud.points[within]
        if len(points) < _FEWEST_POINTS:
            return []
        self._has_offsets = BeamOffsets.matter(cloud)
        surface = cloud_search.Surface(points, radius)
        lines = scan_lines(points, None if cloud.ring is None else cloud.ring[within])
        found: list[Ball] = []
        if lines is not None:
            found = self._verify(
                cloud, cloud_search.seeds_from_segments(points, lines, radius), surface, known
            )
        # A hand or a seat can join the ball to its surroundings on every line; check now and then.
        self._searches += 1
        if lines is None or not (found or (known and self._searches % _SURFACE_SEARCH_EVERY)):
            sparse = cloud_search.thinned(surface.points, radius / 1.5)
            found = self._verify(cloud, cloud_search.seeds_from_surface(sparse, radius), surface, known)
        return found

    def follow(self, cloud: Cloud, predicted: Prediction) -> Ball | None:
        last, centre, velocity = predicted.last, predicted.state[:3], predicted.state[3:]
        margin = min(3 * np.sqrt(np.trace(predicted.covariance[:3, :3]) / 3), 4 * last.radius)
        beams = self._beams(cloud, centre, SURROUNDINGS * last.radius + margin)
        speed_sigma = min(np.sqrt(np.trace(predicted.covariance[3:, 3:]) / 3), _UNKNOWN_SPEED)

        def fitted(initial: Array) -> Ball | None:
            hypothesis = Hypothesis(
                np.r_[initial, last.radius, velocity], _TRACKED_RADIUS_SIGMA * last.radius, speed_sigma
            )
            return self._fitted(beams, hypothesis, last.dt)

        ball = fitted(centre)
        if ball is None:
            points = beams.points - (beams.times - last.dt)[:, None] * velocity
            sizes = (last.radius, last.radius)
            rough = rough_sphere(points, centre, last.radius + margin, sizes, self._rng)
            ball = None if rough is None else fitted(rough[:3])
        return ball

    def _verify(
        self, cloud: Cloud, seeds: Array, surface: cloud_search.Surface, known: list[Ball]
    ) -> list[Ball]:
        """The balls at the best seeds, skipping seeds near a known ball or where fits keep failing."""
        radius = self._radius
        found: list[Ball] = []
        self._tried = [each for each in self._tried if 0 <= cloud.stamp - each[0] < _REMEMBERED]
        tried = np.reshape([seed for stamp, seed in self._tried if stamp != cloud.stamp], (-1, 3))
        for seed in cloud_search.ranked(seeds, surface, radius, _MOST_SEEDS):
            if any(norm(seed - other.centre) < cloud_search.SAME_BALL * radius for other in [*known, *found]):
                continue
            if np.sum(norm(tried - seed) < radius / 2) >= _MOST_FAILURES:
                continue
            self._tried.append((cloud.stamp, seed))
            beams = self._beams(cloud, seed, (SURROUNDINGS + 1) * radius)
            sizes = (radius / RADIUS_SLACK, radius * RADIUS_SLACK)
            rough = rough_sphere(beams.points, seed, _SEED_REACH * radius, sizes, self._rng)
            if rough is None:
                continue
            time = float(np.median(beams.times[norm(beams.points - rough[:3]) < 1.5 * rough[3]]))
            hypothesis = Hypothesis(np.r_[rough, 0, 0, 0], _NEW_RADIUS_SIGMA * radius, _UNKNOWN_SPEED)
            ball = self._fitted(beams, hypothesis, time)
            if ball is not None and not any(ball.overlaps(other) for other in [*known, *found]):
                found.append(ball)
                self._tried.pop()
        return found

    def _beams(self, cloud: Cloud, centre: Array, reach: float) -> Beams:
        beams = beams_toward(cloud, centre, reach)
        return self._offsets.corrected(beams) if self._has_offsets else beams

    def _fitted(self, beams: Beams, hypothesis: Hypothesis, time: float) -> Ball | None:
        fit = fit_sphere(beams, hypothesis, time, self._radius)
        if fit is None or not 1 / RADIUS_SLACK < fit.ball.radius / self._radius < RADIUS_SLACK:
            return None
        return self._offsets.learn(fit) if self._has_offsets else fit.ball
