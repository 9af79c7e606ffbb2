"""A camera's lens from its own corners, and how its frame moves with that lens."""

import numpy as np

from extrinsic_calib.estimation.checkerboard.lens_fit import LensFit
from extrinsic_calib.estimation.heavy_tails import families_of, with_posterior_scales
from extrinsic_calib.estimation.normal_equations import inverse
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.problem import Unknowns
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import LENS, image_grid, pixels_by_errors, with_errors
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, skew
from extrinsic_calib.model.projection import MIDDLE
from extrinsic_calib.model.settings import Settings

# A rolling shutter is taken out only to first order, and the rest bends the lens. The variance is doubled
# where the board moves this many metres or radians in one readout; benchmarks/error_bars.py checks that.
_DOUBLING_SHEAR = 0.008
_OF_THE_LENS = slice(len(LENS))


class LoneLens:
    """`posterior` is the lens under its priors, which the fit itself leaves out."""

    def __init__(self, fit: LensFit, track: Track, settings: Settings) -> None:
        self._fit, shear = fit, fit.errors[len(LENS)] * np.median(track.speed)
        whole = fit.error_covariance * (1 + (shear / _DOUBLING_SHEAR) ** 2)
        information = inverse(whole[_OF_THE_LENS, _OF_THE_LENS])
        # As the lens changes, every pose of the board moves much as if the camera's frame had.
        turns = fit.drift[:, 3:]
        slope = -np.vstack([(fit.drift[:, :3] + skew(fit.poses.translation) @ turns).mean(0), turns.mean(0)])
        self._slope = slope @ whole[:, _OF_THE_LENS] @ information
        priors = fit.model.priors(settings, True)
        free = [index for index, key in enumerate(fit.model.lens_keys) if priors[key].sigma]
        unknowns = Unknowns([], {key: priors[key] for key in fit.model.lens_keys if priors[key].sigma})
        own, pull = information[np.ix_(free, free)], (information @ fit.errors[_OF_THE_LENS])[free]
        expected, cautious = with_posterior_scales(unknowns, families_of(unknowns, ()), own, pull)
        errors, lens = np.zeros(len(LENS)), np.zeros((len(LENS), len(LENS)))
        errors[free] = inverse(own + np.diag(expected.prior_precision)) @ pull
        lens[np.ix_(free, free)] = inverse(own + np.diag(cautious.prior_precision))
        self.posterior = with_errors(fit.model.camera, errors)
        self._rest = (
            slope @ whole @ slope.T + self._slope @ (lens - whole[_OF_THE_LENS, _OF_THE_LENS]) @ self._slope.T
        )

    def frame_for(self, lens: Camera) -> tuple[Pose, Array]:
        """The frame of the fit's poses in the one that goes with `lens`, and its covariance."""
        change, posterior = (self._slope @ self._change_to(each) for each in (lens, self.posterior))
        return Pose().moved(change), self._rest + np.outer(change - posterior, change - posterior)

    def _change_to(self, lens: Camera) -> Array:
        given = self._fit.model.camera
        fitted = with_errors(given, self._fit.errors)
        rays = fitted.unproject(pixels := image_grid(fitted, MIDDLE))
        rows = np.dstack([pixels_by_errors(given, fitted, rays), lens.project(rays) - pixels]).reshape(
            -1, len(LENS) + 1
        )
        rows = rows[np.isfinite(rows).all(1)]
        return np.asarray(np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0])
