"""A launch file with a static_transform_publisher for each link."""

import re
import shlex
from xml.sax.saxutils import quoteattr

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.selection import Export, Selection
from extrinsic_calib.io.files.text import plain_name
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.mounts import attach, decimal

_FLAGS = ("--x", "--y", "--z", "--qx", "--qy", "--qz", "--qw")


def launch_file(chosen: Selection) -> Export:
    links, notes = attach(chosen.tree, chosen.reference, chosen.poses, chosen.rig.values())
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        "<!-- Each node gives the pose of the child frame in the other: p_frame = R p_child + t. -->",
        "<launch>",
    ]
    for number, link in enumerate(links):
        name = f"calibrated_{number}_{plain_name(link.child)}"
        lines.append(f'  <node pkg="tf2_ros" exec="static_transform_publisher" name="{name}"')
        lines.append(f"        args={_arguments(link)}/>")
    if not chosen.tree.links:
        notes.append(
            "The calibration records no static TF. If a driver or a URDF gives one of these frames a parent, "
            "calibrate from a recording that has /tf_static, or use `extrinsic-calib publish`."
        )
    text = "\n".join([*lines, "</launch>", ""])
    return Export({"calibration.launch.xml": text}, (*notes, *chosen.clock_notes()))


def _arguments(link: Link) -> str:
    """Launch undoes XML, then its own substitutions, then the shell's quoting; each needs its escape."""
    for name in (link.parent, link.child):
        if name.startswith("-") or ":=" in name:
            raise InputError(
                f"ROS would take the frame '{name}' for an option; use `extrinsic-calib publish`"
            )
    numbers = [*link.pose.translation, *link.pose.as_quaternion()]
    words = [word for flag, x in zip(_FLAGS, numbers, strict=True) for word in (flag, decimal(x))]
    words += ["--frame-id", link.parent, "--child-frame-id", link.child]
    return quoteattr(re.sub(r"([\\$])", r"\\\1", shlex.join(words)))
