"""A lens that is calibrated from the board itself: its priors, and what makes it sound."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors, lens_sigmas
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import RADIAL
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.settings import Settings

WIDEST = np.radians(105)  # off the axis; a fisheye's image circle ends about there, short of the corners
_ANY_LENS = 0.3  # a focal tolerance whose priors cover the lenses that are sold
_OFF_CENTRE = 0.1  # of the image's longer side: one sigma of the principal point
# A sound lens's pixels per radian: no fewer than this share of those at its centre, and no more than that
# many times those of a pinhole.
_LEAST_STRETCH, _MOST_STRETCH = 0.3, 2.0
_ANGLES = np.linspace(0, WIDEST, 400)


def free_sigmas(camera: Camera) -> Array:
    """One sigma of each error of LENS, before anything is known of the lens."""
    sigmas = lens_sigmas(camera, _ANY_LENS)
    sigmas[2:4] = _OFF_CENTRE * max(camera.width, camera.height) / camera.focal
    return sigmas


def is_sound(lens: Camera, margin: float = 1.0) -> bool:
    """Whether it neither folds back nor blows up, from its centre out to each corner of the image."""
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (lens.width - 1, lens.height - 1)
    for offset in (corners - (lens.cx, lens.cy)) / (lens.fx, lens.fy):
        rays = np.column_stack([np.outer(np.sin(_ANGLES), unit(offset)), np.cos(_ANGLES)])
        pixels = lens.project(rays @ np.reshape(lens.rectification, (3, 3)))
        radii = norm((pixels - (lens.cx, lens.cy)) / (lens.fx, lens.fy))
        inside = np.cumsum(radii[:-1] > norm(offset)) == 0
        stretch = (np.diff(radii) / _ANGLES[1])[inside]
        most = _MOST_STRETCH / margin * (1 + radii[1:][inside] ** 2)
        if not np.all((stretch > _LEAST_STRETCH * margin) & (stretch < most)):
            return False
    return True


@dataclass(frozen=True, eq=False)
class FreeLens(CameraErrors):
    """Its `camera` came from the same corners that the bundle adjustment uses.

    So that they do not count twice, its priors are as wide as if nothing were known, whatever the settings
    say. `given` are the intrinsics that it replaces, if there were any.
    """

    @property
    def holds_centre(self) -> bool:
        return False

    def priors(self, settings: Settings, is_moving: bool) -> dict[Key, Prior]:
        wide = zip(self.lens_keys, free_sigmas(self.camera).tolist(), strict=True)
        return super().priors(settings, is_moving) | {key: Prior(sigma) for key, sigma in wide}

    def unsound(self, fit: Estimate) -> list[Key]:
        """The keys to hold, if the fit has bent the lens too far where the board has not been."""
        return [] if is_sound(self.lens(fit.state)) else self.lens_keys[RADIAL]

    def wrong_model(self, fit: Estimate) -> str:
        if is_sound(self.lens(fit.state)):
            return ""
        return "Its lens folds back or blows up inside the image. Bring the board to the image's corners."

    def reported(
        self, result: SensorResult, fit: Estimate, pose: Key | None, partner: str, partner_pose: Key | None
    ) -> SensorResult:
        """The focal error is that of the given intrinsics, so without them there is none."""
        result, lens = super().reported(result, fit, pose, partner, partner_pose), self.lens(fit.state)
        if self.given is None:
            return replace(result, camera=lens, corrections={}, correction_sigmas={})
        focal = self.lens_keys[0]
        return replace(
            result,
            camera=lens,
            corrections={focal[0]: lens.focal / self.given.focal - 1},
            correction_sigmas={focal[0]: fit.sigma(focal) * self.camera.focal / self.given.focal},
        )
