"""The verdict, and its reasons in plain words."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.covariance import Uncertainty
from extrinsic_calib.estimation.problem import Key
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings

_BAD_FOLDS = 0.15  # one stray view among several is an outlier; more is a pattern
_A_STEP = 33.0  # chi squared on six axes, which chance gives about once in ten thousand recordings
AMPLE_PLACES = 10
_COULD_BE = 4.0  # sigmas; chance passes it once in a thousand, even if all three axes are as uncertain
UNKNOWN_SHIFT, _UNKNOWN_TURN = 1.0, np.radians(20)


@dataclass(frozen=True)
class HeldOutCheck:
    """How well one sensor's views were predicted by fits that had not seen them."""

    error: float  # metres at the target; the median over the folds
    worst: float
    agrees: bool
    residuals: HeldOutResiduals


def limits_of(settings: Settings) -> Array:
    """Those of a good pose, on its six axes."""
    return np.repeat([settings.position_limit, np.radians(settings.rotation_limit_deg)], 3)


def check_held_out(residuals: HeldOutResiduals, folds: Array, settings: Settings) -> HeldOutCheck:
    """A fold disagrees if its typical residual is more than a pose at the user's limits would cause."""
    inside, ranges = [folds == fold for fold in np.unique(folds)], norm(residuals.spot)
    errors = norm(np.array([np.median(residuals.offset[each], 0) for each in inside]))
    turn = np.radians(settings.rotation_limit_deg)
    allowed = [max(settings.position_limit, turn * np.median(ranges[each])) for each in inside]
    agrees = np.mean(errors > allowed) <= _BAD_FOLDS
    return HeldOutCheck(float(np.median(errors)), float(errors.max()), bool(agrees), residuals)


def describe_step(uncertainty: Uncertainty, pose: Key, settings: Settings) -> str:
    """A sentence if a pose changed during the recording, by more than noise and about the limits."""
    allowed = np.diag((limits_of(settings) / 6) ** 2)
    change = uncertainty.step(pose, lambda x, spread: x @ np.linalg.solve(spread + allowed, x) >= _A_STEP)
    if change is None:
        return ""
    return (
        f"The later part of the recording puts it {1000 * norm(change[:3]):.0f} mm and "
        f"{np.degrees(norm(change[3:])):.1f}° from where the earlier part does. Check that no sensor moved."
    )


def weak_axes(covariance: Array, reference: str, settings: Settings) -> list[str]:
    """A sentence for the position and one for the rotation, if its worst direction is beyond the limit."""
    sentences = []
    for name, part, limit, unknown, scale, unit in (
        ("position along", slice(3), settings.position_limit, UNKNOWN_SHIFT, 1000.0, " mm"),
        ("turn about", slice(3, 6), np.radians(settings.rotation_limit_deg), _UNKNOWN_TURN, 180 / np.pi, "°"),
    ):  # fmt: skip
        variances, axes = np.linalg.eigh(covariance[part, part])
        sigma = np.sqrt(variances[-1])
        if sigma > limit:
            amount = f"uncertain by {_figure(sigma * scale)}{unit} (limit {limit * scale:g}{unit})"
            state = "not determined" if sigma > unknown else amount
            sentences.append(f"Its {name} {axis_name(axes[:, -1])} of {reference} is {state}.")
    return sentences


def too_few_places(covariance: Array, places: int, settings: Settings) -> list[str]:
    """From few places the sigma is itself unsure, and the checks have little to go on."""
    if places >= AMPLE_PLACES or np.all(2 * np.array(worst_sigmas(covariance)) <= limits_of(settings)[2:4]):
        return []
    return [
        f"It rests on only {places} places; with under {AMPLE_PLACES}, its sigma must be half the limits."
    ]


def near_the_limits(covariance: Array, settings: Settings) -> list[str]:
    """The limits are on one sigma. A sentence if the error itself could well be beyond them."""
    shift, turn = (_COULD_BE * each for each in worst_sigmas(covariance))
    if shift <= settings.position_limit and turn <= np.radians(settings.rotation_limit_deg):
        return []
    return [
        f"At worst, its error could reach {1000 * shift:.0f} mm and {np.degrees(turn):.2f}°; "
        "more varied data would lessen that."
    ]


def worst_sigmas(covariance: Array) -> tuple[float, float]:
    """Of the position and of the rotation, each in its worst direction."""
    return worst_sigma(covariance[:3, :3]), worst_sigma(covariance[3:, 3:])


def worst_sigma(covariance: Array) -> float:
    return float(np.sqrt(max(np.linalg.eigvalsh(np.nan_to_num(covariance))[-1], 0.0)))


def axis_name(direction: Array) -> str:
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    if direction.max() > 0.9:
        return f"the {'xyz'[int(direction.argmax())]} axis"
    return f"the direction ({', '.join(f'{round(value, 1) + 0.0:.1f}' for value in direction)})"


def named_axes(axes: Collection[int], reference: str) -> str:
    """Some of a pose's six, as in "its position along x and y and its turn about z of lidar"."""
    parts = [
        f"its {name} {listing(letters)}"
        for name, first in (("position along", 0), ("turn about", 3))
        if (letters := ["xyz"[axis - first] for axis in sorted(axes) if first <= axis < first + 3])
    ]
    return f"{' and '.join(parts)} of {reference}"


def listing(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"
