"""One camera's images of the board, and how their corners depend on the poses and on the camera's errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.checkerboard.board_shape import FORMS, forms
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.fits import align
from extrinsic_calib.geometry.lens_errors import LENS, pixels_by_errors, pixels_by_points
from extrinsic_calib.geometry.plane_pose import pose_from
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, norm
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import FEWEST_CORNERS, Pattern
from extrinsic_calib.model.observation import Observation

ERRORS = len(LENS) + 1 + len(FORMS)  # the lens's, the readout, and the board's
LEAST_NOISE = 0.02  # pixels
_READOUT, _FORMS = len(LENS), slice(len(LENS) + 1, ERRORS)
# No lens model or print is better than this, in pixels or as a share of the noise, over a handful of smooth
# patterns. Such an error is the same in every image, so it limits what any number of them say about the lens.
_MODEL_ERROR, _MODEL_SHARE, _MODEL_PATTERNS = 0.04, 0.6, 10
# The share of that error which is left once the board's shape is measured. It allows each pattern a chi
# squared of 43 to 74 on four real cameras, whose residuals then showed 2 to 5 on average, and 45 at most.
_LENS_PART = 0.5


@dataclass(frozen=True, eq=False)
class Images:
    """Arrays run over the images, then over the board's corners."""

    pattern: Pattern
    row: Array  # which observations these images are
    pixels: Array
    seen: Array
    poses: Poses  # T_camera_board, at the time of the middle row
    drifts: Array  # how far each corner moves in the board's frame by its own row, per second of readout
    shape: Array | None = None  # [corner, 3]: what the real board adds to its pattern, if that was measured

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, index: Any) -> "Images":
        parts = self.row[index], self.pixels[index], self.seen[index], self.poses[index], self.drifts[index]
        return Images(self.pattern, *parts, self.shape)

    def moved(self, changes: Array) -> "Images":
        return replace(self, poses=self.poses.moved(changes))

    def moving(self, rates: Array, row_shares: Array) -> "Images":
        """`rates` [image, 6] are the board's, along and about its own axes. They make the readout visible."""
        velocities = rates[:, None, :3] + cross(rates[:, None, 3:], self.pattern.corners)
        return replace(self, drifts=velocities * row_shares[..., None])

    def through(self, lens: Camera) -> "Images":
        """With the poses that this lens gives. An image for which it gives none keeps its own."""
        found = (
            pose_from(lens, self.pattern.corners[seen], pixels[seen])
            for pixels, seen in zip(self.pixels, self.seen, strict=True)
        )
        poses = [Poses.of(pose or self.poses.one(index)) for index, pose in enumerate(found)]
        return replace(self, poses=Poses.joined(poses))

    def points(self, errors: Array) -> Array:
        """Each corner of the formed board in the camera's frame, at the time of its own row."""
        formed = self.pattern.corners + forms(self.pattern) @ errors[_FORMS]
        shaped = formed if self.shape is None else formed + self.shape
        return self.poses.apply(shaped + errors[_READOUT] * self.drifts)

    def reprojection_errors(self, lens: Camera, errors: Array) -> Array:
        """The size of each corner's residual; NaN if the corner was not seen, or the lens loses it."""
        return np.where(self.seen, norm(lens.project(self.points(errors)) - self.pixels), np.nan)

    def linearized(self, camera: Camera, lens: Camera, errors: Array, modes: Array | None = None) -> Array:
        """[image, corner, 2, column]: the Jacobians by the pose and by the errors, and then the residual.

        `lens` is `camera` with those errors. Those by any `modes` of the board's shape follow the errors'.
        """
        points = self.points(errors)
        by_point = pixels_by_points(lens, points)
        by_own = by_point @ self.poses.rotation[:, None]
        columns = [
            by_point,
            cross((points - self.poses.translation[:, None])[:, :, None], by_point),
            pixels_by_errors(camera, lens, points),
            by_own @ self.drifts[..., None],
            by_own @ forms(self.pattern),
            *([] if modes is None else [by_own @ modes]),
            (lens.project(points) - self.pixels)[..., None],
        ]
        return np.concatenate(columns, -1)

    def excess(self, corners: float, noise: float) -> float:
        """How many times their noise's variance so many corners are given, for what they say of a lens."""
        error = max(_MODEL_ERROR / noise, _MODEL_SHARE) * (1.0 if self.shape is None else _LENS_PART)
        return 1 + 2 * corners / _MODEL_PATTERNS * error**2


def images_of(series: Sequence[Observation], pattern: Pattern) -> Images | None:
    """Those with enough corners, at rest, and with the poses that the detector found."""
    tables = [table.with_role(each.table, table.CORNER) for each in series]
    row = np.flatnonzero([len(each) >= FEWEST_CORNERS for each in tables])
    if not len(row):
        return None
    rows = np.concatenate([tables[index] for index in row])
    image = np.repeat(np.arange(len(row)), [len(tables[index]) for index in row])
    number = rows[:, table.GROUP].astype(int)
    if number.max() >= len(pattern.corners):
        raise InputError(f"the observations are of a larger board than {pattern.columns}x{pattern.rows}")
    seen = np.zeros((len(row), len(pattern.corners)), bool)
    pixels, points = np.zeros((*seen.shape, 2)), np.zeros((*seen.shape, 3))
    seen[image, number] = True
    pixels[image, number], points[image, number] = rows[:, table.PIXEL], rows[:, table.POINT]
    known = np.where(seen, np.arange(seen.shape[1]), seen.argmax(1)[:, None])  # a seen corner fills each gap
    source, target = pattern.corners[known], np.take_along_axis(points, known[..., None], 1)
    # The square may have been given differently when these were detected.
    scale = norm(source.std(1)) / np.maximum(norm(target.std(1)), 1e-9)
    poses = Poses(*align(source, target * scale[:, None, None]))
    return Images(pattern, row, pixels, seen, poses, np.zeros_like(points))


def gram_matrices(linearized: Array, weights: Array) -> Array:
    """Each image's weighted columns times themselves, without the corners that the lens loses."""
    rows = np.where(np.isfinite(linearized).all((2, 3), keepdims=True), linearized, 0)
    rows = (rows * weights[..., None, None]).reshape(len(rows), -1, rows.shape[-1])
    gram = np.swapaxes(rows, 1, 2) @ rows
    ridge = 1e-12 * np.einsum("nii->ni", gram) + 1e-9
    return np.asarray(gram + ridge[..., None] * np.eye(gram.shape[1]))


def noise_of_each(distances: Array) -> Array:
    """One sigma in pixels for each image, from its `distances` and allowing for what its pose absorbs."""
    counts = np.maximum(np.isfinite(distances).sum(1), 1)
    return np.asarray(np.nansum(distances, 1) / counts / np.sqrt(np.maximum(1 - 3 / counts, 0.1) * np.pi / 2))
