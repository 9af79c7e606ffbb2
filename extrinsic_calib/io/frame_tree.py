"""Fits a calibration into an existing TF tree without giving any frame a second parent."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.measurements import frame_of

# REP 105. A tree that holds one of these is the robot's, and must not be hung under a sensor.
_ROBOT_FRAMES = ("base_link", "base_footprint", "odom", "map", "world", "earth")


@dataclass(frozen=True, eq=False)
class Link:
    parent: str
    child: str
    pose: Pose  # T_parent_child
    is_static: bool = True


@dataclass
class FrameTree:
    links: dict[str, Link] = field(default_factory=dict)  # by child

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self.links and self.links[chain[-1]].parent not in chain:
            chain.append(self.links[chain[-1]].parent)
        return chain

    def between(self, a: str, b: str) -> Pose | None:
        """T_a_b, if static links join the two."""
        above_a, above_b = self.ancestry(a), self.ancestry(b)
        shared = next((frame for frame in above_a if frame in above_b), None)
        if shared is None:
            return None
        poses = []
        for chain in (above_a, above_b):
            pose = Pose()
            for frame in chain[: chain.index(shared)]:
                if not self.links[frame].is_static:
                    return None
                pose = self.links[frame].pose @ pose
            poses.append(pose)
        return poses[0].inverse() @ poses[1]

    def above(self, frames: Iterable[str]) -> "FrameTree":
        """Only the static links that carry these frames."""
        carried = (self.links.get(each) for frame in frames for each in self.ancestry(frame))
        return FrameTree({link.child: link for link in carried if link and link.is_static})

    def loose_mount(self, frame: str) -> Link | None:
        """From the frame's root to the frame, if that root is a sensor's mount and free to be placed."""
        root = self.ancestry(frame)[-1]
        family = [frame, root, *(each for each in self.links if self.ancestry(each)[-1] == root)]
        pose = self.between(root, frame)
        if pose is None or any(_is_robots(each) for each in family):
            return None
        return Link(root, frame, pose)

    def __contains__(self, frame: str) -> bool:
        return frame in self.links or any(link.parent == frame for link in self.links.values())


def link_from(message: Any, is_static: bool) -> Link | None:
    """From a TransformStamped; None for one that TF itself would refuse."""
    t, q = message.transform.translation, message.transform.rotation
    parent, child = frame_of(message), message.child_frame_id.lstrip("/")
    numbers = np.array([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
    if not parent or child in ("", parent) or not np.isfinite(numbers).all():
        return None
    if abs(numbers[3:] @ numbers[3:] - 1) > 0.01:
        return None
    return Link(parent, child, Pose.from_quaternion(numbers[:3], numbers[3:]), is_static)


def attach(tree: FrameTree, reference: str, poses: Mapping[str, Pose]) -> tuple[list[Link], list[str]]:
    """The links to broadcast for poses T_reference_sensor, and what the user should be told."""
    grown, links, notes = FrameTree(dict(tree.links)), [], []
    for frame, pose in sorted(poses.items()):
        apart = grown.ancestry(frame)[-1] != grown.ancestry(reference)[-1]
        if apart and (mount := grown.loose_mount(frame)):
            link = Link(reference, mount.parent, pose @ mount.pose.inverse())
        elif apart and (mount := grown.loose_mount(reference)):
            link = Link(frame, mount.parent, (mount.pose @ pose).inverse())
        else:
            name = f"{frame}_calibrated"
            while name in grown:
                name += "_again"
            link = Link(reference, name, pose)
            joint = _joint_to_change(grown, reference, frame, pose, [reference, *poses])
            notes.append(f"TF already places {frame}, so its calibrated pose is published as {name}.{joint}")
        grown.links[link.child] = link
        links.append(link)
    return links, notes


def _joint_to_change(tree: FrameTree, reference: str, frame: str, pose: Pose, sensors: list[str]) -> str:
    """The highest joint that carries this sensor and no other is the one where it is mounted."""
    shared = {above for other in sensors if other != frame for above in tree.ancestry(other)}
    own = [each for each in tree.ancestry(frame)[:-1] if each not in shared and not _is_robots(each)]
    if not own:
        return ""
    joint = tree.links[own[-1]]
    above, below = tree.between(joint.parent, reference), tree.between(frame, joint.child)
    if above is None or below is None or not joint.is_static:
        return ""
    origin = above @ pose @ below
    xyz, rpy = (" ".join(f"{x:.6f}" for x in each) for each in (origin.translation, origin.as_rpy()))
    element = f'<origin xyz="{xyz}" rpy="{rpy}"/>'
    return f" To adopt it, give the joint from {joint.parent} to {joint.child} {element}."


def _is_robots(frame: str) -> bool:
    return frame.endswith(_ROBOT_FRAMES[:2]) or frame.rpartition("/")[2] in _ROBOT_FRAMES
