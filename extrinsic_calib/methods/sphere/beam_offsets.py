"""Learns each beam's own offset in range and in elevation from the ball, as it is carried through the beams.

Only three or four beams cross a distant ball, so a few millimetres between them move its centre by as much,
and differently at each height. The ball is round, so those offsets show as steps between its scan lines.
What all the beams share does not show; that is left to the bundle adjustment, in `RangeErrors`.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.heavy_tails import square_scales
from extrinsic_calib.geometry.vectors import Array, dot, norm, upwards
from extrinsic_calib.methods.sphere.sphere_fit import Beams, SphereFit
from extrinsic_calib.methods.sphere.table import Ball
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.model.settings import Settings

_MOST_BEAMS = 64  # of a LiDAR; with more, so many cross the ball that their offsets average out
_ROUGHNESS = 0.002  # metres by which a beam's mean departs from the sphere in one view, whatever its offset
_NEW_PLACE, _PLACES_KEPT = 0.1, 20  # radii from the last few balls; one at rest teaches only once
_SOLVE_EVERY = 4  # balls


class BeamOffsets:
    """A recursive estimate, in information form. The unknowns are in sigmas of their heavy-tailed priors."""

    def __init__(self, settings: Settings) -> None:
        size = 2 * _MOST_BEAMS
        self._sigmas = np.array([settings.range_tolerance, np.radians(settings.beam_tolerance_deg)])
        self._information, self._pull = np.zeros((size, size)), np.zeros(size)
        self._offsets, self._covariance = np.zeros(size), np.eye(size)
        self._places: deque[Array] = deque(maxlen=_PLACES_KEPT)
        self._count = 0

    @staticmethod
    def matter(cloud: Cloud) -> bool:
        """Whether the cloud has rings, and few enough."""
        return cloud.ring is not None and 0 <= cloud.ring.min() < cloud.ring.max() < _MOST_BEAMS

    def corrected(self, beams: Beams) -> Beams:
        """Less the offsets, as far as they are known by now."""
        longer, higher = (self._offsets.reshape(-1, 2) * self._sigmas)[_index(beams)].T
        shifts = longer[:, None] * beams.directions + (higher * beams.ranges)[:, None] * upwards(beams.points)
        return Beams(beams.points - shifts, beams.times, beams.rings)

    def learn(self, fit: SphereFit) -> Ball:
        """Takes in a fit to corrected beams. Gives its ball, with the doubt that the offsets leave."""
        beams, ball = fit.beams, fit.ball
        seen, beam = np.unique(_index(beams), return_inverse=True)
        columns = (2 * seen[:, None] + (0, 1)).ravel()
        # A return that is drawn too high looks just as if the ball were higher for it.
        by_height = dot(fit.jacobian[:, :3], upwards(beams.points)) * beams.ranges
        by_beam = np.zeros((len(beam), len(seen), 2))
        by_beam[np.arange(len(beam)), beam] = np.column_stack([np.ones(len(beam)), by_height]) * self._sigmas
        by_offsets = by_beam.reshape(len(beam), -1)
        weighted = by_offsets.T * fit.weights
        shared = weighted @ fit.jacobian
        gains = fit.covariance @ shared.T
        doubt = gains[:3] @ self._covariance[np.ix_(columns, columns)] @ gains[:3].T
        if all(norm(ball.centre - each) > _NEW_PLACE * ball.radius for each in self._places):
            self._places.append(ball.centre)
            share = 1 / (1 + _ROUGHNESS**2 * fit.weights.sum() / len(seen))
            information = weighted @ by_offsets - shared @ gains  # with the ball's own unknowns eliminated
            self._information[np.ix_(columns, columns)] += share * information
            self._pull[columns] += share * (weighted @ fit.residuals + information @ self._offsets[columns])
            self._count += 1
            if self._count % _SOLVE_EVERY == 0:
                self._solve()
        return replace(ball, covariance=ball.covariance + (doubt + doubt.T) / 2)

    def _solve(self) -> None:
        seen = np.flatnonzero(self._information.any(0))
        strengths, axes = np.linalg.eigh(self._information[np.ix_(seen, seen)])
        strengths, pulls = np.maximum(strengths, 0), axes.T @ self._pull[seen]
        variances = 1 / (strengths + 1 / square_scales(strengths, pulls)[0])
        self._offsets[seen] = axes @ (variances * pulls)
        self._covariance[np.ix_(seen, seen)] = axes * variances @ axes.T


def _index(beams: Beams) -> Array:
    return np.asarray(beams.rings.astype(int).clip(0, _MOST_BEAMS - 1))
