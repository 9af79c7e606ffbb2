"""The robot as its URDF describes it, completed from the recorded TF."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.xacro import Joint, describe
from extrinsic_calib.export.xml_text import Document
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.frame_tree import FrameTree, Link

_AS_RECORDED = 1e-4  # metres and radians


@dataclass(frozen=True, eq=False)
class Robot:
    """`joints` is by child link. A link of `tree` that has no joint is known only from the recording."""

    document: Document
    recorded: FrameTree
    joints: dict[str, Joint]
    calls: list[Joint]
    tree: FrameTree
    gaps: list[str]
    unreliable: dict[str, str]  # why a link's pose in `tree` cannot be relied on
    remarks: dict[str, str]  # what it rests on

    def is_vendors(self, link: Link) -> bool:
        """Whether a driver or an included macro decides it."""
        joint = self.joints.get(link.child)
        return joint is None or (joint.in_macro and not any(each is self.document for each in homes(joint)))


def homes(joint: Joint) -> list[Document]:
    """The documents in which its origin is decided."""
    return [each.document for slots in joint.slots.values() for each, _ in slots] or [joint.element.document]


def read_robot(document: Document, recorded: FrameTree, calls: dict[int, str] | None = None) -> Robot:
    """`calls` gives the child link of a foreign macro by the call's number, where that is already known."""
    description = describe(document)
    joints: dict[str, Joint] = {}
    for joint in description.uncalled:  # the recording shows which of these another file calls, and on what
        seen = recorded.links.get(joint.child)
        if seen and joint.parent in ("", seen.parent):
            description.joints.append(replace(joint, parent=seen.parent))
    for joint in description.joints:
        if (first := joints.setdefault(joint.child, joint)) is not joint:
            places = f"{first.element.place} and {joint.element.place}"
            raise InputError(f"two joints have the child {joint.child} ({places}); remove one")
    tree, unreliable, remarks = FrameTree(dict(recorded.links)), {}, {}
    for call in description.calls:
        free = [link for link in recorded.links.values() if link.child not in joints]
        if calls is not None:
            made = [link for link in free if link.child == calls.get(call.number)]
        else:
            made = _made_by(call, free, description.calls)
        for link in made:
            joints[link.child] = replace(call, parent=link.parent, child=link.child)
            if calls is None and not (call.pose and call.pose.is_near(link.pose, _AS_RECORDED)):
                unreliable[link.child] = (
                    f"{call.element.tag} ({call.element.place}) is defined in no file at hand, and its "
                    f"origin is not the recording's for {link.child}"
                )
    for child, joint in joints.items():
        pose, seen = joint.pose, recorded.links.get(child)
        if (pose is None or joint.arguments) and seen and seen.parent == joint.parent:
            pose = seen.pose  # the robot may be started with other arguments than the defaults
            remarks[child] = f"The origin at {joint.element.place} is taken from the recording's TF."
        elif pose is None:
            unreliable[child] = joint.why_unknown
        elif joint.arguments:
            names = ", ".join(sorted(joint.arguments))
            remarks[child] = f"The result holds for the default of the xacro arg {names}."
        tree.links[child] = Link(joint.parent, child, pose or Pose(), joint.kind == "fixed")
    return Robot(document, recorded, joints, description.calls, tree, description.gaps, unreliable, remarks)


def _made_by(call: Joint, free: list[Link], calls: list[Joint]) -> list[Link]:
    """The one recorded link that a foreign macro made: it has the call's parent, and its origin or name."""

    def is_named(link: Link, by: Joint) -> bool:
        rest = link.child.removeprefix(by.name)
        return rest != link.child and not rest[:1].isalnum()

    def owner(link: Link) -> str:
        return max((each.name for each in calls if is_named(link, each)), key=len, default="")

    near = [link for link in free if call.parent in ("", link.parent) and owner(link) in ("", call.name)]
    family = {link.child for link in near if owner(link)}
    named = [link for link in near if link.child in family and link.parent not in family]
    fitting = [link for link in named or near if call.pose and call.pose.is_near(link.pose, _AS_RECORDED)]
    if not named and (call.name or not call.parent) and call.pose and not np.any(call.pose.translation):
        return []  # too many links sit at the origin for that alone to tell
    return next((each for each in (fitting, named) if len(each) == 1), [])
