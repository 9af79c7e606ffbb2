"""The user's own URDF or xacro, with new origins for the sensors' mounts and no other change."""

from dataclasses import replace
from pathlib import PurePath
from typing import NoReturn

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.robot import Robot, homes, read_robot
from extrinsic_calib.export.selection import Export, Selection
from extrinsic_calib.export.xacro import Joint
from extrinsic_calib.export.xml_text import Document, Edit, Element, edited, insert_before, set_attributes
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.mounts import carried_notes, origin_element, origin_numbers, remount


def edited_urdf(chosen: Selection, document: Document) -> Export:
    robot = read_robot(document, chosen.tree)
    chosen, notes = chosen.for_tf(robot.tree)
    changes = remount(robot.tree, chosen.reference, chosen.poses, chosen.left_out, robot.is_vendors)
    notes += [note for frame in chosen.poses for note in _check_route(chosen, robot, frame, changes)]
    notes += carried_notes(robot.tree, changes, chosen.reference)
    edits: list[Edit] = []
    for frame, link in changes.items():
        joint = robot.joints[link.child]
        if joint.pose and joint.pose.is_near(link.pose, 1e-8):
            continue
        own = _edits(robot, joint, link)
        _verify(robot, edited(document.text, own), [link])  # alone, to name the joint that is at fault
        edits += own
        notes.append(
            f"{frame}: changed the joint from {link.parent} to {link.child} ({joint.element.place})."
        )
        if any(
            "$" in each.attributes.get(name, "") for slots in joint.slots.values() for each, name in slots
        ):
            notes.append(f"The origin of {link.child} held xacro expressions, and now holds numbers.")
        if joint.conditions:
            names = ", ".join(sorted(joint.conditions))
            notes.append(f"That joint is the one in use with the default of the xacro arg {names}.")
    text = edited(document.text, edits)
    left_out = chosen.unmet(_verify(robot, text, list(changes.values())))
    for frame in changes.keys() & left_out.keys():
        _refuse("the edited file does not give the calibrated poses", changes[frame])
    notes = list(dict.fromkeys([*notes, *chosen.clock_notes()]))
    return Export({PurePath(document.name).name: text}, tuple(notes), left_out)


def _check_route(chosen: Selection, robot: Robot, frame: str, changes: dict[str, Link]) -> list[str]:
    """Refuses unless known, fixed joints lead to the reference. Returns what their poses rest on."""
    reference, name = chosen.reference, robot.document.name
    direct = Link(reference, frame, chosen.poses[frame])
    gap = f" ({robot.gaps[-1]})" if robot.gaps else ""
    route = robot.tree.route(frame, reference)
    if route is None:
        _refuse(f"neither {name} nor the recorded TF joins {frame} to {reference}{gap}", direct)
    changed = {link.child for link in changes.values()}
    links = [*route[0], *route[1]]
    for link in links:
        joint = robot.joints.get(link.child)
        if joint and not link.is_static:
            _refuse(f"the {joint.kind} joint '{joint.name}' moves {frame} against {reference}", direct)
        # The old origin of a joint that gets a new one does not matter, if we know it for the right joint.
        if link.child in robot.unreliable and not (link.child in changed and joint and joint.number < 0):
            # Its new origin can be told only if nothing else on the way is unreliable.
            is_alone = all(each.child in changed for each in links if each.child in robot.unreliable)
            _refuse(robot.unreliable[link.child], changes.get(frame, direct) if is_alone else direct)
    shares_a_body = any(
        not any(robot.tree.is_chassis(link.parent) for side in way for link in side)
        for other in (reference, *changes)
        if changes and (way := robot.tree.route(frame, other))
    )
    if frame not in changes and not shares_a_body:
        mount = remount(robot.tree, reference, chosen.poses, chosen.left_out).get(frame)
        if mount is None:
            _refuse(f"every joint that places {frame} also moves the robot's body or wheels", direct)
        joint = robot.joints.get(mount.child)
        where = f"it is at {joint.element.place}" if joint else f"only the recorded TF has it{gap}"
        _refuse(f"the mount of {frame} is not decided in {name}: {where}", mount)
    return [robot.remarks[each.child] for each in links if each.child in robot.remarks.keys() - changed]


def _edits(robot: Robot, joint: Joint, link: Link) -> list[Edit]:
    for home in homes(joint):
        if home is not robot.document:
            _refuse(f"the origin is decided in {home.name}, which is not the file given as --urdf", link)
    if not joint.slots:
        if joint.pose is None:
            _refuse(joint.why_unknown, link)
        return [insert_before(joint.element.children[0], origin_element(link.pose))]
    values: dict[Element, dict[str, str]] = {}
    for slots, numbers in zip(joint.slots.values(), origin_numbers(link.pose), strict=True):
        for (element, name), value in zip(slots, numbers.split() if slots[1:] else [numbers], strict=True):
            values.setdefault(element, {})[name] = value
    return [edit for element, each in values.items() for edit in set_attributes(element, each)]


def _verify(robot: Robot, text: str, links: list[Link]) -> FrameTree:
    """Reads the new text afresh: these links must have their new poses, and every other joint its old one."""
    calls = {joint.number: child for child, joint in robot.joints.items() if joint.number >= 0}
    again = read_robot(replace(robot.document, text=text), robot.recorded, calls)
    new = {link.child: link.pose for link in links}
    for child in sorted(robot.joints.keys() | again.joints.keys()):
        before, after = (each.joints[child].pose if child in each.joints else None for each in (robot, again))
        before = new.get(child, before)
        if not (before.is_near(after) if before and after else before is after):
            _refuse(f"the text of that origin also places {child}", links[0])
    for before_call, after_call in zip(robot.calls, again.calls, strict=False):
        moved = before_call.pose and after_call.pose and not before_call.pose.is_near(after_call.pose)
        if moved and calls.get(before_call.number) not in new:
            _refuse(f"the text of that origin also serves {before_call.element.tag}", links[0])
    return again.tree


def _refuse(cause: str, link: Link) -> NoReturn:
    raise InputError(
        f"{cause}; by hand, place {link.child} in {link.parent} with {origin_element(link.pose)}"
    )
