"""Autoware's sensor_kit_calibration.yaml: x, y, z, roll, pitch and yaw of each mount, by parent and child."""

import re
from typing import Any

from extrinsic_calib.export.selection import Export, Selection, plain, yaml_text
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.frame_tree import FrameTree, Link, remount

KIT = "sensor_kit_base_link"
_FILES = {KIT: "sensor_kit_calibration.yaml", "base_link": "sensors_calibration.yaml"}
_KEYS = ("x", "y", "z", "roll", "pitch", "yaw")
_PREAMBLE = "# The pose of each child in its parent. Metres, and radians about the fixed x, y and z.\n"


def autoware(chosen: Selection) -> Export:
    tree, notes = _with_kit(chosen)
    changes = remount(
        tree,
        chosen.reference,
        chosen.poses,
        chosen.left_out,
        lambda link: link.parent not in _FILES or link.child == KIT,
    )
    tree.links |= {link.child: link for link in changes.values()}
    held = [link for link in tree.above([chosen.reference]).links.values() if link.parent == KIT]
    entries: dict[str, dict[str, Any]] = {}
    for link in [*held, *changes.values()]:
        numbers = plain([*link.pose.translation, *link.pose.as_rpy()])
        entries.setdefault(link.parent, {})[link.child] = dict(zip(_KEYS, numbers, strict=True))
    files = {_FILES[parent]: yaml_text(_PREAMBLE, {parent: each}, False) for parent, each in entries.items()}
    notes.append("Merge these entries into your own file, which also places the sensors that are not here.")
    return Export(files, (*notes, *chosen.clock_notes()), chosen.unmet(tree))


def _with_kit(chosen: Selection) -> tuple[FrameTree, list[str]]:
    """The recorded tree, with each sensor that is not joined to the kit hung under it by its mount."""
    recorded, tree, notes = chosen.tree, FrameTree(dict(chosen.tree.links)), []
    sensors = [*chosen.results, *chosen.left_out]
    for frame in chosen.results:
        if recorded.between(KIT, frame) is not None:
            continue
        shared = {each for other in sensors if other != frame for each in recorded.ancestry(other)}
        own = [
            each for each in recorded.ancestry(frame) if each not in shared and not recorded.is_chassis(each)
        ]
        mount = own[-1] if own else frame
        if mount == frame and chosen.is_optical(frame):
            mount = re.sub(r"(_optical(_frame|_link)?)?$", "_link", frame, count=1)
            while mount in tree or mount in sensors:
                mount += "_mount"
            tree.links[frame] = Link(mount, frame, T_LINK_OPTICAL)
            notes.append(f"{mount} is {frame} with x forward; Autoware's description adds the optical joint.")
        tree.links[mount] = Link(KIT, mount, Pose())
        if frame == chosen.reference:
            notes.append(f"The recording does not place {mount} in {KIT}, so the kit's origin is put there.")
    return tree, notes
