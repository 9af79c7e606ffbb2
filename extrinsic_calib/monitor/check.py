"""Whether a calibration is still right, from what `refine` makes of it."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.verdict import limits_of
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.moved_clouds import is_taken_as_given
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.windows import chi_squared_beyond

RIGHT, WRONG, CANNOT_TELL = "right", "wrong", "cannot tell"
_CLEARLY = 9.0  # chi squared beyond the limits, above which a pose is wrong
_HARDLY = 1  # the same, below which it is right


def holding_the_lens(settings: Settings) -> Settings:
    """For judging a pose together with the lens that it goes with.

    A free lens would take up what the pose is off by, as a principal point does a small turn.
    """
    return replace(settings, focal_tolerance=0.0, keep_intrinsics=False)


def answers_for(initial: FrameTree, found: Calibration, settings: Settings) -> dict[str, tuple[str, str]]:
    """A LiDAR whose clouds are published in the reference frame has no pose of its own to check."""
    return {
        frame: answer(initial.between(found.reference, frame), each, settings)
        for frame, each in found.others.items()
        if not is_taken_as_given(each)
    }


def answer(initial: Pose | None, found: SensorResult, settings: Settings) -> tuple[str, str]:
    """The answer and its reasons. Right means within the limits of a good pose, as far as the data shows."""
    if initial is None or found.pose is None or found.covariance is None:
        return CANNOT_TELL, " ".join(found.advice)
    change = initial.change_to(found.pose)
    shift, turn = initial.distance_to(found.pose)
    sentence = f"The recording puts it {1000 * shift:.0f} mm and {np.degrees(turn):.2f}° from the given pose."
    excess = chi_squared_beyond(change, found.covariance, limits_of(settings))
    if excess > _CLEARLY:
        return WRONG, sentence
    if found.verdict == "good" and excess < _HARDLY:
        return RIGHT, sentence
    return CANNOT_TELL, " ".join(
        [sentence, *(found.advice if found.verdict == "weak" else ["That is near the limit."])]
    )
