"""Cameras whose images name the body's frame (x forward) in place of the optical one (z forward); REP 103.

A camera's pose is always solved and stored as that of its optical axes, under the name that its images give.
On TF and in a URDF that name keeps the meaning that it has there, so poses are converted both ways.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Sensor

_NEAR_SHIFT, _NEAR_TURN = 0.1, 0.1  # metres and radians by which a frame of any name may be off REP 103's
_ROUGH = np.radians(40)  # a frame's two meanings are 120 degrees apart, so this tells them apart safely


@dataclass(frozen=True, eq=False)
class Body:
    """Where a camera's optical axes are in the frame that its images name. TF may have no frame for them."""

    optical: Pose = T_LINK_OPTICAL
    child: str = ""


def bodies_in(
    tree: FrameTree, sensors: Collection[Sensor], poses: Mapping[str, Pose] | None = None
) -> dict[str, Body]:
    """By frame. `poses` are calibrated ones in any one frame; without them, only the tree can tell."""
    cameras = [each for each in sensors if each.has_lens and "optical" not in each.frame.lower()]
    taken = {each.frame for each in sensors}
    bodies = {each.frame: body for each in cameras if (body := _optical_child(tree, each, taken))}
    unsure = [each.frame for each in cameras if each.frame not in bodies]
    if poses is None:
        return bodies | {frame: Body() for frame in unsure if _stands_upright(tree, frame)}
    sure = {f: pose @ bodies[f].optical.inverse() if f in bodies else pose for f, pose in poses.items()}
    anchors = [frame for frame in poses if frame not in unsure]
    for frame in filter(poses.__contains__, unsure):
        as_body = poses[frame] @ T_LINK_OPTICAL.inverse()
        placed = [sure[each] @ pose for each in anchors if (pose := tree.between(each, frame))]
        if placed[0].distance_to(as_body)[1] < _ROUGH if placed else _stands_upright(tree, frame):
            bodies[frame] = Body()
    return bodies


def poses_for_tf(
    tree: FrameTree, sensors: Collection[Sensor], reference: str, poses: Mapping[str, Pose]
) -> tuple[dict[str, Pose], dict[str, Body]]:
    """Calibrated poses T_reference_sensor as those of the frames that TF means, and the bodies."""
    bodies = bodies_in(tree, sensors, {reference: Pose(), **poses})
    own = {frame: bodies[frame].optical if frame in bodies else Pose() for frame in (reference, *poses)}
    converted = {frame: own[reference] @ pose @ own[frame].inverse() for frame, pose in poses.items()}
    return converted, {frame: body for frame, body in bodies.items() if frame in own}


def as_measured(tree: FrameTree, sensors: Collection[Sensor]) -> FrameTree:
    """The robot's TF, with each camera's frame at its optical axes."""
    links = dict(tree.links)
    for frame, body in bodies_in(tree, sensors).items():
        for child, link in links.items():
            if child == frame:
                links[child] = replace(link, pose=link.pose @ body.optical)
            elif link.parent == frame:
                links[child] = replace(link, pose=body.optical.inverse() @ link.pose)
    return FrameTree(links)


def body_notes(bodies: Mapping[str, Body]) -> list[str]:
    return [
        f"The images of {frame} name the camera's body (x forward), "
        + (f"not its optical frame {body.child}" if body.child else "and TF has no optical frame for it")
        + ". A result holds the pose of the optical axes (z forward); TF, URDF and Autoware get the body's."
        for frame, body in bodies.items()
    ]


def _optical_child(tree: FrameTree, camera: Sensor, taken: Collection[str]) -> Body | None:
    """Of a body's several lenses: one that no other sensor names, named like the topic, and near."""

    def words(name: str) -> set[str]:
        return set(re.findall("[a-z0-9]+", name.lower()))

    def is_optical(child: str, pose: Pose) -> bool:
        shift, turn = T_LINK_OPTICAL.distance_to(pose)
        if "optical" in child.lower():
            return bool(pose.rotation[0, 2] > np.cos(_ROUGH))  # it looks along the body's x, any way up
        return shift < _NEAR_SHIFT and turn < _NEAR_TURN and child not in taken

    def rank(body: Body) -> tuple[bool, int, int, str]:
        shared = len(words(body.child) & words(camera.source))
        return body.child in taken, -shared, len(tree.ancestry(body.child)), body.child

    below = ((child, tree.between(camera.frame, child)) for child in tree.below(camera.frame))
    found = [Body(pose, child) for child, pose in below if pose and is_optical(child, pose)]
    return min(found, key=rank, default=None)


def _stands_upright(tree: FrameTree, frame: str) -> bool:
    """Whether it is named like a body and has z up. As an optical frame it would look at the sky."""
    fixed = (tree.between(each, frame) for each in tree.ancestry(frame)[:0:-1])
    pose = next(filter(None, fixed), None)
    return frame.endswith("link") and pose is not None and bool(pose.rotation[2, 2] > np.cos(_ROUGH))
