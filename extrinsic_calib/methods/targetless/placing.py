"""Places one sensor on a LiDAR, from a given pose or from their motions."""

from dataclasses import replace

from extrinsic_calib.estimation.problem import Prior
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.checks import mount_of
from extrinsic_calib.methods.targetless.fitting import Fitter
from extrinsic_calib.methods.targetless.hand_eye import Strides, clock_offset, hand_eye, same_angles
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.passages import Passages, choose_passages
from extrinsic_calib.methods.targetless.subjects import Subject
from extrinsic_calib.methods.targetless.survey import Survey
from extrinsic_calib.settings import Settings

_FEWEST_STRIDES = 5


def place(
    subject: Subject,
    survey: Survey,
    given: Pose | None,
    host: str,
    settings: Settings,
    clock: Prior | None = None,
    may_keep: bool = True,
) -> Mount | str:
    """The sensor's mount on the LiDAR `host`, or why there is none. `clock` is its offset, if known."""
    passages = choose_passages(
        survey, subject.instants, clock.mean if clock else rough_offset(subject, survey)
    )
    if passages is None:
        return f"None of its frames was taken while {host} was scanning."
    start, spin = given, None
    if start is None:
        if (strides := _enough_strides(subject, passages)) is None:
            return (
                f"It and {host} were not followed through any motion together. Record while moving and "
                "turning (a folder of files needs --rate), or use refine with a rough pose."
            )
        lidar = survey.trajectory.between(strides.starts + passages.offset, strides.ends + passages.offset)
        alike = same_angles(lidar, strides.motions)
        first = hand_eye(lidar[alike], strides.motions[alike], strides.scaled)
        start, spin = first.pose, first.spin
    placed = Fitter(subject, passages, start, given is not None, settings, clock).place(spin)
    if placed is None:
        return f"It sees none of the edges or surfaces that {host} does. Check the given pose."
    stamps = tuple(subject.stamps[index] for index in passages.chosen)
    return replace(mount_of(placed, passages, given if may_keep else None, host, settings), stamps=stamps)


def rough_offset(subject: Subject, survey: Survey) -> float:
    passages = choose_passages(survey, subject.instants, 0.0)
    strides = _enough_strides(subject, passages) if passages else None
    return clock_offset(survey.trajectory, strides) if strides else 0.0


def _enough_strides(subject: Subject, passages: Passages) -> Strides | None:
    strides = subject.strides(passages)
    return strides if strides and len(strides.ends) >= _FEWEST_STRIDES else None
