"""Reduces each frame's corners to a pose and a few numbers about the lens, with nothing lost.

The bundle adjustment then handles a dozen residuals a frame instead of hundreds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.fits import align
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, norm, times, transposed
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import FEWEST_CORNERS, Pattern
from extrinsic_calib.model.observation import Observation

LENS = ("focal_error", "centre_x", "centre_y", "aspect", "distortion")
BOW = ("bow_x", "bow_y")  # metres by which the board's ends stand back from its middle
BOW_SIGMA = 0.002
_ERRORS = len(LENS) + len(BOW)
_ROUGHLY = np.array([0.1, 0.05, 0.05, 0.02, 0.1, BOW_SIGMA, BOW_SIGMA])  # how wrong each may be at worst
_LEAST_NOISE = 0.02  # pixels
_STEP = 1e-6
_AT_ONCE = 100  # frames
# No lens model or print is better than this, in pixels, over a handful of smooth patterns. Such an error
# is the same in every frame, so it limits what any number of frames can say about the lens.
_MODEL_ERROR, _MODEL_PATTERNS = 0.04, 10


@dataclass(frozen=True, eq=False)
class LensFit:
    """With errors `errors + e` of lens and board, the corners of a frame are best explained by its pose
    moved by `-drift @ e`, and their residuals are then `misfit + by_errors @ e`, in sigmas.
    """

    row: Array  # which observations these frames are
    poses: Poses  # T_camera_board
    covariance: Array
    errors: Array
    drift: Array
    misfit: Array
    by_errors: Array
    noise: float  # pixels
    clear_errors: Array  # those of `errors` that are unlikely to be chance; the rest are zero
    corners: float  # in a frame

    def excess(self, frames: int) -> float:
        """How many times their noise's variance the misfits of that many frames must be given."""
        return _excess(frames * self.corners, self.noise)


def with_errors(camera: Camera, errors: Array) -> Camera:
    """`centre_x` and `centre_y` are in focal lengths, so they are about the turn that they would cause."""
    focal, x, y, aspect, k1 = errors[: len(LENS)].tolist()
    first, *rest = camera.distortion or (0.0,)
    return replace(
        camera,
        fx=camera.fx * (1 + focal + aspect / 2),
        fy=camera.fy * (1 + focal - aspect / 2),
        cx=camera.cx + x * camera.fx,
        cy=camera.cy + y * camera.fy,
        distortion=(first + k1, *rest),
    )


def fit_lens(series: Sequence[Observation], camera: Camera, pattern: Pattern) -> LensFit | None:
    tables = [table.with_role(each.table, table.CORNER) for each in series]
    row = np.flatnonzero([len(each) >= FEWEST_CORNERS for each in tables])
    if not len(row):
        return None
    pixels, seen, poses = _corners([tables[index] for index in row], pattern)
    errors, noise = np.zeros(_ERRORS), 1.0
    for step in range(12):
        lens, bent = with_errors(camera, errors), _bent(pattern, errors)
        batches = [slice(first, first + _AT_ONCE) for first in range(0, len(row), _AT_ONCE)]
        sizes = np.concatenate(
            [norm(lens.project(poses[each].apply(bent)) - pixels[each]) for each in batches]
        )
        used = seen & np.isfinite(sizes)
        sizes = np.where(used, sizes, 0)
        if step:
            freedom = np.maximum(1 - 3 / np.maximum(used.sum(1), 1), 0.1)
            own = sizes.sum(1) / np.maximum(used.sum(1), 1) / np.sqrt(freedom * np.pi / 2)
            noise = max(float(np.median(own)), _LEAST_NOISE)
            sigmas = np.maximum(own, noise)  # a blurred frame counts for less
            weights = (used & (sizes < 4.5 * sigmas[:, None])) / sigmas[:, None]
        else:
            weights = used * 1.0
        root = np.concatenate(
            [_reduced(camera, pattern, poses[each], errors, pixels[each], weights[each]) for each in batches]
        )
        inverse = np.linalg.inv(root[:, :6, :6])
        drift, pose_step = inverse @ root[:, :6, 6:-1], times(inverse, root[:, :6, -1])
        by_errors, misfit = root[:, 6:-1, 6:-1], root[:, 6:-1, -1]
        change, error_sigmas = _error_step(by_errors, misfit, errors, _excess(used.sum(), noise))
        change *= step > 0
        poses, errors = poses.moved(-pose_step - drift @ change), errors + change
        misfit = misfit + by_errors @ change
        if step >= 2 and np.abs(change).max() < 2e-4:
            break
    covariance = inverse @ transposed(inverse)
    sound = (
        ((weights > 0).sum(1) >= FEWEST_CORNERS) & (sigmas < 10 * noise) & (np.abs(pose_step).max(1) < 0.05)
    )
    if not sound.any():
        return None
    parts = poses[sound], covariance[sound], errors, drift[sound], misfit[sound], by_errors[sound]
    return LensFit(
        row[sound], *parts, noise, errors * (np.abs(errors) > 2.5 * error_sigmas), float(used.sum(1).mean())
    )


def _corners(tables: list[Array], pattern: Pattern) -> tuple[Array, Array, Poses]:
    """Pixels [frame, corner, 2], which of them were seen, and the poses that the detector found."""
    rows = np.concatenate(tables)
    frame = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    number = rows[:, table.GROUP].astype(int)
    if number.max() >= len(pattern.corners):
        raise InputError(f"the observations are of a larger board than {pattern.columns}x{pattern.rows}")
    seen = np.zeros((len(tables), len(pattern.corners)), bool)
    pixels, points = np.zeros((*seen.shape, 2)), np.zeros((*seen.shape, 3))
    seen[frame, number], pixels[frame, number], points[frame, number] = (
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


def _bent(pattern: Pattern, errors: Array) -> Array:
    return np.asarray(pattern.corners + np.outer(_bows(pattern) @ errors[len(LENS) :], [0, 0, 1]))


def _reduced(
    camera: Camera, pattern: Pattern, poses: Poses, errors: Array, pixels: Array, weights: Array
) -> Array:
    """For each frame, R of the QR factorisation of the Jacobian by pose and errors, and the residuals."""
    points = poses.apply(_bent(pattern, errors))
    lens = with_errors(camera, errors)
    projected = lens.project(points)
    by_point = np.stack([lens.project(points + _STEP * axis) - projected for axis in np.eye(3)], -1) / _STEP
    by_turn = cross((points - poses.translation[:, None])[:, :, None], by_point)
    nudged = [with_errors(camera, errors + _STEP * each) for each in np.eye(_ERRORS)[: len(LENS)]]
    by_lens = np.stack([each.project(points) - projected for each in nudged], -1) / _STEP
    by_bow = (by_point @ poses.rotation[:, None, :, 2:]) * _bows(pattern)[:, None]
    joined = np.concatenate([by_point, by_turn, by_lens, by_bow, (projected - pixels)[..., None]], -1)
    joined = np.where(np.isfinite(joined).all((2, 3), keepdims=True), joined, 0) * weights[..., None, None]
    return _triangle(joined.reshape(len(joined), -1, 7 + _ERRORS))


def _triangle(matrices: Array) -> Array:
    """R of each QR factorisation."""
    gram = transposed(matrices) @ matrices
    ridge = 1e-12 * np.einsum("nii->ni", gram) + 1e-9
    return transposed(np.linalg.cholesky(gram + ridge[..., None] * np.eye(gram.shape[1])))


def _excess(corners: float, noise: float) -> float:
    return 1 + 2 * corners / _MODEL_PATTERNS * max(_MODEL_ERROR / noise, 0.6) ** 2


def _error_step(by_errors: Array, misfit: Array, errors: Array, excess: float) -> tuple[Array, Array]:
    """The step, and the errors' sigmas."""
    rows = by_errors.reshape(-1, _ERRORS)
    covariance = np.linalg.inv(rows.T @ rows / excess + np.diag(_ROUGHLY**-2.0))
    change = -covariance @ (rows.T @ misfit.ravel() / excess + errors / _ROUGHLY**2)
    return change / max(np.abs(change / _ROUGHLY).max(), 1.0), np.sqrt(np.diag(covariance))
