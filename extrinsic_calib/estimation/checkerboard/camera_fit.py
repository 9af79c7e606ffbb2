"""Fits one camera's corners through its given lens, or through a new one if that is missing or cannot fit."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors, describe_distortion
from extrinsic_calib.estimation.checkerboard.free_lens import FreeLens
from extrinsic_calib.estimation.checkerboard.images import Images
from extrinsic_calib.estimation.checkerboard.lens_calibration import calibrate_lens
from extrinsic_calib.estimation.checkerboard.lens_choice import MODELS, choose_lens, spread_sample
from extrinsic_calib.estimation.checkerboard.lens_fit import LensFit, fit_lens
from extrinsic_calib.estimation.planar.track import Track, make_track
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.geometry.lens_errors import RADIAL, with_errors
from extrinsic_calib.geometry.plane_warp import FREEDOMS, fit_warp
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_EARLY = 0.75  # of the distortion at which a lens is named as wrong; it is calibrated anew a little sooner
_GROSS_FOCAL = 0.25
_CHECKED_IMAGES, _SHAPE_IMAGES = 12, 30
_STRAINED = 1.3  # times the corners' own noise, for a fit's residuals to cast doubt on the model
_LEAST_STRAIN = 0.05  # pixels; less is within what any model leaves
_CURED = 1.15  # times the new lens's residuals, for the given one's to confirm that doubt
_NO_MODEL = (
    "None of ROS's models fits its lens without folding back inside the image. Crop the image's corners."
)


@dataclass(frozen=True, eq=False)
class Clock:
    """Of one camera's observations."""

    stamps: Array
    times: Array
    period: float


@dataclass(frozen=True, eq=False)
class CameraFit:
    """`note` says why the lens was calibrated anew, if it was; `misfit`, that the one in use does not fit."""

    lens: LensFit | None
    track: Track | None
    note: str = ""
    misfit: str = ""


def fit_camera(sensor: Sensor, images: Images, clock: Clock, settings: Settings) -> CameraFit:
    """A new lens costs time, so it is tried only if the given one shows signs of not fitting."""
    given = sensor.camera
    assert given is not None
    if not sensor.has_intrinsics:
        new, how = _calibrated(sensor.frame, images, clock, given, None)
        return replace(new, note=f"{sensor.frame} has no intrinsics. {how}")
    old = _tracked(images, CameraErrors(sensor.frame, given), clock)
    is_gross = old.lens is None or _is_gross(old.lens)
    if old.lens and not is_gross and not _is_strained(old.lens, images):
        return _with_measured_shape(old, images, clock)
    new, how = _calibrated(sensor.frame, images, clock, given, given)
    if new.lens is None or (old.lens and not is_gross and not _is_cured(old.lens, new.lens)):
        return _with_measured_shape(old, images, clock)
    found = with_errors(new.lens.model.camera, new.lens.errors)
    looks = describe_distortion(given, found)
    if found.model == given.model and abs(found.focal / given.focal - 1) > _GROSS_FOCAL:
        looks = f"its focal length is {found.focal:.0f} px, not {given.focal:.0f}"
    if settings.keep_intrinsics or not settings.focal_tolerance:
        held = "--keep-intrinsics" if settings.keep_intrinsics else "--focal-tolerance 0"
        remedy = f"Without {held}, it is calibrated anew."
        return replace(old, misfit=f"Its lens does not fit its intrinsics: {looks}. {remedy}")
    return replace(new, note=f"The lens of {sensor.frame} does not fit its intrinsics: {looks}. {how}")


def _with_measured_shape(fit: CameraFit, images: Images, clock: Clock) -> CameraFit:
    """No print is flat or true to size, and the lens's errors would be bent to make up for that."""
    if fit.lens is None:
        return fit
    lens = replace(with_errors(fit.lens.model.camera, fit.lens.errors), rectification=NO_TURN)
    sample = spread_sample(fit.lens.images, _SHAPE_IMAGES).through(lens)
    shape = calibrate_lens(sample, lens, lens.model).shape
    return _tracked(replace(images, shape=shape), fit.lens.model, clock)


def _calibrated(
    frame: str, images: Images, clock: Clock, nominal: Camera, given: Camera | None
) -> tuple[CameraFit, str]:
    """The fit through a new lens, and a sentence on how that was found."""
    chosen = choose_lens(images, nominal.width, nominal.height, given.model if given else MODELS[0])
    lens = replace(chosen.lens, rectification=nominal.rectification)
    how = (
        f"The lens was calibrated from the board, as {lens.model}, with a held-out reprojection error of "
        f"{chosen.error:.2f} px. The poses hold only with that lens."
    )
    shaped = replace(images.through(lens), shape=chosen.shape)
    found = _tracked(shaped, FreeLens(frame, lens, given), clock)
    return replace(found, misfit=_NO_MODEL * chosen.is_outdone), how


def _tracked(images: Images, model: CameraErrors, clock: Clock) -> CameraFit:
    """A rolling shutter shears a moving board, so a second fit uses the motion that the first found."""

    def with_track(lens: LensFit | None) -> CameraFit:
        if lens is None:
            return CameraFit(None, None)
        stamps, times = clock.stamps[lens.images.row], clock.times[lens.images.row]
        return CameraFit(
            lens, make_track(model.frame, stamps, times, clock.period, lens.poses, lens.covariance)
        )

    first = with_track(fit_lens(images, model))
    if first.lens is None or first.track is None or not first.track.speed.any():
        return first
    rates = np.zeros((len(clock.times), 6))
    rates[first.lens.images.row[first.track.row]] = first.track.motion.coefficients[:, 0]
    moving = images.moving(rates[images.row], model.row_shares(images.pixels))
    return with_track(fit_lens(moving, model, first.lens.errors))


def _is_gross(fit: LensFit) -> bool:
    """Whether the corners put the lens so far from the given one that nothing given is worth keeping."""
    covariance = fit.error_covariance
    return bool(
        fit.model.distortion_excess(fit.errors[RADIAL], covariance[RADIAL, RADIAL]) > _EARLY
        or abs(fit.errors[0]) > _GROSS_FOCAL
    )


def _is_strained(fit: LensFit, images: Images) -> bool:
    """Whether the fit loses corners, or leaves more than each image's own warp does, which needs no lens."""
    if fit.images.seen.sum() * _STRAINED < images.seen.sum():
        return True
    sample = spread_sample(fit.images, _CHECKED_IMAGES)
    floors = []
    for pixels, seen in zip(sample.pixels, sample.seen, strict=True):
        points = sample.pattern.in_squares[seen]
        warp = fit_warp(points, pixels[seen])
        squares = np.nansum(norm(warp.pixels(points) - pixels[seen]) ** 2) if warp else 0.0
        floors.append(squares / (2 * len(points) - FREEDOMS))
    floor = max(float(np.sqrt(np.mean(floors))), _LEAST_STRAIN)
    return _residual(fit, sample) > _STRAINED * floor


def _is_cured(old: LensFit, new: LensFit) -> bool:
    """Whether the new lens is of another model and fits clearly better, or fits clearly more images.

    Under the same model, a better fit is only that of the board's shape.
    """
    if len(new.images) > _CURED * len(old.images):
        return True
    before, after = _residual(old, old.images), _residual(new, new.images)
    return new.model.camera.model != old.model.camera.model and before > _CURED * after


def _residual(fit: LensFit, images: Images) -> float:
    """One sigma in pixels, by the root mean square, which shows a misfit that only the image's edge has."""
    distances = images.reprojection_errors(with_errors(fit.model.camera, fit.errors), fit.errors)
    sizes = np.nan_to_num(distances[images.seen], nan=np.inf)
    return float(np.sqrt(np.sum(sizes**2) / (2 * len(sizes) - 6 * len(images))))
