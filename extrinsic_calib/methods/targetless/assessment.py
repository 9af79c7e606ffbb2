"""Checks a fit against the scene, widens its covariance, and says what the recording lacks."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import clock_sigma
from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.estimate import Estimate, covariance_covering
from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import describe_step, too_few_places, weak_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless import advice
from extrinsic_calib.methods.targetless.cloud_factor import CloudFactor
from extrinsic_calib.methods.targetless.held_axes import is_clearly_better, keeping_all, keeping_axes
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.line_factor import fit_clearly
from extrinsic_calib.methods.targetless.optimiser import HAND_EYE_SIGMAS, INITIAL_POSE_SIGMAS, MountFit
from extrinsic_calib.methods.targetless.terms import FEWEST_POINTS, OFFSET, POSE
from extrinsic_calib.model.calibration import AXES, SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.odometry.hand_eye import turned_axes

_BAD_FOLDS = 0.2  # the largest share of folds in which the lines may fit badly
_TOO_FAR = 2.5  # sigmas of the initial pose
_AGREEING = 0.5  # of the change from the initial pose; an alternative this near calls for that change too
_REPORTED = slice(2)  # of a LiDAR's errors: the bias and the scale
_BY_REFLECTANCE = 0.4  # of the range tolerance; one sigma of a surface's own offset
# Fewer points on the surfaces than this may be just the ground and chance, so the lines must agree too.
_ENOUGH_ALONE = 200
# Independent still views that a good pose needs. A camera's edges err alike throughout one view.
_FEWEST_PLACES, _FEWEST_LIDAR_PLACES = 4, 2
_ONE_PLACE = 1.25  # views that are worth less than this are one view
_FEWEST_FOLDS_FOR_STEP = 4  # along the path, to test for a sudden change of pose
_BAD_GAIN = 0.1  # of the folds' upper quartile; a fold that gains less fits badly


def mount_of(
    fitted: MountFit, keyframes: Keyframes, initial: Pose | None, host: str, settings: Settings
) -> Mount:
    """The fit as a mount on the LiDAR `host`, with its full covariance and its advice.

    With an `initial` pose, the axes that the data does not improve are kept at their initial values.
    """
    fit, errors, floor = fitted.estimate, fitted.errors, floor_of(settings)
    is_camera, is_placed = isinstance(errors, CameraErrors), _is_placed(fitted, keyframes)
    spread = np.zeros((6, 6))  # what the fit's own covariance leaves out
    if is_placed:
        doubts = _doubts(fitted, keyframes, settings)
    else:
        doubts = [advice.no_match(is_camera, bool(fitted.surface_factor), host)]
        spread += np.diag((HAND_EYE_SIGMAS if initial is None else INITIAL_POSE_SIGMAS) ** 2)
    if fitted.to_alternative is not None:
        spread += covariance_covering(fitted.to_alternative)
    if isinstance(errors, CameraErrors) and (wrong := errors.wrong_model(fit)):
        doubts.insert(0, wrong)
    kept: list[int] = []
    if initial is not None:
        one_view = is_camera and keyframes.places < _ONE_PLACE
        spread[:3, :3] += np.diag(INITIAL_POSE_SIGMAS[:3] ** 2) * one_view
        away = np.divide(fit.state.poses[POSE].distance_to(initial), INITIAL_POSE_SIGMAS[2:4])
        if is_confirmed(fitted) and away.max() > _TOO_FAR:
            doubts.append(advice.BEYOND_THE_SEARCH)
        state, kept = _kept(fitted, keyframes, initial, one_view, settings)
        fit = replace(fit, state=state)  # whose covariances then include the change
    covariance = fit.covariance(POSE) + floor + spread
    if fitted.surface_factor and not doubts:  # a fit to lines alone is already widened by more
        doubts = too_few_places(covariance, round(keyframes.places), settings)
    next_step = advice.next_step(keyframes, is_camera, host)
    if settings.keep_intrinsics and not weak_axes(
        fit.uncertainty.of([POSE]) + floor + spread, host, settings
    ):
        next_step = advice.FOR_THE_GIVEN_LENS
    clock = clock_sigma(fit, OFFSET)
    return Mount(
        Placement(fit.state.poses[POSE], fit.state.scalars[OFFSET]),
        covariance,
        None if clock is None else clock**2,
        tuple(doubts),
        (advice.about_kept(kept, host),) if kept else (),
        next_step,
        coverage=_coverage(fitted, keyframes),
        kept=tuple(AXES[axis] for axis in kept),
        residuals=fitted.residuals,
        errors={
            errors.frame: _own_errors(fit, errors, host, spread),
            host: keyframes.local_map.errors.reported(SensorResult("good"), fit),
        },
    )


def _kept(
    fitted: MountFit, keyframes: Keyframes, initial: Pose, one_view: bool, settings: Settings
) -> tuple[State, list[int]]:
    """The state to report, and the axes on which it has the initial pose."""
    fit, errors, floor = fitted.estimate, fitted.errors, floor_of(settings)
    own = errors.lens_keys if isinstance(errors, CameraErrors) else errors.keys[_REPORTED]
    fixed = errors.held(settings) if isinstance(errors, CameraErrors) else []
    named, change = [*own, *keyframes.local_map.errors.keys[_REPORTED]], fitted.to_alternative
    from_initial = initial.change_to(fit.state.poses[POSE]) / INITIAL_POSE_SIGMAS
    is_better = is_confirmed(fitted) and (
        change is None or norm(change / INITIAL_POSE_SIGMAS) < _AGREEING * norm(from_initial)
    )
    if is_better and (peak := fitted.edge_peak):
        is_better = is_clearly_better(fit, floor, initial, named, one_view)
        if round(keyframes.places) < _FEWEST_PLACES:  # whose covariance is itself unsure
            is_better &= peak.turn_leads if one_view else peak.leads
    if not is_better:
        return keeping_all(fit, initial), list(range(6))
    return keeping_axes(fit, floor, initial, named, fixed, one_view)


def floor_of(settings: Settings) -> Array:
    """The covariance from those of the LiDAR's errors that look just like a change of pose.

    Its beams may all be turned together. And a dark surface reads longer than a bright one, in every view.
    """
    sigmas = _BY_REFLECTANCE * settings.range_tolerance, np.radians(settings.beam_tolerance_deg)
    return np.diag(np.repeat(sigmas, 3) ** 2)


def _own_errors(fit: Estimate, errors: CameraErrors | RangeErrors, host: str, spread: Array) -> SensorResult:
    """Their posterior. `spread` is more covariance of the pose, which a camera's projection has too."""
    if isinstance(errors, RangeErrors):
        return errors.reported(SensorResult("good"), fit)
    result = errors.reported(SensorResult("good"), fit, POSE, host, None)
    assert result.projection is not None
    back, covariance = (
        np.kron(np.eye(2), fit.state.poses[POSE].rotation.T),
        result.projection.covariance.copy(),
    )
    covariance[:6, :6] += back @ spread @ back.T
    return replace(result, projection=replace(result.projection, covariance=covariance))


def is_confirmed(fitted: MountFit) -> bool:
    """Whether the surfaces or the lines, and not just the motion, confirm the pose."""
    if fitted.is_refuted:
        return False
    if fitted.edge_peak:
        return fitted.edge_peak.is_clear
    surface_factor, gains = fitted.surface_factor, fitted.line_gains
    lines_agree = not len(gains) or gains.sum() > 0
    if (
        surface_factor
        and surface_factor.agreement.is_clear
        and (lines_agree or surface_factor.agreement.count >= _ENOUGH_ALONE)
    ):
        return True
    return fit_clearly(gains)


def _is_placed(fitted: MountFit, keyframes: Keyframes) -> bool:
    # Two LiDARs with no surface in common are still fixed by hand-eye calibration, since both motions have
    # scale. That needs turns about two axes.
    apart = (
        isinstance(fitted.surface_factor, CloudFactor)
        and fitted.surface_factor.agreement.count < FEWEST_POINTS
    )
    return is_confirmed(fitted) or (apart and len(turned_axes(keyframes.turns)) >= 2)


def _doubts(fitted: MountFit, keyframes: Keyframes, settings: Settings) -> list[str]:
    """The gravest reason not to trust a fit that the scene confirms, if there is one."""
    if fitted.to_alternative is not None:
        return [advice.about_alternative(fitted.to_alternative)]
    fewest = _FEWEST_PLACES if isinstance(fitted.errors, CameraErrors) else _FEWEST_LIDAR_PLACES
    if round(keyframes.places) < fewest:
        return [advice.about_few_places(len(keyframes.chosen), keyframes.places, fewest)]
    if keyframes.path_fold.max() + 1 >= _FEWEST_FOLDS_FOR_STEP and (
        step := describe_step(fitted.estimate.uncertainty, POSE, settings)
    ):
        return [step]
    gains = fitted.line_gains
    if (
        len(gains)
        and np.mean(gains < _BAD_GAIN * np.quantile(gains, 0.75)) > _BAD_FOLDS
        and not fitted.surface_factor
    ):
        return [advice.VIEWS_DISAGREE]
    return []


def _coverage(fitted: MountFit, keyframes: Keyframes) -> dict[str, float]:
    coverage = {"turned_axes": float(len(turned_axes(keyframes.turns)) * keyframes.local_map.is_moving)}
    if fitted.surface_factor:
        coverage["on_surfaces"] = round(
            fitted.surface_factor.agreement.count * fitted.surface_factor.agreement.share
        )
    return coverage | (
        {"line_score": round(float(fitted.line_gains.sum()))} if len(fitted.line_gains) else {}
    )
