"""A camera's error model, which all methods share: its lens and its rolling shutter."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import (
    CENTRE,
    LENS,
    RADIAL,
    TANGENTIAL,
    image_grid,
    pixels_by_errors,
    pixels_by_points,
    rays_by_errors,
    with_errors,
)
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.propagation import carried
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.projection import ProjectionCovariance, intrinsics_of
from extrinsic_calib.model.settings import Settings

# What one ordinary calibration leaves of each error of LENS, in units of the focal tolerance. Those of the
# distortion are what it moves the image's corner by, as a share of its distance from the centre.
_TOLERANCES = np.array([1.0, 0.1, 0.6, 0.6, 1.0, 0.5, 0.25, 0.05, 0.05])
_POWERS = np.array([0, 0, 0, 0, 2, 4, 6, 1, 1])  # of that distance, in each error's effect
_LEAST_REACH = 0.7  # focal lengths; a long lens's coefficients are no worse known than this one's
_OUTER = 0.8  # of the image, at whose corners the distortion is judged
_GROSS, _CLEAR = 0.04, 3.0  # an error of distortion there, as a share of the radius and in sigmas
_SHIFT_BY_TANGENTIAL = 3.0  # a shift of the principal point is a turn plus a third as much of p1 and p2
_UNFITTED_TANGENTIAL = 0.2  # of the focal tolerance: the size of a lens's own p1 and p2
_GROSS_SHIFT = 0.02  # of the focal length
LOST = 100.0  # pixels by which a prediction counts as missing, where the lens cannot project it
_UNSEEN = 0.9  # of its prior's sigma, beyond which the data has said nothing of the readout


def lens_sigmas(camera: Camera, tolerance: float) -> Array:
    """One sigma of each error of LENS."""
    reach = max(np.hypot(camera.width / camera.fx, camera.height / camera.fy) / 2, _LEAST_REACH)
    sigmas = tolerance * _TOLERANCES / reach**_POWERS
    return np.asarray(sigmas * ((_POWERS != 1) | (camera.model != "equidistant")))


def defines_its_axis(camera: Camera) -> bool:
    """Whether these are the intrinsics of a rectified image, whose principal point defines its frame.

    That frame is the rectifier's own, and no driver can be given another principal point for it. A principal
    point in the very middle of the image is taken for a guess instead.
    """
    from_middle = max(abs(camera.cx - (camera.width - 0.5) / 2), abs(camera.cy - (camera.height - 0.5) / 2))
    return camera.model != "equidistant" and not any(camera.distortion) and from_middle > 0.5


def _lacks_tangential(camera: Camera) -> bool:
    """Whether its calibration held p1 and p2 at zero, as MATLAB's does by default."""
    return camera.model != "equidistant" and any(camera.distortion) and not any(camera.distortion[2:4])


@dataclass(frozen=True, eq=False)
class CameraErrors:
    """The unknown errors of the camera `frame`, from the intrinsics `camera`.

    `given` are the sensor's own, if an earlier calibration's have taken their place.
    """

    frame: str
    camera: Camera
    given: Camera | None = None

    @property
    def holds_centre(self) -> bool:
        return defines_its_axis(self.given or self.camera)

    @cached_property
    def lens_keys(self) -> list[Key]:
        return [(name, self.frame) for name in LENS]

    @property
    def readout_key(self) -> Key:
        """Seconds from the top row to the bottom one. The stamp is then that of the middle row."""
        return "readout", self.frame

    def priors(self, settings: Settings, is_moving: bool) -> dict[Key, Prior]:
        """For every key. One with a sigma of zero is not to be estimated."""
        sigmas, family = lens_sigmas(self.camera, settings.focal_tolerance), ("lens", self.frame)
        if self.holds_centre:
            sigmas[TANGENTIAL] = np.hypot(sigmas[TANGENTIAL], sigmas[CENTRE] / _SHIFT_BY_TANGENTIAL)
            sigmas[CENTRE] = 0.0
        elif _lacks_tangential(self.given or self.camera):
            unfitted = _UNFITTED_TANGENTIAL * settings.focal_tolerance
            sigmas[TANGENTIAL] = np.hypot(sigmas[TANGENTIAL], unfitted)
        priors = {
            key: Prior(sigma, 0.0, family) for key, sigma in zip(self.lens_keys, sigmas.tolist(), strict=True)
        }
        return priors | {
            self.readout_key: Prior(settings.readout_tolerance * is_moving, 0.0, self.readout_key)
        }

    def held(self, settings: Settings) -> list[Key]:
        """What `estimate` should only check."""
        return self.lens_keys * settings.keep_intrinsics

    def values(self, state: State) -> Array:
        return np.array([state.scalars[key] for key in self.lens_keys])

    def lens(self, state: State) -> Camera:
        return _lens(self.camera, tuple(self.values(state).tolist()))

    def project(self, state: State, points: Array) -> tuple[Array, Array, Array]:
        """Pixels, and their Jacobians by the points [..., 2, 3] and by the lens's errors [..., 2, error]."""
        lens = self.lens(state)
        return (
            lens.project(points),
            pixels_by_points(lens, points),
            pixels_by_errors(self.camera, lens, points),
        )

    def unproject(self, state: State, pixels: Array) -> tuple[Array, Array]:
        """Unit rays, and their Jacobian [..., 3, error]. A pixel that the lens loses keeps its given ray."""
        lens = self.lens(state)
        rays = lens.unproject(pixels)
        jacobian = np.nan_to_num(rays_by_errors(self.camera, lens, rays))
        if (lost := ~np.isfinite(rays).all(-1)).any():
            rays[lost], jacobian[lost] = self.camera.unproject(pixels[lost]), 0.0
        return rays, jacobian

    def by_lens(self, jacobian: Array) -> dict[Key, Array]:
        """A Jacobian [..., error] by key."""
        return dict(zip(self.lens_keys, np.moveaxis(jacobian, -1, 0), strict=True))

    def row_shares(self, pixels: Array) -> Array:
        """When each pixel was exposed, after the stamp, in readout times."""
        return np.asarray((pixels[..., 1] + 0.5) / self.camera.height - 0.5)

    def reported(
        self, result: SensorResult, fit: Estimate, pose: Key | None, partner: str, partner_pose: Key | None
    ) -> SensorResult:
        """The result with these errors' posterior, and the uncertainty of projecting `partner`'s points.

        A pose's key is None for the sensor that the fit's poses are given in.
        """
        result = replace(result, projection=self._projection(fit, pose, partner, partner_pose))
        if self.values(fit.state).any():
            focal = self.lens_keys[0]
            result = replace(
                result,
                camera=self.lens(fit.state),
                corrections={focal[0]: fit.state.scalars[focal]},
                correction_sigmas={focal[0]: fit.sigma(focal)},
            )
        key = self.readout_key
        if key in fit.unknowns.scalars and fit.sigma(key) < _UNSEEN * fit.unknowns.scalars[key].sigma:
            result = replace(result, readout=fit.state.scalars[key], readout_sigma=fit.sigma(key))
        return result

    def wrong_model(self, fit: Estimate) -> str:
        """A sentence if the distortion is so far from the given one that the model itself is in doubt."""
        keys = [key for key in self.lens_keys[RADIAL] if key in fit.unknowns.scalars]
        if not keys:
            return ""
        if self.distortion_excess(self.values(fit.posterior)[RADIAL], fit.uncertainty.of(keys)) >= 1:
            looks = describe_distortion(self.camera, self.lens(fit.posterior))
        elif self.holds_centre and self._is_off_centre(fit):
            looks = "its principal point is far from the given one, as after a crop that they leave out"
        else:
            return ""
        return (
            f"Its lens does not fit its intrinsics: {looks}. "
            "Calibrate the camera again; the board method can do that."
        )

    def _is_off_centre(self, fit: Estimate) -> bool:
        """Whether the tangential distortion stands for a shift of the principal point that is gross."""
        found, keys = np.abs(self.values(fit.posterior)[TANGENTIAL]), self.lens_keys[TANGENTIAL]
        sigmas = np.sqrt(np.diag(fit.uncertainty.of(keys)))
        return bool(np.any(found > np.maximum(_GROSS_SHIFT / _SHIFT_BY_TANGENTIAL, _CLEAR * sigmas)))

    def distortion_excess(self, radial: Array, covariance: Array) -> float:
        """Above 1 if these errors of the radial coefficients are both gross and clear."""
        pixels = image_grid(self.camera, _OUTER)[[0, -1]]
        rays, radii = self.camera.unproject(pixels), pixels - (self.camera.cx, self.camera.cy)
        moves = pixels_by_errors(self.camera, self.camera, rays)[..., RADIAL]
        slopes = np.nan_to_num(np.einsum("ni,nik->nk", radii / norm(radii)[:, None] ** 2, moves)).mean(0)
        return float(abs(slopes @ radial) / max(_GROSS, _CLEAR * np.sqrt(slopes @ covariance @ slopes)))

    def _projection(
        self, fit: Estimate, pose: Key | None, partner: str, partner_pose: Key | None
    ) -> ProjectionCovariance:
        errors = self.values(fit.state)
        values = intrinsics_of(with_errors(self.camera, errors))
        # The intrinsics are linear in the errors, so a step of one gives the Jacobian.
        changes = [
            intrinsics_of(with_errors(self.camera, errors + step)) - values for step in np.eye(len(LENS))
        ]
        blocks = self.by_lens(np.pad(np.transpose(changes), ((6, 0), (0, 0)))[:, None])
        eye = fit.state.poses[pose] if pose else Pose()
        for key, sign in ((pose, -1), (partner_pose, 1)):
            if key is not None:
                moved = carried(eye.translation - fit.state.poses[key].translation)
                blocks[key] = np.pad(
                    sign * np.kron(np.eye(2), eye.rotation.T) @ moved, ((0, len(values)), (0, 0))
                )
        free = [key for key in blocks if key in fit.unknowns.columns]
        jacobian = np.hstack([blocks[key] for key in free])
        return ProjectionCovariance(partner, jacobian @ fit.joint_covariance(free) @ jacobian.T)


def describe_distortion(given: Camera, found: Camera) -> str:
    """What a lens that is far from the given one looks like, as the end of a sentence."""
    rays = found.unproject(image_grid(found, _OUTER))
    rays = rays[np.isfinite(rays).all(1)]

    def distance_to(model: str, distortion: tuple[float, ...]) -> float:
        other = replace(found, model=model, distortion=distortion)
        return float(np.fmin(norm(other.project(rays) - found.project(rays)), found.width).sum())

    own = distance_to(given.model, given.distortion)
    if distance_to("plumb_bob", ()) < min(own / 3, distance_to("equidistant", ())):
        return "the images look undistorted already, so name the camera in --rectified"
    if given.model != "equidistant" and (
        found.model == "equidistant" or distance_to("equidistant", ()) < own / 2
    ):
        return f"it looks like a fisheye, which needs the equidistant model and not {given.model}"
    return f"its distortion is far from the given {given.model} coefficients"


@lru_cache(32)
def _lens(camera: Camera, errors: tuple[float, ...]) -> Camera:
    """Cached, since a camera works out a table on first use."""
    return with_errors(camera, np.array(errors)) if any(errors) else camera
