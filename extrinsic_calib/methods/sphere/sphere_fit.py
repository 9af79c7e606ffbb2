"""Fits a sphere to range returns by maximum likelihood, with the noise along each beam."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.ransac import ransac
from extrinsic_calib.geometry.fits import principal_axes, sphere_through
from extrinsic_calib.geometry.vectors import Array, dot, frame_about, norm, robust_sigma, unit
from extrinsic_calib.methods.sphere.table import NEAREST, RADIUS_SLACK, Ball
from extrinsic_calib.model.measurement import Cloud

SURROUNDINGS = 2.4  # radii around the centre that the checks look at
_COS, _SIN = (wave(np.arange(12) * np.pi / 6)[:, None] for wave in (np.cos, np.sin))
_FEWEST = 10  # returns on a ball
_GRAZING = 0.3  # cosine of incidence below which a return is as likely a mixed one
_SIDEWAYS = 0.25  # a beam's error across itself, relative to that along it
_QUIETEST = 0.001  # metres of range noise
_LEAST_ON_SURFACE = 0.7  # of the beams that are aimed at the ball and not occluded
_MOST_ATTACHED = 0.33  # of the beams just outside the ball: a hand or a seat, but not a trunk or a wall
_LEAST_OF_AIMED = 0.4  # the same, of all the beams that are aimed at it
_MOST_THROUGH = 0.1  # of those beams, that may return from behind it
_LEAST_WIDTH, _LEAST_HEIGHT = 0.3, 0.1  # radii: the two principal spreads of the returns across the beam
_BESIDE_FROM, _BESIDE_TO = 1.12, 1.6  # radii from the centre: just outside the ball
_RANSAC_POINTS, _BATCH, _BATCHES = 150, 48, 3  # most points, hypotheses in a batch, and most batches
_ITERATIONS = 10
_INLIER_SIGMAS, _ZERO_WEIGHT_SIGMAS = 3.5, 4.5
_LARGEST_SIGMA = 0.25  # radii of uncertainty in a fitted centre
_LONGEST_SHIFT = 0.2  # seconds by which a detection's instant may be moved
_MOST_BEAMS = 6000  # on a near ball in a dense cloud, more would only cost time


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Centre, radius and velocity as one vector, with the sigmas of the prior on the last two."""

    values: Array
    radius_sigma: float
    speed_sigma: float


class Beams:
    """The returns in a cone around a ball, including those that passed it."""

    def __init__(self, points: Array, times: Array, rings: Array) -> None:
        self.points, self.times, self.rings = points, times, rings
        self.ranges = norm(points)
        self.directions = points / self.ranges[:, None]

    def against(self, values: Array, time: float) -> tuple[Array, Array, Array]:
        """Per beam: the centre when it was fired, the range abreast of it, and how far aside it is."""
        centres = values[:3] + (self.times - time)[:, None] * values[4:]
        abreast = dot(centres, self.directions)
        return centres, abreast, np.sqrt(np.maximum(dot(centres, centres) - abreast**2, 0))


@dataclass(frozen=True, eq=False)
class SphereFit:
    """A ball, and the least squares that gave it: on the ranges of `beams`, for a `Hypothesis`'s values."""

    ball: Ball
    beams: Beams
    residuals: Array
    weights: Array
    jacobian: Array
    covariance: Array


def rough_sphere(
    points: Array, seed: Array, reach: float, radii: tuple[float, float], rng: np.random.Generator
) -> Array | None:
    """By RANSAC, the centre and radius of the sphere that most points within `reach` of a seed lie on."""
    near = points[norm(points - seed) < reach]
    if len(near) < _FEWEST:
        return None
    near = near[:: len(near) // _RANSAC_POINTS + 1]
    band = 0.015 + 0.06 * radii[1]

    def propose(samples: Array) -> Array:
        radius = rng.uniform(*radii, len(samples))
        return np.column_stack([sphere_through(near[samples], radius), radius])

    def residuals(spheres: Array) -> Array:
        offsets = near - spheres[:, None, :3]
        return np.where(dot(offsets, near) < 0, (norm(offsets) - spheres[:, 3:]) / band, np.inf)

    found = ransac(len(near), 3, propose, residuals, rng, _BATCH, _BATCHES)
    return None if found is None or found.inliers.sum() < _FEWEST else found.model


def fit_sphere(beams: Beams, hypothesis: Hypothesis, time: float, nominal: float) -> SphereFit | None:
    """The ball near a hypothesis that holds at `time`, if the beams show a free-standing one there.

    Gauss-Newton on the range residuals, reweighted in each iteration (IRLS). The noise is estimated from
    the residuals, but may fall only threefold in an iteration, so that inliers are not rejected early.
    """
    values = hypothesis.values.copy()
    prior = np.array([0, 0, 0, hypothesis.radius_sigma**-2, *[hypothesis.speed_sigma**-2] * 3])
    noise = noisiest = 0.015 + 0.07 * values[3]
    settled = False
    for iteration in range(_ITERATIONS):
        centres, abreast, aside = beams.against(values, time)
        radius = values[3]
        used = np.flatnonzero(aside < radius * np.sqrt(1 - _GRAZING**2))
        if len(used) < _FEWEST or not 0.8 / RADIUS_SLACK < radius / nominal < 1.2 * RADIUS_SLACK:
            return None
        depth, directions = np.sqrt(radius**2 - aside[used] ** 2), beams.directions[used]
        expected = abreast[used] - depth
        residuals = beams.ranges[used] - expected
        by_centre = (centres[used] - expected[:, None] * directions) / depth[:, None]
        delays = beams.times[used, None] - time
        jacobian = np.column_stack([by_centre, -radius / depth, by_centre * delays])
        relative = np.hypot(1, _SIDEWAYS * aside[used] / depth)
        near = np.abs(residuals) < radius
        if near.sum() < _FEWEST:
            return None
        if iteration:
            spread = robust_sigma(residuals[near] / relative[near]) * (1 + 4 / near.sum())
            noise, settled = max(spread, noise / 3, _QUIETEST), max(spread, _QUIETEST) > noise / 3
            if iteration >= 3 and noise > 1.5 * noisiest:
                return None
        sizes = residuals / (relative * noise)
        weights = (_ZERO_WEIGHT_SIGMAS - np.abs(sizes)).clip(0, 2) / 2 / (relative * noise) ** 2
        information = (jacobian.T * weights) @ jacobian
        whole = information + np.diag(prior + 1e-6)
        step = np.linalg.solve(
            whole, jacobian.T @ (weights * residuals) + prior * (hypothesis.values - values)
        )
        values += step
        if settled and step @ whole @ step < 1:
            break

    on_surface = used[np.abs(sizes) < _INLIER_SIGMAS]
    if noise > noisiest or not _stands_free(beams, values, time, on_surface, used, residuals):
        return None
    covariance = np.linalg.inv(whole)
    if (ball := _ball(values, covariance, hypothesis, time)) is None:
        return None
    aimed = Beams(beams.points[used], beams.times[used], beams.rings[used])
    return SphereFit(ball, aimed, residuals - jacobian @ step, weights, jacobian, covariance)


def _stands_free(
    beams: Beams, values: Array, time: float, on_surface: Array, aimed: Array, residuals: Array
) -> bool:
    """Whether the returns are of a solid ball with space around it, and not of a wall, trunk or pillar.

    `aimed` indexes the beams that should hit the ball, and `residuals` are theirs.
    """
    radius = values[3]
    unhidden = np.sum(residuals > -radius)
    if len(on_surface) < max(_FEWEST, _LEAST_ON_SURFACE * unhidden, _LEAST_OF_AIMED * len(aimed)):
        return False
    if np.sum(residuals > radius) > _MOST_THROUGH * len(aimed):  # beams went straight through
        return False
    # One scan line cannot say whether the centre is above it or below.
    spreads = principal_axes(beams.directions[on_surface])[0] * norm(values[:3])
    if spreads[1] < _LEAST_HEIGHT * radius or spreads[0] < _LEAST_WIDTH * radius:
        return False
    # The surroundings stand still, so they are tested without the fitted velocity, which could hide them.
    centres, abreast, aside = beams.against(np.append(values[:4], np.zeros(3)), time)
    around = np.flatnonzero((aside > _BESIDE_FROM * radius) & (aside < SURROUNDINGS * radius))
    attached = np.abs(beams.ranges[around] - abreast[around] + 0.4 * radius) < 0.9 * radius
    beside = aside[around] < _BESIDE_TO * radius
    # Sky returns nothing, so the ball's own density says how many beams should pass beside it.
    if np.sum(attached & beside) > _MOST_ATTACHED * max(beside.sum(), len(aimed)):
        return False
    # Two scan lines across a trunk or a pillar look like a ball, but it goes on to either side.
    passes = abreast[around, None] * beams.directions[around] - centres[around]
    x, y = frame_about(unit(values[:3]))[:2] @ passes.T
    strips = (_COS * x + _SIN * y > 0) & (np.abs(_COS * y - _SIN * x) < 0.7 * radius)
    filled = (strips & attached).sum(1) > np.maximum(0.6 * strips.sum(1), 0.1 * len(aimed))
    # At the edge of the sensor's view only one side shows, so there it must also be flush.
    flush = strips & (np.abs(beams.ranges[around] - abreast[around] + radius) < 0.3 * radius)
    opposite = np.roll(np.arange(len(strips)), len(strips) // 2)
    out_of_view = (strips & ~attached).sum(1)[opposite] < 0.1 * len(aimed)
    return not np.any(filled & (filled[opposite] | (out_of_view & (flush.sum(1) > 0.4 * strips.sum(1)))))


def _ball(values: Array, covariance: Array, hypothesis: Hypothesis, time: float) -> Ball | None:
    """The detection, at the instant when the centre's variance is least. None if it is too uncertain.

    The centre's covariance is conditioned on the radius (a Schur complement). The radius's prior is taken
    back out, so that the bundle adjustment does not count it once for each detection.
    """
    shift = -np.trace(covariance[:3, 4:]) / np.trace(covariance[4:, 4:])
    shift = float(np.clip(shift, -_LONGEST_SHIFT, _LONGEST_SHIFT))
    carry = np.eye(4, 7)
    carry[:3, 4:] = shift * np.eye(3)
    values, covariance = carry @ values, carry @ covariance @ carry.T
    slope = covariance[:3, 3] / covariance[3, 3]
    conditional = covariance[:3, :3] - np.outer(slope, covariance[:3, 3])
    if np.trace(conditional) > (_LARGEST_SIGMA * values[3]) ** 2 or norm(values[:3]) < NEAREST * values[3]:
        return None
    precision = max(1 / covariance[3, 3] - hypothesis.radius_sigma**-2, 1.0)
    step = (values[3] - hypothesis.values[3]) * hypothesis.radius_sigma**-2 / precision
    conditional = (conditional + conditional.T) / 2 + 1e-10 * np.eye(3)
    return Ball(values[:3], conditional, values[3], slope, time + shift, step, precision**-0.5)


def beams_toward(cloud: Cloud, centre: Array, reach: float) -> Beams:
    """The returns whose beams pass within `reach` of a point."""
    sine = min(reach / float(norm(centre)), 0.95)
    axis = unit(centre).astype(cloud.points.dtype)
    inside = np.flatnonzero(cloud.points @ axis > cloud.ranges * np.float32(np.sqrt(1 - sine**2)))
    if len(inside) > _MOST_BEAMS:
        inside = np.random.default_rng(0).choice(inside, _MOST_BEAMS, replace=False)
    times, rings = (
        np.zeros(len(inside)) if each is None else each[inside] for each in (cloud.times, cloud.ring)
    )
    return Beams(cloud.points[inside].astype(float), times, rings)
