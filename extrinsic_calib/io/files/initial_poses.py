"""A method's initial poses: those of --initial, else those of the robot's TF."""

from collections.abc import Callable, Collection
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.settings import Settings


def initial_poses(settings: Settings, robots: Callable[[], FrameTree]) -> FrameTree:
    return tree_of(read_calibration(Path(settings.initial))) if settings.initial else robots()


def tree_of(initial: Calibration) -> FrameTree:
    poses = {frame.lstrip("/"): each.pose for frame, each in initial.others.items()}
    return FrameTree(
        {frame: Link(initial.reference.lstrip("/"), frame, pose) for frame, pose in poses.items() if pose}
    )


def check_initial_poses(tree: FrameTree, frames: Collection[str], source: str) -> None:
    """Refuses poses that join none of these sensors to another. An empty `source` is the robot's TF."""
    if any(a < b and tree.between(a, b) for a in frames for b in frames):
        return
    wanted = f"no pose between any two of {', '.join(frames)}"
    if source:
        known = sorted({name for link in tree.links.values() for name in (link.parent, link.child)})
        raise InputError(f"{source} has {wanted}; it places {', '.join(known) or 'nothing'}")
    raise InputError(f"static TF has {wanted}; give --initial FILE, or calibrate with --method motion")
