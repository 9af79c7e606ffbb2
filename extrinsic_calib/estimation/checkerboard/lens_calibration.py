"""Calibrates a lens under one of ROS's models, from a board's corners alone, and cross-validates it."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.free_lens import free_sigmas
from extrinsic_calib.estimation.checkerboard.images import (
    BOW_SIGMA,
    ERRORS,
    LEAST_NOISE,
    Images,
    excess_of,
    gram_matrices,
    noise_of_each,
)
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import LENS, RADIAL, pixels_by_errors, with_errors
from extrinsic_calib.geometry.vectors import Array, times

# The rational model's k4, k5 and k6 follow the other errors. Each is added to the numerator too, so that
# it bends nothing by itself. Their priors cover the Padé approximants of a fisheye.
_DENOMINATOR_SIGMAS, _DENOMINATOR_START = (1.0, 0.5, 0.1), (0.5, 0.0, 0.0)
_NUMERATOR, _DENOMINATOR = [0, 1, 4], [5, 6, 7]  # among the coefficients
_CAUCHY = 4.0  # sigmas, at which a corner has half its weight
_MOST_STEPS, _HALVINGS = 30, 6
_SETTLED = 0.02  # chi squared
_SHORTEST = 0.3  # of the focal length that a fit starts from
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class CalibratedLens:
    """`held_out` is each image's mean squared reprojection error, under a fit to all the other images."""

    lens: Camera
    images: Images
    held_out: Array

    @property
    def error(self) -> float:
        """The typical image's held-out reprojection error, in pixels."""
        return float(np.sqrt(np.median(self.held_out)))


def calibrate_lens(images: Images, start: Camera, model: str, stiffness: float = 1.0) -> CalibratedLens:
    """Robust Gauss-Newton, from a lens of any model and the images' poses through it.

    The priors are about a centred lens with no distortion. `stiffness` narrows those of the radial terms
    beyond the first.
    """
    middle = (start.width - 1) / 2, (start.height - 1) / 2
    neutral = Camera(start.width, start.height, start.focal, start.focal, *middle, model)
    is_rational = model == "rational_polynomial"
    sigmas = np.r_[free_sigmas(neutral), 0.0, BOW_SIGMA, BOW_SIGMA, _DENOMINATOR_SIGMAS * is_rational]
    sigmas[RADIAL.start + 1 : RADIAL.stop] /= stiffness
    sigmas += 1e-9
    errors = np.r_[np.zeros(ERRORS), _DENOMINATOR_START * is_rational]
    errors[: len(LENS)] = _like(start, images, neutral, errors, sigmas[: len(LENS)])
    for _ in range(_MOST_STEPS):
        step = _Step(images, neutral, errors, sigmas)
        images, errors, gain = step.taken()
        if gain < _SETTLED:
            break
    return CalibratedLens(_lens(neutral, errors), images, _Step(images, neutral, errors, sigmas).held_out())


class _Step:
    """The normal equations at one state, in units of the priors' sigmas, with each pose eliminated."""

    def __init__(self, images: Images, neutral: Camera, errors: Array, sigmas: Array) -> None:
        self._images, self._neutral, self._errors, self._sigmas = images, neutral, errors, sigmas
        lens = _lens(neutral, errors)
        misses = images.misses(lens, errors)
        noise = max(float(np.median(noise_of_each(misses))), LEAST_NOISE)
        self._scale, self._variance = _CAUCHY * noise, noise**2 * excess_of(images.seen.sum(), noise)
        self._cost = self._cost_of(misses, errors)
        self._weights = np.nan_to_num(1 / (1 + (misses / self._scale) ** 2))
        self._lost = (images.seen & np.isnan(misses)).sum(1)
        columns, points = images.linearized(neutral, lens, errors), images.points(errors)
        by_denominator = [
            (_lens(neutral, errors + _STEP * each).project(points) - lens.project(points))[..., None] / _STEP
            for each in np.eye(len(errors))[ERRORS:]
        ]
        columns = np.concatenate([columns[..., :-1], *by_denominator, columns[..., -1:]], -1)
        gram = gram_matrices(columns * np.r_[np.ones(6), sigmas, 1], np.sqrt(self._weights))
        self._follow = np.linalg.solve(gram[:, :6, :6], gram[:, :6, 6:])
        self._reduced = gram[:, 6:, 6:] - gram[:, 6:, :6] @ self._follow

    def taken(self) -> tuple[Images, Array, float]:
        """The next state, after halving the step until it gains; and that gain in chi squared."""
        change = self._solved(self._reduced.sum(0))
        for halvings in range(_HALVINGS):
            errors = self._errors + self._sigmas * change[:-1] / 2**halvings
            images = self._images.moved(-self._follow @ change / 2**halvings)
            if 1 + errors[0] - abs(errors[1]) > _SHORTEST:
                gain = self._cost - self._cost_of(images.misses(_lens(self._neutral, errors), errors), errors)
                if gain > 0:
                    return images, errors, gain
        return self._images, self._errors, 0.0

    def held_out(self) -> Array:
        """Leave-one-out cross-validation. One image moves the fit so little that one linear step is exact."""
        changes = self._solved(self._reduced.sum(0) - self._reduced)
        squares = np.einsum("ni,nij,nj->n", changes, self._reduced, changes)
        # A corner that the lens loses is as far off as an outlier can be.
        squares = np.maximum(squares, 0) + self._lost * self._scale**2
        return np.asarray(squares / np.maximum(self._weights.sum(1) + self._lost, 1e-9) + LEAST_NOISE**2)

    def _solved(self, reduced: Array) -> Array:
        """The change of the errors, and then a 1 for the residual's column."""
        information = reduced[..., :-1, :-1] / self._variance + np.eye(len(self._errors))
        gradient = reduced[..., :-1, -1] / self._variance + self._errors / self._sigmas
        change = -times(np.linalg.inv(information), gradient)
        return np.concatenate([change, np.ones_like(change[..., :1])], -1)

    def _cost_of(self, misses: Array, errors: Array) -> float:
        sizes = np.nan_to_num(misses[self._images.seen], nan=self._neutral.width) / self._scale
        prior = np.sum((errors / self._sigmas) ** 2)
        return float(np.log1p(sizes**2).sum() * self._scale**2 / self._variance + prior)


def _lens(neutral: Camera, errors: Array) -> Camera:
    if len(errors) > ERRORS:
        distortion = np.zeros(8)
        distortion[_NUMERATOR] = distortion[_DENOMINATOR] = errors[ERRORS:]
        neutral = replace(neutral, distortion=tuple(distortion.tolist()))
    return with_errors(neutral, errors)


def _like(start: Camera, images: Images, neutral: Camera, errors: Array, sigmas: Array) -> Array:
    """The lens's errors that bring it nearest to `start` at the corners, by linear least squares."""
    lens, points = _lens(neutral, errors), images.points(errors)[images.seen]
    rows = np.dstack(
        [pixels_by_errors(neutral, lens, points) * sigmas, start.project(points) - lens.project(points)]
    )
    gram = gram_matrices(rows[None], np.full((1, len(rows)), len(rows) ** -0.5))[0]
    change = np.linalg.solve(gram[:-1, :-1] + np.eye(len(sigmas)), gram[:-1, -1])
    return np.asarray(sigmas * np.r_[change[:2].clip(-1, 1), change[2:]])
