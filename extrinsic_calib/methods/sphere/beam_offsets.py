"""Learns each beam's own offset in range and in elevation from the ball, as it is carried through the beams.

Only three or four beams cross a distant ball, so a few millimetres between them move its centre by as much,
and differently at each height. The ball is round, so those offsets show as steps between its scan lines.
What all the beams share does not show; that is left to the bundle adjustment, in `RangeErrors`.

The carrier's chest or head can pass for a ball too, and its shape would pass for offsets of centimetres. So
a view teaches only if nearly every beam fits, and only as far as it agrees with the views that fit best.
"""

from collections import deque
from dataclasses import dataclass, replace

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
_SOLVE_EVERY, _GROWTH = 4, 1.1  # so many more views, and so many times as many
_MOST_VIEWS = 400  # by when the offsets are known as well as they can be
_FEWEST_LINES = 3  # two scan lines across a distant chest fit a ball as well as any
_MOST_REJECTED = 0.05  # of the beams that are aimed at a ball
_BEST, _AGREEING = 0.25, 3.0  # a quantile of the views' misfits, and the multiple of it that counts fully
_STEEPNESS, _REWEIGHTINGS = 4, 3  # the power by which a weight falls beyond that; and rounds
_LEAST_STRENGTH = 1e-3  # information, below which a view says nothing of a direction


@dataclass(frozen=True, eq=False)
class _View:
    """What one ball says of the offsets, with its own unknowns eliminated: `rows @ offsets = values`."""

    rows: Array
    values: Array


class BeamOffsets:
    """A robust estimate from the views so far. The unknowns are in sigmas of their heavy-tailed priors."""

    def __init__(self, settings: Settings) -> None:
        size = 2 * _MOST_BEAMS
        self._sigmas = np.array([settings.range_tolerance, np.radians(settings.beam_tolerance_deg)])
        self._offsets, self._covariance = np.zeros(size), np.eye(size)
        self._places: deque[Array] = deque(maxlen=_PLACES_KEPT)
        self._views: list[_View] = []
        self._solve_at = _SOLVE_EVERY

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
        if len(seen) >= _FEWEST_LINES and self._teaches(fit):
            self._places.append(ball.centre)
            share = 1 / (1 + _ROUGHNESS**2 * fit.weights.sum() / len(seen))
            strengths, axes = np.linalg.eigh(share * (weighted @ by_offsets - shared @ gains))
            shown = strengths > _LEAST_STRENGTH
            roots, axes = np.sqrt(strengths[shown]), axes[:, shown]
            rows = np.zeros((len(roots), len(self._offsets)))
            rows[:, columns] = (axes * roots).T
            left = share * (weighted @ fit.residuals) @ axes / roots
            if shown.any():
                self._add(_View(rows, left + rows @ self._offsets))
        return replace(ball, covariance=ball.covariance + (doubt + doubt.T) / 2)

    def _teaches(self, fit: SphereFit) -> bool:
        ball = fit.ball
        return (
            len(self._views) < _MOST_VIEWS
            and np.mean(fit.weights == 0) <= _MOST_REJECTED
            and fit.residuals.max() < ball.radius  # no beam went through it
            and all(norm(ball.centre - each) > _NEW_PLACE * ball.radius for each in self._places)
        )

    def _add(self, view: _View) -> None:
        self._views.append(view)
        if len(self._views) >= self._solve_at:
            self._solve_at = max(self._solve_at + _SOLVE_EVERY, round(_GROWTH * self._solve_at))
            self._solve()

    def _solve(self) -> None:
        """Iteratively reweighted, and always from zero, so that a false start does not last."""
        rows = np.concatenate([each.rows for each in self._views])
        values = np.concatenate([each.values for each in self._views])
        counts, seen = [len(each.values) for each in self._views], np.flatnonzero(rows.any(0))
        view, rows, offsets = np.repeat(np.arange(len(counts)), counts), rows[:, seen], np.zeros(len(seen))
        for _ in range(_REWEIGHTINGS):
            misfits = np.bincount(view, (values - rows @ offsets) ** 2) / counts
            allowed = _AGREEING * max(float(np.quantile(misfits, _BEST)), 1.0)
            weighted = rows.T * (allowed / np.maximum(misfits, allowed))[view] ** _STEEPNESS
            strengths, axes = np.linalg.eigh(weighted @ rows)
            strengths, pulls = np.maximum(strengths, 0), axes.T @ (weighted @ values)
            variances = 1 / (strengths + 1 / square_scales(strengths, pulls)[0])
            offsets = axes @ (variances * pulls)
        self._offsets[seen] = offsets
        self._covariance[np.ix_(seen, seen)] = axes * variances @ axes.T


def _index(beams: Beams) -> Array:
    return np.asarray(beams.rings.astype(int).clip(0, _MOST_BEAMS - 1))
