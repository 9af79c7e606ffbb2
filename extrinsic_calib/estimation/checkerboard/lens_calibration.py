"""Calibrates a lens under one of ROS's models, from a board's corners alone, and cross-validates it."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.board_shape import FORM_SIGMAS, shape_modes, wrinkles
from extrinsic_calib.estimation.checkerboard.free_lens import free_sigmas
from extrinsic_calib.estimation.checkerboard.images import (
    ERRORS,
    LEAST_NOISE,
    Images,
    gram_matrices,
    noise_of_each,
)
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import LENS, pixels_by_errors, with_errors
from extrinsic_calib.geometry.vectors import Array, norm, times

# The rational model's k4, k5 and k6 follow the other errors. Each is added to the numerator too, so that
# it bends nothing by itself. Their priors cover the Padé approximants of a fisheye.
_DENOMINATOR_SIGMAS, _DENOMINATOR_START = (1.0, 0.5, 0.1), (0.5, 0.0, 0.0)
_NUMERATOR, _DENOMINATOR = [0, 1, 4], [5, 6, 7]  # among the coefficients
_CAUCHY = 4.0  # sigmas, at which a corner has half its weight
_MOST_STEPS, _HALVINGS = 30, 6
_SETTLED = 0.02  # chi squared
_SHORTEST = 0.3  # of the focal length that a fit starts from
_ANCHORED = (0.8, 0.9, 1.0)  # shares of the image's diagonal
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class CalibratedLens:
    """`held_out` is each image's mean squared reprojection error, under a fit to all the other images."""

    lens: Camera
    images: Images
    held_out: Array
    shape: Array  # that of `images`, with each corner's own offset too
    is_outdone: bool = False  # whether a lens that is not sound fits far better

    @property
    def error(self) -> float:
        """The typical image's held-out reprojection error, in pixels."""
        return float(np.sqrt(np.median(self.held_out)))


@dataclass(frozen=True, eq=False)
class Anchors:
    """Pseudo-observations that keep a polynomial from running wild where the board has not been.

    Each is the distance between the pixels of two opposite rays, so it leaves the principal point alone.
    """

    rays: Array  # [anchor, 2, 3]
    spans: Array  # [anchor, 2]: from the first ray's pixel to the second's
    tolerance: float  # one sigma, as a share of that

    @classmethod
    def on(cls, guide: Camera, tolerance: float) -> "Anchors":
        """Towards the ends of the image's diagonal, as `guide` has it."""
        arms = np.outer(_ANCHORED, (guide.width, guide.height)) / 2
        rays = guide.unproject(np.stack([-arms, arms], 1) + np.array([guide.cx, guide.cy]))
        real = np.isfinite(rays).all((1, 2))
        return cls(rays[real], 2 * arms[real], tolerance)

    def in_sigmas(self, pixels: Array) -> Array:
        """Of pixels, or their Jacobians, [anchor, 2, 2, column]."""
        along = self.spans / (self.tolerance * norm(self.spans)[:, None] ** 2)
        return np.asarray(np.einsum("ni,nik->nk", along, pixels[:, 1] - pixels[:, 0]))

    def residuals(self, lens: Camera) -> Array:
        return np.asarray(self.in_sigmas(lens.project(self.rays)[..., None])[:, 0] - 1 / self.tolerance)


_NO_ANCHORS = Anchors(np.zeros((0, 2, 3)), np.zeros((0, 2)), 1.0)


def calibrate_lens(
    images: Images, start: Camera, model: str, anchors: Anchors = _NO_ANCHORS
) -> CalibratedLens:
    """Robust Gauss-Newton, over the lens, the poses and the board's shape, from a lens of any model.

    The priors are about a centred lens with no distortion.
    """
    middle = (start.width - 1) / 2, (start.height - 1) / 2
    neutral = Camera(start.width, start.height, start.focal, start.focal, *middle, model)
    is_rational = model == "rational_polynomial"
    sigmas = np.r_[free_sigmas(neutral), 0.0, FORM_SIGMAS, _DENOMINATOR_SIGMAS * is_rational]
    sigmas += 1e-9
    errors = np.r_[np.zeros(ERRORS), _DENOMINATOR_START * is_rational]
    points = np.concatenate([images.points(errors)[images.seen], *anchors.rays])
    errors[: len(LENS)] = _like(start, points, neutral, errors, sigmas[: len(LENS)])
    modes = shape_modes(images.pattern)
    amounts = np.zeros(modes.shape[2])
    if images.shape is not None:
        amounts = np.einsum("cim,ci->m", modes, images.shape) / np.einsum("cim,cim->m", modes, modes)
    state = _State(replace(images, shape=modes @ amounts), errors, amounts)
    for _ in range(_MOST_STEPS):
        step = _Step(state, neutral, sigmas, anchors)
        state, gain = step.taken()
        if gain < _SETTLED:
            break
    return CalibratedLens(_lens(neutral, state.errors), state.images, step.held_out(), step.shape())


@dataclass(frozen=True, eq=False)
class _State:
    images: Images
    errors: Array
    amounts: Array  # of each mode of the board's shape, in sigmas


class _Step:
    """The normal equations at one state, in units of the priors' sigmas, with each pose eliminated."""

    def __init__(self, state: _State, neutral: Camera, sigmas: Array, anchors: Anchors) -> None:
        self._state, self._neutral, self._sigmas, self._anchors = state, neutral, sigmas, anchors
        images, errors, lens = state.images, state.errors, _lens(neutral, state.errors)
        distances, self._modes = images.reprojection_errors(lens, errors), shape_modes(images.pattern)
        noise = max(float(np.median(noise_of_each(distances))), LEAST_NOISE)
        excess = images.excess(images.seen.sum(), noise)
        self._scale, self._variance = _CAUCHY * noise, noise**2 * excess
        # The shape is the very error that the excess stands for, so its prior faces the plain noise.
        self._precision = np.r_[np.ones(len(errors)), np.full(len(state.amounts), 1 / excess)]
        self._weights = np.nan_to_num(1 / (1 + (distances / self._scale) ** 2))
        self._lost = (images.seen & np.isnan(distances)).sum(1)
        columns, points = images.linearized(neutral, lens, errors, self._modes), images.points(errors)
        by_denominator = _by_denominator(neutral, errors, points)
        columns = np.concatenate([columns[..., : 6 + ERRORS], by_denominator, columns[..., 6 + ERRORS :]], -1)
        columns[..., 6 : 6 + len(errors)] *= sigmas
        self._columns, self._noise = np.nan_to_num(columns), noise
        gram = gram_matrices(columns, np.sqrt(self._weights))
        self._follow = np.linalg.solve(gram[:, :6, :6], gram[:, :6, 6:])
        self._reduced = gram[:, 6:, 6:] - gram[:, 6:, :6] @ self._follow
        by_anchors = np.zeros((*anchors.rays.shape[:2], 2, len(self._precision)))
        by_anchors[..., : len(LENS)] = pixels_by_errors(neutral, lens, anchors.rays)
        by_anchors[..., ERRORS : len(errors)] = _by_denominator(neutral, errors, anchors.rays)
        by_anchors[..., : len(errors)] *= sigmas
        rows = np.nan_to_num(anchors.in_sigmas(by_anchors))
        self._prior = np.diag(self._precision) + rows.T @ rows
        self._pull = self._precision * self._in_sigmas(state) + rows.T @ np.nan_to_num(
            anchors.residuals(lens)
        )

    def taken(self) -> tuple[_State, float]:
        """The next state, after halving the step until it gains; and that gain in chi squared."""
        state, cost, change = self._state, self._cost(self._state), self._solved(self._reduced.sum(0))
        for _ in range(_HALVINGS):
            errors = state.errors + self._sigmas * change[: len(state.errors)]
            amounts = state.amounts + change[len(errors) : -1]
            images = replace(state.images.moved(-self._follow @ change), shape=self._modes @ amounts)
            trial, change = _State(images, errors, amounts), change / 2
            if 1 + errors[0] - abs(errors[1]) > _SHORTEST and (gain := cost - self._cost(trial)) > 0:
                return trial, gain
        return state, 0.0

    def held_out(self) -> Array:
        """Leave-one-out cross-validation. One image moves the fit so little that one linear step is exact."""
        changes = self._solved(self._reduced.sum(0) - self._reduced)
        squares = np.einsum("ni,nij,nj->n", changes, self._reduced, changes)
        # A corner that the lens loses is as far off as an outlier can be.
        squares = np.maximum(squares, 0) + self._lost * self._scale**2
        return np.asarray(squares / np.maximum(self._weights.sum(1) + self._lost, 1e-9) + LEAST_NOISE**2)

    def shape(self) -> Array:
        """The modes are smooth. What they leave at single corners hardly bears on the lens, so comes last."""
        roots = np.sqrt(self._weights)[..., None]
        by_point = self._columns[..., :3] @ self._state.images.poses.rotation[:, None] * roots[..., None]
        own = wrinkles(by_point, self._columns[..., -1] * roots, self._noise)
        return np.asarray(self._modes @ self._state.amounts + own)

    def _solved(self, reduced: Array) -> Array:
        """The change of the errors and of the shape, and then a 1 for the residual's column."""
        information = reduced[..., :-1, :-1] / self._variance + self._prior
        gradient = reduced[..., :-1, -1] / self._variance + self._pull
        change = -times(np.linalg.inv(information), gradient)
        return np.concatenate([change, np.ones_like(change[..., :1])], -1)

    def _in_sigmas(self, state: _State) -> Array:
        return np.append(state.errors / self._sigmas, state.amounts)

    def _cost(self, state: _State) -> float:
        lens = _lens(self._neutral, state.errors)
        distances, adrift = (
            state.images.reprojection_errors(lens, state.errors),
            self._anchors.residuals(lens),
        )
        sizes = np.nan_to_num(distances[state.images.seen], nan=self._neutral.width) / self._scale
        prior = self._precision @ self._in_sigmas(state) ** 2
        prior += np.sum(np.nan_to_num(adrift, nan=1 / self._anchors.tolerance) ** 2)
        return float(np.log1p(sizes**2).sum() * self._scale**2 / self._variance + prior)


def _lens(neutral: Camera, errors: Array) -> Camera:
    if len(errors) > ERRORS:
        distortion = np.zeros(8)
        distortion[_NUMERATOR] = distortion[_DENOMINATOR] = errors[ERRORS:]
        neutral = replace(neutral, distortion=tuple(distortion.tolist()))
    return with_errors(neutral, errors)


def _by_denominator(neutral: Camera, errors: Array, points: Array) -> Array:
    pixels, steps = _lens(neutral, errors).project(points), _STEP * np.eye(len(errors))[ERRORS:]
    columns = np.zeros((*pixels.shape, len(steps)))
    for index, step in enumerate(steps):
        columns[..., index] = (_lens(neutral, errors + step).project(points) - pixels) / _STEP
    return columns


def _like(start: Camera, points: Array, neutral: Camera, errors: Array, sigmas: Array) -> Array:
    """The lens's errors that bring it nearest to `start` at these points, by linear least squares."""
    lens = _lens(neutral, errors)
    rows = np.dstack(
        [pixels_by_errors(neutral, lens, points) * sigmas, start.project(points) - lens.project(points)]
    )
    gram = gram_matrices(rows[None], np.full((1, len(rows)), len(rows) ** -0.5))[0]
    change = np.linalg.solve(gram[:-1, :-1] + np.eye(len(sigmas)), gram[:-1, -1])
    return np.asarray(sigmas * np.r_[change[:2].clip(-1, 1), change[2:]])
