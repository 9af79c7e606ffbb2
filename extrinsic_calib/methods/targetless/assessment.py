"""Checks a fit against the scene, widens its covariance, and says what the recording lacks."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.assessment import clock_sigma
from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.estimate import Estimate, covariance_covering
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import axis_name, describe_step, listing, too_few_places, weak_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import log
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.cloud_factor import CloudFactor
from extrinsic_calib.methods.targetless.hand_eye import turned_axes
from extrinsic_calib.methods.targetless.held_axes import AXES, keeping_all, keeping_axes
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.optimiser import HAND_EYE_SIGMAS, INITIAL_POSE_SIGMAS, MountFit
from extrinsic_calib.methods.targetless.terms import FEWEST_POINTS, OFFSET, POSE
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.settings import Settings

_CLEAR = 4.0  # standard errors, over the folds, by which lines must fit better than at wrong poses
_BAD_FOLDS = 0.2  # the largest share of folds in which the lines may fit badly
_TOO_FAR = 2.5  # sigmas of the initial pose
_REPORTED = slice(2)  # of a LiDAR's errors: the bias and the scale
_BY_REFLECTANCE = 0.4  # of the range tolerance; one sigma of a surface's own offset
# Fewer points on the surfaces than this may be just the ground and chance, so the lines must agree too.
_ENOUGH_ALONE = 200
_NO_MATCH = (
    "What it sees does not match the LiDAR's surfaces or edges. Check the intrinsics and that the "
    "data is of one rig, and record where both see nearby things with some texture."
)
_BEYOND_THE_SEARCH = (
    "It is farther from the initial pose than refine searches; give a better one, or use motion."
)
_FOR_THE_GIVEN_LENS = (
    "That is how far the pose is bent to suit the given intrinsics; without --keep-intrinsics it is not."
)
_FEWEST_FOLDS_FOR_STEP = 4  # along the path, to test for a sudden change of pose
_FEWEST_LINE_FOLDS = 3  # for the lines alone to confirm a pose
_BAD_GAIN = 0.1  # of the folds' upper quartile; a fold that gains less fits badly
_TURN_SPAN = 0.4  # seconds before each keyframe over which the rig's turn is measured


def mount_of(
    fitted: MountFit, keyframes: Keyframes, initial: Pose | None, host: str, settings: Settings
) -> Mount:
    """The fit as a mount on the LiDAR `host`, with its full covariance and its advice.

    With an `initial` pose, the axes that the data does not improve are kept at their initial values.
    """
    fit, errors, doubts = fitted.estimate, fitted.errors, _doubts(fitted, keyframes, settings)
    floor = floor_of(settings)
    spread = np.zeros((6, 6))  # what the fit's own covariance leaves out
    if doubts == [_NO_MATCH]:
        spread += np.diag((HAND_EYE_SIGMAS if initial is None else INITIAL_POSE_SIGMAS) ** 2)
    if fitted.to_alternative is not None:
        spread += covariance_covering(fitted.to_alternative)
    if isinstance(errors, CameraErrors) and (wrong := errors.wrong_model(fit)):
        doubts.insert(0, wrong)
    kept: list[int] = []
    if initial is not None:
        one_view = len(keyframes.chosen) == 1
        spread[:3, :3] += np.diag(INITIAL_POSE_SIGMAS[:3] ** 2) * one_view
        if is_confirmed(fitted):
            if (
                max(np.divide(fit.state.poses[POSE].distance_to(initial), INITIAL_POSE_SIGMAS[2:4]))
                > _TOO_FAR
            ):
                doubts.append(_BEYOND_THE_SEARCH)
            own = errors.lens_keys if isinstance(errors, CameraErrors) else errors.keys[_REPORTED]
            fixed = errors.held(settings) if isinstance(errors, CameraErrors) else []
            named = [*own, *keyframes.local_map.errors.keys[_REPORTED]]
            state, kept = keeping_axes(fit, floor, initial, named, fixed, one_view)
        else:
            state, kept = keeping_all(fit, initial), list(range(6))
        fit = replace(fit, state=state)  # whose covariances then include the change
    covariance = fit.covariance(POSE) + floor + spread
    if fitted.surface_factor and not doubts:  # a fit to lines alone is already widened by more
        doubts = too_few_places(covariance, len(keyframes.chosen), settings)
    next_step = _next_step(keyframes, host)
    if settings.keep_intrinsics and not weak_axes(
        fit.uncertainty.of([POSE]) + floor + spread, host, settings
    ):
        next_step = _FOR_THE_GIVEN_LENS
    clock = clock_sigma(fit, OFFSET)
    return Mount(
        Placement(fit.state.poses[POSE], fit.state.scalars[OFFSET]),
        covariance,
        None if clock is None else clock**2,
        tuple(doubts),
        (_about_kept(kept, host),) if kept else (),
        next_step,
        coverage=_coverage(fitted, keyframes),
        kept=tuple(AXES[axis] for axis in kept),
        residuals=fitted.residuals,
        errors={
            errors.frame: _own_errors(fit, errors, host, spread),
            host: keyframes.local_map.errors.reported(SensorResult("good"), fit),
        },
    )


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
    surface_factor, gains = fitted.surface_factor, fitted.line_gains
    lines_agree = not len(gains) or gains.sum() > 0
    if (
        surface_factor
        and surface_factor.agreement.is_clear
        and (lines_agree or surface_factor.agreement.count >= _ENOUGH_ALONE)
    ):
        return True
    return len(gains) >= _FEWEST_LINE_FOLDS and bool(
        gains.mean() > _CLEAR * gains.std(ddof=1) / np.sqrt(len(gains))
    )


def _doubts(fitted: MountFit, keyframes: Keyframes, settings: Settings) -> list[str]:
    """The gravest reason not to trust the fit, if there is one."""
    # Two LiDARs with no surface in common are still fixed by hand-eye calibration, since both motions have
    # scale. That needs turns about two axes.
    apart = (
        isinstance(fitted.surface_factor, CloudFactor)
        and fitted.surface_factor.agreement.count < FEWEST_POINTS
    )
    if not is_confirmed(fitted) and not (apart and len(turned_axes(_turns(keyframes))) >= 2):
        return [_NO_MATCH]
    if fitted.to_alternative is not None:
        shift, turn = norm(fitted.to_alternative.reshape(2, 3))
        return [
            f"A pose {1000 * shift:.0f} mm and {np.degrees(turn):.1f}° away fits about as well. "
            "Record more varied views."
        ]
    if keyframes.path_fold.max() + 1 >= _FEWEST_FOLDS_FOR_STEP and (
        step := describe_step(*fitted.estimate.uncertainty.step(POSE), settings)
    ):
        return [step]
    gains = fitted.line_gains
    if (
        len(gains)
        and np.mean(gains < _BAD_GAIN * np.quantile(gains, 0.75)) > _BAD_FOLDS
        and not fitted.surface_factor
    ):
        return [
            "Some views disagree with the others. Check that no sensor moved and that no files are mixed."
        ]
    return []


def _about_kept(kept: list[int], host: str) -> str:
    parts = [
        f"the {name} {listing(letters)}"
        for name, first in (("position along", 0), ("turn about", 3))
        if (letters := ["xyz"[axis - first] for axis in kept if first <= axis < first + 3])
    ]
    return f"Kept as given, since held-out views show no gain: {', and '.join(parts)} of {host}."


def _turns(keyframes: Keyframes) -> Array:
    """The LiDAR's rotation vectors [n, 3], over a short time before each keyframe."""
    ends = keyframes.instants + keyframes.offset
    return log(keyframes.local_map.trajectory.between(ends - _TURN_SPAN, ends).rotation)


def _next_step(keyframes: Keyframes, host: str) -> str:
    """What to record next, should an axis be weakly observable."""
    if not keyframes.local_map.is_moving:
        return "Add views from other places, with things both near and far; or record while moving."
    axes = turned_axes(_turns(keyframes))
    if len(axes) == 1:
        return (
            f"The rig turned only about {axis_name(axes[0])} of {host}. "
            "Tilt it too, or pass closer to textured things."
        )
    return (
        "Record for longer, closer to textured things."
        if len(axes)
        else "The rig did not turn. Add bends, and change speed."
    )


def _coverage(fitted: MountFit, keyframes: Keyframes) -> dict[str, float]:
    coverage = {"turned_axes": float(len(turned_axes(_turns(keyframes))) * keyframes.local_map.is_moving)}
    if fitted.surface_factor:
        coverage["on_surfaces"] = round(
            fitted.surface_factor.agreement.count * fitted.surface_factor.agreement.share
        )
    return coverage | (
        {"line_score": round(float(fitted.line_gains.sum()))} if len(fitted.line_gains) else {}
    )
