"""A method's initial poses: those of --initial, else those of the robot's TF."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import FARTHEST, read_calibration
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.initial import InitialPoses, KnownErrors
from extrinsic_calib.model.settings import Settings


def initial_poses(settings: Settings, robots: Callable[[], FrameTree]) -> FrameTree:
    return tree_of(read_calibration(Path(settings.initial))) if settings.initial else robots()


def tree_of(initial: Calibration) -> InitialPoses:
    """Its poses, with the lenses, readouts and range corrections that they hold for."""
    poses = {frame.lstrip("/"): each.pose for frame, each in initial.others.items()}
    errors = {frame.lstrip("/"): _errors_of(initial, frame) for frame in initial.sensors}
    return InitialPoses(
        {frame: Link(initial.reference.lstrip("/"), frame, pose) for frame, pose in poses.items() if pose},
        {frame: each for frame, each in errors.items() if each != KnownErrors()},
        () if initial.method else initial.notes,
    )


def _errors_of(initial: Calibration, frame: str) -> KnownErrors:
    result, lens, given = initial.sensors[frame], initial.lens(frame), initial.given_lens(frame)
    ranges = {name: value for name, value in result.corrections.items() if name.startswith("range_")}
    if lens == given:
        lens = given = None
    return KnownErrors(lens, given, result.readout, ranges)


def check_initial_poses(tree: FrameTree, frames: Collection[str], source: str) -> None:
    """Refuses poses that join none of these sensors to another. An empty `source` is the robot's TF."""
    poses = {(a, b): pose for a in frames for b in frames if a < b and (pose := tree.between(a, b))}
    for (a, b), pose in poses.items():
        if not source and (distance := np.linalg.norm(pose.translation)) > FARTHEST:
            raise InputError(
                f"static TF puts {a} {distance:.0f} metres from {b}; if it was typed in millimetres, "
                "mend it, and otherwise give --initial FILE"
            )
    if poses:
        return
    wanted = f"no pose between any two of {', '.join(frames)}"
    if source:
        known = sorted({name for link in tree.links.values() for name in (link.parent, link.child)})
        raise InputError(f"{source} has {wanted}; it places {', '.join(known) or 'nothing'}")
    raise InputError(f"static TF has {wanted}; give --initial FILE, or calibrate with --method motion")
