"""Reduces each image's corners to a pose and a few numbers about the camera's errors, with nothing lost.

This is a square-root information filter's reduction: the QR factorisation of one image's Jacobian keeps all
that its corners say. The bundle adjustment then handles some twenty residuals an image instead of hundreds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.camera_errors import CameraErrors, lens_sigmas
from extrinsic_calib.estimation.problem import Key
from extrinsic_calib.geometry.fits import align
from extrinsic_calib.geometry.lens_errors import LENS, pixels_by_errors, pixels_by_points, with_errors
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, norm, times, transposed
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import FEWEST_CORNERS, Pattern
from extrinsic_calib.model.observation import Observation

BOW: list[Key] = [("bow_x", ""), ("bow_y", "")]  # metres by which the board's ends stand back from its middle
BOW_SIGMA = 0.002
_READOUT, _BOW, _ERRORS = len(LENS), slice(len(LENS) + 1, None), len(LENS) + 1 + len(BOW)
_WORST_FOCAL, _WORST_READOUT = 0.1, 0.05  # priors that only keep the point of linearisation sensible
_LEAST_NOISE = 0.02  # pixels
_OUTLIER, _BLURRED = (
    4.5,
    10,
)  # sigmas of a corner; and an image's noise over the usual, beyond which it is dropped
_MOST_STEPS, _SETTLED = 12, 2e-3  # and the step, in those priors' sigmas, that ends the fit
_UNSETTLED = 0.05  # metres or radians by which an image's pose may still want to move
_AT_ONCE = 100  # images
# No lens model or print is better than this, in pixels or as a share of the noise, over a handful of smooth
# patterns. Such an error is the same in every image, so it limits what any number of them say about the lens.
_MODEL_ERROR, _MODEL_SHARE, _MODEL_PATTERNS = 0.04, 0.6, 10


@dataclass(frozen=True, eq=False)
class LensFit:
    """One camera's images, linearised at the errors `errors`, which are in the order of `keys`.

    With the errors `errors + e`, an image's corners are best explained by its pose moved by `-drift @ e`,
    and then have the residuals `residuals + by_errors @ e`, in sigmas.
    """

    model: CameraErrors
    row: Array  # which observations these images are
    poses: Poses  # T_camera_board, at the time of the middle row
    covariance: Array
    errors: Array
    drift: Array
    residuals: Array
    by_errors: Array
    noise: float  # pixels
    corners: float  # in an image

    @property
    def keys(self) -> list[Key]:
        return [*self.model.lens_keys, self.model.readout_key, *BOW]

    def excess(self, images: int) -> float:
        """How many times their noise's variance the residuals of that many images must be given."""
        return _excess(images * self.corners, self.noise)


@dataclass(frozen=True, eq=False)
class _Images:
    """Arrays run over the images, then over the board's corners."""

    pixels: Array
    seen: Array
    rates: Array  # [image, 6]: of the board, along and about its own axes


def fit_lens(
    series: Sequence[Observation],
    model: CameraErrors,
    pattern: Pattern,
    rates: Array | None = None,
    errors: Array | None = None,
) -> LensFit | None:
    """Gauss-Newton over every image's pose and the camera's errors, which start from `errors`.

    `rates` [observation, 6] are the board's, along and about its own axes. They make the readout visible.
    """
    tables = [table.with_role(each.table, table.CORNER) for each in series]
    row = np.flatnonzero([len(each) >= FEWEST_CORNERS for each in tables])
    if not len(row):
        return None
    pixels, seen, poses = _corners([tables[index] for index in row], pattern)
    images = _Images(pixels, seen, np.zeros((len(row), 6)) if rates is None else rates[row])
    batches = [slice(first, first + _AT_ONCE) for first in range(0, len(row), _AT_ONCE)]
    worst = np.r_[lens_sigmas(model.camera, _WORST_FOCAL), _WORST_READOUT, BOW_SIGMA, BOW_SIGMA] + 1e-9
    errors, noise = np.zeros(_ERRORS) if errors is None else errors, 1.0
    for step in range(_MOST_STEPS):
        lens = with_errors(model.camera, errors)
        points = _points(model, pattern, poses, errors, images)
        sizes = norm(lens.project(points) - pixels)
        used = seen & np.isfinite(sizes)
        sizes, weights = np.where(used, sizes, 0), used * 1.0
        if step:  # the first step only settles the poses
            freedom = np.maximum(1 - 3 / np.maximum(used.sum(1), 1), 0.1)
            own = sizes.sum(1) / np.maximum(used.sum(1), 1) / np.sqrt(freedom * np.pi / 2)
            noise = max(float(np.median(own)), _LEAST_NOISE)
            sigmas = np.maximum(own, noise)  # a blurred image counts for less
            weights = (used & (sizes < _OUTLIER * sigmas[:, None])) / sigmas[:, None]
        root = np.concatenate(
            [_reduced(model, pattern, poses, points, errors, images, weights, each) for each in batches]
        )
        inverse = np.linalg.inv(root[:, :6, :6])
        drift, settle = inverse @ root[:, :6, 6:-1], times(inverse, root[:, :6, -1])
        by_errors, residuals = root[:, 6:-1, 6:-1], root[:, 6:-1, -1]
        change = (step > 0) * _error_step(by_errors, residuals, errors, worst, _excess(used.sum(), noise))
        poses, errors = poses.moved(-settle - drift @ change), errors + change
        residuals = residuals + by_errors @ change
        if step >= 2 and np.abs(change / worst).max() < _SETTLED:
            break
    sound = ((weights > 0).sum(1) >= FEWEST_CORNERS) & (sigmas < _BLURRED * noise)
    sound &= np.abs(settle).max(1) < _UNSETTLED
    if not sound.any():
        return None
    covariance = inverse @ transposed(inverse)
    parts = poses[sound], covariance[sound], errors, drift[sound], residuals[sound], by_errors[sound]
    return LensFit(model, row[sound], *parts, noise, float(used.sum(1).mean()))


def _corners(tables: list[Array], pattern: Pattern) -> tuple[Array, Array, Poses]:
    """Pixels [image, corner, 2], which of them were seen, and the poses that the detector found."""
    rows = np.concatenate(tables)
    image = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    number = rows[:, table.GROUP].astype(int)
    if number.max() >= len(pattern.corners):
        raise InputError(f"the observations are of a larger board than {pattern.columns}x{pattern.rows}")
    seen = np.zeros((len(tables), len(pattern.corners)), bool)
    pixels, points = np.zeros((*seen.shape, 2)), np.zeros((*seen.shape, 3))
    seen[image, number], pixels[image, number], points[image, number] = (
        True,
        rows[:, table.PIXEL],
        rows[:, :3],
    )
    known = np.where(seen, np.arange(seen.shape[1]), seen.argmax(1)[:, None])  # a seen corner fills each gap
    source, target = pattern.corners[known], np.take_along_axis(points, known[..., None], 1)
    # The square may have been given differently when these were detected.
    scale = norm(source.std(1)) / np.maximum(norm(target.std(1)), 1e-9)
    return pixels, seen, Poses(*align(source, target * scale[:, None, None]))


def _bows(pattern: Pattern) -> Array:
    bows = (pattern.corners[:, :2] / pattern.half) ** 2
    return np.asarray(bows - bows.mean(0))


def _points(model: CameraErrors, pattern: Pattern, poses: Poses, errors: Array, images: _Images) -> Array:
    """Each corner of the bowed board in the camera's frame, at the time of its own row."""
    bowed = pattern.corners + np.outer(_bows(pattern) @ errors[_BOW], [0, 0, 1])
    return poses.apply(bowed + errors[_READOUT] * _by_readout(model, pattern, images, slice(None)))


def _by_readout(model: CameraErrors, pattern: Pattern, images: _Images, rows: slice) -> Array:
    """How far each corner moves in the board's frame, from the stamp to its row, per second of readout."""
    rates = images.rates[rows, None]
    velocities = rates[..., :3] + cross(rates[..., 3:], pattern.corners)
    return np.asarray(velocities * model.row_shares(images.pixels[rows])[..., None])


def _reduced(
    model: CameraErrors,
    pattern: Pattern,
    poses: Poses,
    points: Array,
    errors: Array,
    images: _Images,
    weights: Array,
    rows: slice,
) -> Array:
    """For these images, R of the QR factorisation of the Jacobians by pose and errors, and the residuals."""
    lens, poses, points = with_errors(model.camera, errors), poses[rows], points[rows]
    by_point = pixels_by_points(lens, points)
    by_turn = cross((points - poses.translation[:, None])[:, :, None], by_point)
    by_own = by_point @ poses.rotation[:, None]
    columns = [
        by_point,
        by_turn,
        pixels_by_errors(model.camera, lens, points),
        by_own @ _by_readout(model, pattern, images, rows)[..., None],
        by_own[..., 2:] * _bows(pattern)[:, None],
        (lens.project(points) - images.pixels[rows])[..., None],
    ]
    joined = np.concatenate(columns, -1)
    joined = (
        np.where(np.isfinite(joined).all((2, 3), keepdims=True), joined, 0) * weights[rows, :, None, None]
    )
    return _triangle(joined.reshape(len(joined), -1, 7 + _ERRORS))


def _triangle(matrices: Array) -> Array:
    """R of each QR factorisation, by way of Cholesky's, which NumPy does for many matrices at once."""
    gram = transposed(matrices) @ matrices
    ridge = 1e-12 * np.einsum("nii->ni", gram) + 1e-9
    return transposed(np.linalg.cholesky(gram + ridge[..., None] * np.eye(gram.shape[1])))


def _excess(corners: float, noise: float) -> float:
    return 1 + 2 * corners / _MODEL_PATTERNS * max(_MODEL_ERROR / noise, _MODEL_SHARE) ** 2


def _error_step(by_errors: Array, residuals: Array, errors: Array, sigmas: Array, excess: float) -> Array:
    """No longer than one of the priors' `sigmas`."""
    rows = by_errors.reshape(-1, _ERRORS) * sigmas
    gradient = rows.T @ residuals.ravel() / excess + errors / sigmas
    change = -np.linalg.solve(rows.T @ rows / excess + np.eye(_ERRORS), gradient)
    return np.asarray(sigmas * change / max(np.abs(change).max(), 1.0))
