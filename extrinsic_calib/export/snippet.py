"""Joints to paste into a URDF."""

import re
from xml.sax.saxutils import quoteattr

from extrinsic_calib.errors import InputError
from extrinsic_calib.export.selection import Export, Selection
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.mounts import carried_notes, joining_link, origin_element, remount


def snippet(chosen: Selection) -> Export:
    """A new joint for each sensor that TF did not place, and a new origin for each that it did."""
    chosen, notes = chosen.for_tf(chosen.tree)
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
    changes = remount(tree, chosen.reference, placed, others, is_drivers)
    notes += carried_notes(tree, changes, chosen.reference)
    changed = list(changes.values())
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
    lines += _context(tree, added, changed)
    files = {"calibration.urdf": "\n".join([*lines, "</robot>", ""])} if added or changed else {}
    return Export(files, (*notes, *chosen.clock_notes()), chosen.unmet(tree))


def _context(tree: FrameTree, added: list[Link], changed: list[Link]) -> list[str]:
    """What a URDF parser needs besides: every link declared, and one tree that joins them all."""
    own = [*added, *changed]
    routes = (tree.route(own[0].parent, link.parent) or ([], []) for link in own)
    between = list(dict.fromkeys(link for up, down in routes for link in (*up, *down) if link not in own))
    names = dict.fromkeys(name for link in (*own, *between) for name in (link.parent, link.child))
    new = {link.child for link in added}
    return [
        "  <!-- Your robot has all that follows. It is here so that this file is a whole URDF. -->",
        *(f"  <link name={_quoted(name)}/>" for name in names if name not in new),
        *(line for link in between for line in _joint(link)),
    ]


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
