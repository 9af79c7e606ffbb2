"""Whether a calibration is still right, from what `refine` makes of it."""

from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.verdict import limits_of, named_axes
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.targetless.solver import solve
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.moved_clouds import is_taken_as_given
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.change_tests import chi_squared_beyond

RIGHT, WRONG, CANNOT_TELL = "right", "wrong", "cannot tell"
# Of the limits: the most that the sigma of a seen axis may be, and what a wrong pose is clearly beyond.
_SURE = 0.5
_CLEARLY = 16.0  # chi squared
_FEWEST_AXES = 3  # that must be seen, for a pose to be right


def for_check(settings: Settings) -> tuple[Method, Settings]:
    """`refine`, with poses that go with the initial calibration's lenses."""
    settings = replace(settings, method="refine", keep_intrinsics=False)
    return replace(method_for(settings), solve=partial(solve, from_initial=True, to_judge=True)), settings


def answers_for(initial: FrameTree, found: Calibration, settings: Settings) -> dict[str, tuple[str, str]]:
    """A LiDAR whose clouds are published in the reference frame has no pose of its own to check."""
    return {
        frame: answer(initial.between(found.reference, frame), each, found.reference, settings)
        for frame, each in found.others.items()
        if not is_taken_as_given(each)
    }


def answers_text(answers: dict[str, tuple[str, str]], found: Calibration) -> str:
    return "\n".join([*(f"{frame}: {word}. {why}" for frame, (word, why) in answers.items()), *found.notes])


def answer(initial: Pose | None, found: SensorResult, reference: str, settings: Settings) -> tuple[str, str]:
    """The answer and its reasons. Right means within the limits of a good pose, on the axes that are seen."""
    if initial is None or found.pose is None or found.covariance is None:
        return CANNOT_TELL, " ".join(found.advice)
    change, limits = initial.change_to(found.pose), limits_of(settings)
    is_seen = np.sqrt(np.diag(found.covariance)) <= _SURE * limits
    unseen = named_axes(np.flatnonzero(~is_seen).tolist(), reference)
    if _is_beyond(change, found.covariance, limits):
        return WRONG, _how_far(change)
    sentences = [_how_far(change * is_seen)] * bool(is_seen.any())
    if found.verdict != "good" or is_seen.sum() < _FEWEST_AXES:
        sentences += [f"It cannot tell {unseen}."] * (not is_seen.all())
        return CANNOT_TELL, " ".join([*sentences, *found.advice])
    if not is_seen.all():
        sentences.append(f"That leaves out {unseen}, which it does not show well enough.")
    is_within = norm((change * is_seen / limits).reshape(2, 3)).max() <= 1
    if is_within and chi_squared_beyond(change, found.covariance, limits) < _CLEARLY / 4:
        return RIGHT, " ".join(sentences)
    return CANNOT_TELL, f"{_how_far(change)} That is near the limit."


def _is_beyond(change: Array, covariance: Array, limits: Array) -> bool:
    """Whether the shift or the turn is beyond its limit, and clearly not well within it."""
    return any(
        norm(change[part] / limits[part]) > 1
        and chi_squared_beyond(change[part], covariance[part, part], _SURE * limits[part]) > _CLEARLY
        for part in (slice(3), slice(3, 6))
    )


def _how_far(change: Array) -> str:
    shift, turn = norm(change.reshape(2, 3))
    return f"The recording puts it {1000 * shift:.0f} mm and {np.degrees(turn):.2f}° from the given pose."
