"""Reduces each image's corners to a pose and a few numbers about the camera's errors, with nothing lost.

This is a square-root information filter's reduction: the QR factorisation of one image's Jacobian keeps all
that its corners say. The bundle adjustment then handles some twenty residuals an image instead of hundreds.
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors, lens_sigmas
from extrinsic_calib.estimation.checkerboard.board_shape import FORM_SIGMAS, FORMS
from extrinsic_calib.estimation.checkerboard.images import (
    ERRORS,
    LEAST_NOISE,
    Images,
    gram_matrices,
    noise_of_each,
)
from extrinsic_calib.estimation.problem import Key
from extrinsic_calib.geometry.lens_errors import with_errors
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, times, transposed
from extrinsic_calib.model.checkerboard import FEWEST_CORNERS

_WORST_FOCAL, _WORST_READOUT = 0.1, 0.05  # priors that only keep the point of linearisation sensible
_OUTLIER = 4.5  # sigmas of a corner
_BLURRED = 10  # times the usual noise, beyond which an image is dropped
_MOST_STEPS, _SETTLED = 12, 2e-3  # and the step, in those priors' sigmas, that ends the fit
_UNSETTLED = 0.05  # metres or radians by which an image's pose may still want to move
_AT_ONCE = 100  # images


@dataclass(frozen=True, eq=False)
class LensFit:
    """One camera's images, linearised at the errors `errors`, which are in the order of `keys`.

    With the errors `errors + e`, an image's corners are best explained by its pose moved by `-drift @ e`,
    and then have the residuals `residuals + by_errors @ e`, in sigmas.
    """

    model: CameraErrors
    images: Images
    covariance: Array
    errors: Array
    drift: Array
    residuals: Array
    by_errors: Array
    noise: float  # pixels
    corners: float  # in an image

    @property
    def keys(self) -> list[Key]:
        return [*self.model.lens_keys, self.model.readout_key, *FORMS]

    @property
    def poses(self) -> Poses:
        return self.images.poses

    @property
    def error_covariance(self) -> Array:
        """Of `errors`, from the corners alone."""
        rows = self.by_errors.reshape(-1, ERRORS)
        return np.linalg.inv(
            rows.T @ rows / self.excess(len(self.images)) + np.diag(_worst(self.model) ** -2)
        )

    def excess(self, images: int) -> float:
        """How many times their noise's variance the residuals of that many images must be given."""
        return self.images.excess(images * self.corners, self.noise)


def fit_lens(images: Images, model: CameraErrors, errors: Array | None = None) -> LensFit | None:
    """Gauss-Newton over every image's pose and the camera's errors, which start from `errors`."""
    batches = [slice(first, first + _AT_ONCE) for first in range(0, len(images), _AT_ONCE)]
    errors, noise, worst = np.zeros(ERRORS) if errors is None else errors, 1.0, _worst(model)
    for step in range(_MOST_STEPS):
        lens = with_errors(model.camera, errors)
        distances = images.reprojection_errors(lens, errors)
        used = np.isfinite(distances)
        weights = used * 1.0
        if step:  # the first step only settles the poses
            own = noise_of_each(distances)
            noise = max(float(np.median(own)), LEAST_NOISE)
            sigmas = np.maximum(own, noise)  # a blurred image counts for less
            weights = (used & (np.nan_to_num(distances) < _OUTLIER * sigmas[:, None])) / sigmas[:, None]
        grams = [gram_matrices(images[b].linearized(model.camera, lens, errors), weights[b]) for b in batches]
        # Cholesky's factor is R of the QR factorisation, and NumPy finds it for many matrices at once.
        root = transposed(np.linalg.cholesky(np.concatenate(grams)))
        inverse = np.linalg.inv(root[:, :6, :6])
        drift, settle = inverse @ root[:, :6, 6:-1], times(inverse, root[:, :6, -1])
        by_errors, residuals = root[:, 6:-1, 6:-1], root[:, 6:-1, -1]
        change = (step > 0) * _error_step(
            by_errors, residuals, errors, worst, images.excess(used.sum(), noise)
        )
        images, errors = images.moved(-settle - drift @ change), errors + change
        residuals = residuals + by_errors @ change
        if step >= 2 and np.abs(change / worst).max() < _SETTLED:
            break
    sound = ((weights > 0).sum(1) >= FEWEST_CORNERS) & (sigmas < _BLURRED * noise)
    sound &= np.abs(settle).max(1) < _UNSETTLED
    if not sound.any():
        return None
    covariance = inverse @ transposed(inverse)
    parts = images[sound], covariance[sound], errors, drift[sound], residuals[sound], by_errors[sound]
    return LensFit(model, *parts, noise, float(used.sum(1).mean()))


def _worst(model: CameraErrors) -> Array:
    return np.asarray(np.r_[lens_sigmas(model.camera, _WORST_FOCAL), _WORST_READOUT, FORM_SIGMAS] + 1e-9)


def _error_step(by_errors: Array, residuals: Array, errors: Array, sigmas: Array, excess: float) -> Array:
    """No longer than one of the priors' `sigmas`."""
    rows = by_errors.reshape(-1, ERRORS) * sigmas
    gradient = rows.T @ residuals.ravel() / excess + errors / sigmas
    change = -np.linalg.solve(rows.T @ rows / excess + np.eye(ERRORS), gradient)
    return np.asarray(sigmas * change / max(np.abs(change).max(), 1.0))
