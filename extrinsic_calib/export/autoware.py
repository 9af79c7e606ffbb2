"""Autoware's sensor_kit_calibration.yaml: x, y, z, roll, pitch and yaw of each mount, by parent and child."""

import re
from typing import Any

from extrinsic_calib.export.selection import Export, Selection, plain, yaml_text
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.body_frames import bodies_in
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.mounts import carried_notes, remount

KIT = "sensor_kit_base_link"
_FILES = {KIT: "sensor_kit_calibration.yaml", "base_link": "sensors_calibration.yaml"}
_KEYS = ("x", "y", "z", "roll", "pitch", "yaw")
_PREAMBLE = "# The pose of each child in its parent. Metres, and radians about the fixed x, y and z.\n"


def autoware(chosen: Selection) -> Export:
    chosen, bodies = chosen.for_tf(_with_optical_frames(chosen))
    tree, twins, notes = _with_kit(chosen)
    notes += bodies
    changes = remount(
        tree,
        chosen.reference,
        chosen.poses,
        chosen.left_out,
        lambda link: link.parent not in _FILES or link.child == KIT,
    )
    notes += carried_notes(tree, changes, chosen.reference)
    tree.links |= {link.child: link for link in changes.values()}
    held = [link for link in tree.above([chosen.reference]).links.values() if link.parent == KIT]
    entries: dict[str, dict[str, Any]] = {}
    for link in [*held, *changes.values()]:
        numbers = plain([*link.pose.translation, *link.pose.as_rpy()])
        for name in (link.child, twins.get(link.child, link.child)):
            entries.setdefault(link.parent, {})[name] = dict(zip(_KEYS, numbers, strict=True))
    files = {_FILES[parent]: yaml_text(_PREAMBLE, {parent: each}, False) for parent, each in entries.items()}
    notes.append("Merge these entries into your own file, which also places the sensors that are not here.")
    return Export(files, (*notes, *chosen.clock_notes()), chosen.unmet(tree))


def _with_optical_frames(chosen: Selection) -> FrameTree:
    """Autoware's description gives each camera_link an optical child, whether or not the recording has it."""
    links = dict(chosen.tree.links)
    for frame in filter(_is_camera_link, chosen.results):
        child = frame.removesuffix("link") + "optical_link"
        links.setdefault(child, Link(frame, child, T_LINK_OPTICAL))
    return FrameTree(links)


def _is_camera_link(frame: str) -> bool:
    return frame.endswith("camera_link")


def _with_kit(chosen: Selection) -> tuple[FrameTree, dict[str, str], list[str]]:
    """The recorded tree, with each sensor that is not joined to the kit hung under it by its mount.

    Most kits read a LiDAR's entry under <name>_base_link, and some under its name. With no recorded kit to
    say which, the mount gets a twin of the other name.
    """
    recorded, tree, twins, notes = chosen.tree, FrameTree(dict(chosen.tree.links)), {}, []
    sensors, bodies = [*chosen.results, *chosen.left_out], bodies_in(recorded, chosen.rig.values())
    for frame in chosen.results:
        if recorded.between(KIT, frame) is not None:
            continue
        shared = {each for other in sensors if other != frame for each in recorded.ancestry(other)}
        own = [
            each for each in recorded.ancestry(frame) if each not in shared and not recorded.is_chassis(each)
        ]
        mount = own[-1] if own else frame
        if mount == frame and chosen.is_optical(frame) and not (frame in bodies or _is_camera_link(frame)):
            mount = re.sub(r"(_optical(_frame|_link)?)?$", "_link", frame, count=1)
            while mount in tree or mount in sensors:
                mount += "_mount"
            tree.links[frame] = Link(mount, frame, T_LINK_OPTICAL)
            notes.append(f"{mount} is {frame} with x forward; Autoware's description adds the optical joint.")
        tree.links[mount] = Link(KIT, mount, Pose())
        if not chosen.is_optical(frame) and not mount.endswith("base_link"):
            twins[mount] = f"{mount}_base_link"
        if frame == chosen.reference:
            notes.append(f"The recording does not place {mount} in {KIT}, so the kit's origin is put there.")
    notes += [
        f"The recording does not show which of {mount} and {twin} your kit reads, so both have the pose of "
        f"{mount}. If the LiDAR's description offsets one from the other, as Velodyne's does by some "
        "centimetres, allow for that, or calibrate from a recording with /tf_static."
        for mount, twin in twins.items()
    ]
    return tree, twins, notes
