"""Joints to paste into a URDF."""

import re
from xml.sax.saxutils import quoteattr

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.selection import Export, Selection
from extrinsic_calib.model.frame_tree import FrameTree, Link, joining_link, origin_element, remount


def snippet(chosen: Selection) -> Export:
    """A new joint for each sensor that TF did not place, and a new origin for each that it did."""
    tree, added, placed = FrameTree(dict(chosen.tree.links)), [], {}
    for frame, pose in chosen.poses.items():
        if link := joining_link(tree, chosen.reference, frame, pose):
            tree.links[link.child] = link
            added.append(link)
        else:
            placed[frame] = pose

    def is_drivers(link: Link) -> bool:
        return any(new.child in tree.ancestry(link.child) for new in added)

    others = [*chosen.poses, *chosen.left_out]
    changed = list(remount(tree, chosen.reference, placed, others, is_drivers).values())
    tree.links |= {link.child: link for link in changed}
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<robot name="calibration">']
    for link in added:
        lines += [
            "  <!-- Add this link and joint. -->",
            f"  <link name={_quoted(link.child)}/>",
            *_joint(link),
        ]
    for link in changed:
        lines += [
            "  <!-- Your robot has a joint between these links: give it this origin. -->",
            *_joint(link),
        ]
    files = {"calibration.urdf": "\n".join([*lines, "</robot>", ""])} if added or changed else {}
    return Export(files, tuple(chosen.clock_notes()), chosen.unmet(tree))


def _joint(link: Link) -> list[str]:
    return [
        f'  <joint name={_quoted(f"{link.child}_joint")} type="fixed">',
        f"    <parent link={_quoted(link.parent)}/>",
        f"    <child link={_quoted(link.child)}/>",
        f"    {origin_element(link.pose)}",
        "  </joint>",
    ]


def _quoted(name: str) -> str:
    if re.search(r"\$[({]", name):  # no spelling is text to both URDF and xacro
        raise InputError(
            f"xacro would run the name '{name}' as code; rename the frame, or use --format launch"
        )
    return quoteattr(name)
