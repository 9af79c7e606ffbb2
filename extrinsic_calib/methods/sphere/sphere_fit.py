"""Fits a sphere to range returns by maximum likelihood, with the noise along each beam."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.ransac import ransac
from extrinsic_calib.geometry.fits import principal_axes, sphere_through
from extrinsic_calib.geometry.vectors import Array, dot, frame_about, norm, robust_sigma, unit
from extrinsic_calib.methods.sphere.table import RADIUS_SLACK, Ball

SURROUNDINGS = 2.4  # radii around the centre that the checks look at
_COS, _SIN = (wave(np.arange(12) * np.pi / 6)[:, None] for wave in (np.cos, np.sin))
_FEWEST = 10
_GRAZING = 0.3  # cosine of incidence below which a return is as likely a mixed one
_SIDEWAYS = 0.25  # a beam's error across itself, relative to that along it
_QUIETEST = 0.001  # metres of range noise
_LEAST_ON_SURFACE = 0.7
_MOST_ATTACHED = 0.33  # of the rim: a hand or a seat, but not a trunk or a wall


@dataclass(frozen=True, eq=False)
class Guess:
    """Centre, radius and velocity as one vector, and how far the last two may be trusted."""

    values: Array
    radius_sigma: float
    speed_sigma: float


class Beams:
    """The returns in a cone around a ball, including those that passed it."""

    def __init__(self, points: Array, times: Array) -> None:
        self.points, self.times = points, times
        self.ranges = norm(points)
        self.directions = points / self.ranges[:, None]

    def against(self, values: Array, time: float) -> tuple[Array, Array, Array]:
        """For each beam: the centre when it was fired, the range to abreast of that, and the miss."""
        centres = values[:3] + (self.times - time)[:, None] * values[4:]
        abreast = dot(centres, self.directions)
        return centres, abreast, np.sqrt(np.maximum(dot(centres, centres) - abreast**2, 0))


def rough_sphere(
    points: Array, seed: Array, reach: float, radii: tuple[float, float], rng: np.random.Generator
) -> Array | None:
    """Centre and radius of the sphere that most of the points within `reach` of a seed lie on."""
    near = points[norm(points - seed) < reach]
    if len(near) < _FEWEST:
        return None
    near = near[:: len(near) // 150 + 1]
    band = 0.015 + 0.06 * radii[1]

    def propose(samples: Array) -> Array:
        radius = rng.uniform(*radii, len(samples))
        return np.column_stack([sphere_through(near[samples], radius), radius])

    def errors(spheres: Array) -> Array:
        offsets = near - spheres[:, None, :3]
        return np.where(dot(offsets, near) < 0, (norm(offsets) - spheres[:, 3:]) / band, np.inf)

    found = ransac(len(near), 3, propose, errors, rng, 48, 3)
    return None if found is None or found.inliers.sum() < _FEWEST else found.model


def fit_sphere(beams: Beams, guess: Guess, time: float, nominal: float) -> Ball | None:
    """The ball near a guess that holds at `time`, if the beams show a free-standing one there."""
    values = guess.values.copy()
    prior = np.array([0, 0, 0, guess.radius_sigma**-2, *[guess.speed_sigma**-2] * 3])
    noise = noisiest = 0.015 + 0.07 * values[3]
    settled = False
    for iteration in range(10):
        centres, abreast, miss = beams.against(values, time)
        radius = values[3]
        used = np.flatnonzero(miss < radius * np.sqrt(1 - _GRAZING**2))
        if len(used) < _FEWEST or not 0.8 / RADIUS_SLACK < radius / nominal < 1.2 * RADIUS_SLACK:
            return None
        depth, directions = np.sqrt(radius**2 - miss[used] ** 2), beams.directions[used]
        expected = abreast[used] - depth
        errors = beams.ranges[used] - expected
        by_centre = (centres[used] - expected[:, None] * directions) / depth[:, None]
        delays = beams.times[used, None] - time
        jacobian = np.column_stack([by_centre, -radius / depth, by_centre * delays])
        relative = np.hypot(1, _SIDEWAYS * miss[used] / depth)
        near = np.abs(errors) < radius
        if near.sum() < _FEWEST:
            return None
        if iteration:
            spread = robust_sigma(errors[near] / relative[near]) * (1 + 4 / near.sum())
            noise, settled = max(spread, noise / 3, _QUIETEST), max(spread, _QUIETEST) > noise / 3
            if iteration >= 3 and noise > 1.5 * noisiest:
                return None
        sizes = errors / (relative * noise)
        weights = (4.5 - np.abs(sizes)).clip(0, 2) / 2 / (relative * noise) ** 2
        information = (jacobian.T * weights) @ jacobian
        whole = information + np.diag(prior + 1e-6)
        step = np.linalg.solve(whole, jacobian.T @ (weights * errors) + prior * (guess.values - values))
        values += step
        if settled and step @ whole @ step < 1:
            break

    on_surface = used[np.abs(sizes) < 3.5]
    if noise > noisiest or not _stands_free(beams, values, time, on_surface, used, errors):
        return None
    return _ball(values, np.linalg.inv(whole), guess, time)


def _stands_free(
    beams: Beams, values: Array, time: float, on_surface: Array, aimed: Array, errors: Array
) -> bool:
    radius = values[3]
    unhidden = np.sum(errors > -radius)
    if len(on_surface) < max(_FEWEST, _LEAST_ON_SURFACE * unhidden, 0.4 * len(aimed)):
        return False
    if np.sum(errors > radius) > 0.1 * len(aimed):  # beams went straight through
        return False
    # One scan line cannot say whether the centre is above it or below.
    spreads = principal_axes(beams.directions[on_surface])[0] * norm(values[:3])
    if spreads[1] < 0.1 * radius or spreads[0] < 0.3 * radius:
        return False
    # The surroundings stand still, and a made-up velocity must not explain them away.
    centres, abreast, miss = beams.against(np.append(values[:4], np.zeros(3)), time)
    around = np.flatnonzero((miss > 1.12 * radius) & (miss < SURROUNDINGS * radius))
    attached = np.abs(beams.ranges[around] - abreast[around] + 0.4 * radius) < 0.9 * radius
    rim = miss[around] < 1.6 * radius
    # Sky returns nothing, so the ball's own density says how many beams the rim should have.
    if np.sum(attached & rim) > _MOST_ATTACHED * max(rim.sum(), len(aimed)):
        return False
    # Two scan lines across a trunk or a pillar look like a ball, but it goes on to either side.
    passes = abreast[around, None] * beams.directions[around] - centres[around]
    x, y = frame_about(unit(values[:3]))[:2] @ passes.T
    strips = (_COS * x + _SIN * y > 0) & (np.abs(_COS * y - _SIN * x) < 0.7 * radius)
    filled = (strips & attached).sum(1) > np.maximum(0.6 * strips.sum(1), 0.1 * len(aimed))
    # At the edge of the sensor's view only one side shows, so there it must also be flush.
    flush = strips & (np.abs(beams.ranges[around] - abreast[around] + radius) < 0.3 * radius)
    opposite = np.roll(np.arange(len(strips)), len(strips) // 2)
    unseen = (strips & ~attached).sum(1)[opposite] < 0.1 * len(aimed)
    return not np.any(filled & (filled[opposite] | (unseen & (flush.sum(1) > 0.4 * strips.sum(1)))))


def _ball(values: Array, covariance: Array, guess: Guess, time: float) -> Ball | None:
    """Moves to the instant at which the centre is surest, and takes the radius's prior back out."""
    shift = -np.trace(covariance[:3, 4:]) / np.trace(covariance[4:, 4:])
    shift = float(np.clip(shift, -0.2, 0.2))
    carry = np.eye(4, 7)
    carry[:3, 4:] = shift * np.eye(3)
    values, covariance = carry @ values, carry @ covariance @ carry.T
    slope = covariance[:3, 3] / covariance[3, 3]
    given_radius = covariance[:3, :3] - np.outer(slope, covariance[:3, 3])
    if np.trace(given_radius) > (0.25 * values[3]) ** 2 or norm(values[:3]) < 1.2 * values[3]:
        return None
    precision = max(1 / covariance[3, 3] - guess.radius_sigma**-2, 1.0)
    step = (values[3] - guess.values[3]) * guess.radius_sigma**-2 / precision
    given_radius = (given_radius + given_radius.T) / 2 + 1e-10 * np.eye(3)
    return Ball(values[:3], given_radius, values[3], slope, time + shift, step, precision**-0.5)


def beams_toward(points: Array, ranges: Array, times: Array | None, centre: Array, reach: float) -> Beams:
    """The returns whose beams pass within `reach` of a point."""
    sine = min(reach / float(norm(centre)), 0.95)
    axis = unit(centre).astype(points.dtype)
    inside = np.flatnonzero(points @ axis > ranges * np.float32(np.sqrt(1 - sine**2)))
    if len(inside) > 6000:  # a near ball in a dense cloud; more would only cost time
        inside = np.random.default_rng(0).choice(inside, 6000, replace=False)
    return Beams(points[inside].astype(float), np.zeros(len(inside)) if times is None else times[inside])
