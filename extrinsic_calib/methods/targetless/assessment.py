"""Holds a fit against the scene, and says what is missing from it."""

import numpy as np

from extrinsic_calib.estimation.assessment import clock_sigma
from extrinsic_calib.estimation.estimate import covariance_covering
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import axis_name, describe_step, listing, too_few_places
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import log
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.cloud_factor import CloudFactor
from extrinsic_calib.methods.targetless.hand_eye import turned_axes
from extrinsic_calib.methods.targetless.held_axes import AXES, change_that_keeps
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.optimiser import ANYWHERE, ROUGH, Placed
from extrinsic_calib.methods.targetless.terms import BIAS, FEWEST_POINTS, FOCAL, OFFSET, POSE
from extrinsic_calib.model.settings import Settings

_CLEAR = 4.0  # standard errors, over the folds, by which lines must fit better than at wrong poses
_BAD_FOLDS = 0.2
_TOO_FAR = 2.5  # sigmas of a rough pose
_GROSS = 3.0  # tolerances
# Errors of matching that all folds share, as multiples of the fit's variance; see benchmarks/error_bars.py.
_UNSEEN, _UNSEEN_BY_LINES = 0.6, 2.0
_ENOUGH_ALONE = 200  # points on the surfaces; fewer may be the ground and chance, unless the lines agree
_NO_MATCH = (
    "What it sees does not match the LiDAR's surfaces or edges. Check the intrinsics and that the "
    "data is of one rig, and record where both see nearby things with some texture."
)


def mount_of(
    placed: Placed, keyframes: Keyframes, given: Pose | None, host: str, settings: Settings
) -> Mount:
    fit, spread = placed.estimate, np.radians(settings.beam_tolerance_deg)
    reach = np.median(norm(keyframes.local_map.sweeps[0].rows[2:, :3]))
    own = fit.covariance(POSE)
    covariance = own + np.diag(np.repeat([spread * reach, spread], 3) ** 2)
    doubts, faults = _doubts(placed, keyframes, settings), _sensor_faults(placed, settings)
    pose = fit.state.poses[POSE]
    kept: list[int] = []
    if given is not None:
        one_view = len(keyframes.chosen) == 1
        change, kept = change_that_keeps(fit, covariance, given, one_view)
        if not is_confirmed(placed):
            change, kept = pose.change_to(given), list(range(6))
        elif max(np.divide(pose.distance_to(given), ROUGH[2:4])) > _TOO_FAR:
            doubts.append(
                "It is farther from the given pose than refine searches; give a better one, or use motion."
            )
        pose, covariance = pose.moved(change), covariance + np.outer(change, change)
        covariance[:3, :3] += np.diag(ROUGH[:3] ** 2) * one_view
    # Beams that are all too high look like a tilt, to a sensor that sees only one side of them.
    covariance += np.diag([0, 0, 0, spread**2, spread**2, 0])
    covariance += own * (_UNSEEN if placed.body else _UNSEEN_BY_LINES)
    if doubts == [_NO_MATCH]:  # then the fit's own figures mean nothing
        covariance += np.diag((ANYWHERE if given is None else ROUGH) ** 2)
    if placed.to_alternative is not None:
        covariance += covariance_covering(placed.to_alternative)
    if placed.body and not doubts:  # lines alone have had their allowance
        doubts = too_few_places(covariance, len(keyframes.chosen), settings)
    clock = clock_sigma(fit, OFFSET)
    return Mount(
        Placement(pose, fit.state.scalars[OFFSET]),
        covariance,
        None if clock is None else clock**2,
        tuple(doubts),
        (*faults, *([_about_kept(kept, host)] if kept else [])),
        "" if faults else _next_step(keyframes, host),
        coverage=_coverage(placed, keyframes),
        kept=tuple(AXES[axis] for axis in kept),
        residuals=placed.residuals,
    )


def is_confirmed(placed: Placed) -> bool:
    """Whether the scene itself, and not just the motion, bears the pose out."""
    body, gains = placed.body, placed.line_gains
    lines_agree = not len(gains) or gains.sum() > 0
    if body and body.agreement.is_clear and (lines_agree or body.agreement.count >= _ENOUGH_ALONE):
        return True
    return len(gains) >= 3 and bool(gains.mean() > _CLEAR * gains.std(ddof=1) / np.sqrt(len(gains)))


def _doubts(placed: Placed, keyframes: Keyframes, settings: Settings) -> list[str]:
    # Two LiDARs that see nothing of each other's surfaces still have their motions, which are to scale.
    apart = isinstance(placed.body, CloudFactor) and placed.body.agreement.count < FEWEST_POINTS
    if not is_confirmed(placed) and not (apart and len(turned_axes(_turns(keyframes))) >= 2):
        return [_NO_MATCH]
    if placed.to_alternative is not None:
        shift, turn = norm(placed.to_alternative.reshape(2, 3))
        return [
            f"A pose {1000 * shift:.0f} mm and {np.degrees(turn):.1f}° away fits about as well. "
            "Record more varied views."
        ]
    if keyframes.stretch.max() >= 3 and (
        step := describe_step(*placed.estimate.uncertainty.step(POSE), settings)
    ):
        return [step]
    gains = placed.line_gains
    if len(gains) and np.mean(gains < 0.1 * np.quantile(gains, 0.75)) > _BAD_FOLDS and not placed.body:
        return [
            "Some views disagree with the others. Check that no sensor moved and that no files are mixed."
        ]
    return []


def _sensor_faults(placed: Placed, settings: Settings) -> list[str]:
    focal, bias = (placed.estimate.wrong.get(key, 0.0) for key in (FOCAL, BIAS))
    remarks = []
    if abs(focal) > _GROSS * settings.focal_tolerance:
        remarks.append(
            f"Its focal length seems {100 * abs(focal):.1f} % {'longer' if focal > 0 else 'shorter'} "
            "than its intrinsics say, which widens the covariance; calibrate the camera again."
        )
    if abs(bias) > _GROSS * settings.range_tolerance:
        remarks.append(
            f"The ranges seem {1000 * abs(bias):.0f} mm too {'long' if bias > 0 else 'short'}, which "
            "widens the covariance."
        )
    return remarks


def _about_kept(kept: list[int], host: str) -> str:
    parts = [
        f"the {name} {listing(letters)}"
        for name, first in (("position along", 0), ("turn about", 3))
        if (letters := ["xyz"[axis - first] for axis in kept if first <= axis < first + 3])
    ]
    return f"Kept as given, since left-out views show no gain: {', and '.join(parts)} of {host}."


def _turns(keyframes: Keyframes) -> Array:
    ends = keyframes.instants + keyframes.offset
    return log(keyframes.local_map.trajectory.between(ends - 0.4, ends).rotation)


def _next_step(keyframes: Keyframes, host: str) -> str:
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


def _coverage(placed: Placed, keyframes: Keyframes) -> dict[str, float]:
    coverage = {"turned_axes": float(len(turned_axes(_turns(keyframes))) * keyframes.local_map.is_moving)}
    if placed.body:
        coverage["on_surfaces"] = round(placed.body.agreement.count * placed.body.agreement.share)
    return coverage | (
        {"line_score": round(float(placed.line_gains.sum()))} if len(placed.line_gains) else {}
    )
