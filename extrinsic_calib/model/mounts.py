"""Fits a calibration into an existing TF tree: no frame gets a second parent, and only the sensors move."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import takewhile

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.model.body_frames import body_notes, poses_for_tf
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.sensor import Sensor

_OPTICAL_SHIFT, _OPTICAL_TURN = (
    0.03,
    0.01,
)  # metres and radians by which an optical joint may be off REP 103's
_HOUSING = 0.2  # metres within which the frames of one device lie
# Words in a frame's name that tell of something that carries devices, and those that name no device.
_CARRIERS = {
    "arm",
    "bar",
    "bracket",
    "chassis",
    "holder",
    "kit",
    "mast",
    "mount",
    "plate",
    "rack",
    "rig",
    "tower",
}
_PLACES = {"back", "base", "bottom", "front", "left", "link", "lower", "rear", "right", "top", "upper"}


def attach(
    tree: FrameTree, reference: str, poses: Mapping[str, Pose], rig: Collection[Sensor] = ()
) -> tuple[list[Link], list[str]]:
    """The links to broadcast for calibrated poses T_reference_sensor, and what the user should be told."""
    poses, bodies = poses_for_tf(tree, rig, reference, poses)
    grown, links, notes = FrameTree(dict(tree.links)), [], body_notes(bodies) if poses else []
    for frame, pose in sorted(poses.items()):
        link = joining_link(grown, reference, frame, pose)
        if link is None:
            name = f"{frame}_calibrated"
            while name in grown:
                name += "_again"
            link = Link(reference, name, pose)
            joint = _joint_to_change(grown, reference, frame, poses)
            notes.append(f"TF already places {frame}, so its calibrated pose is published as {name}.{joint}")
        grown.links[link.child] = link
        links.append(link)
    return links, notes


def joining_link(tree: FrameTree, reference: str, frame: str, pose: Pose) -> Link | None:
    """A new link that gives the sensor its pose, if either it or the reference is not yet attached."""
    if tree.route(frame, reference) is not None:
        return None
    if mount := tree.unattached_mount(frame):
        return Link(reference, mount.parent, pose @ mount.pose.inverse())
    if mount := tree.unattached_mount(reference):
        return Link(frame, mount.parent, (mount.pose @ pose).inverse())
    return None


def remount(
    tree: FrameTree,
    reference: str,
    poses: Mapping[str, Pose],
    bystanders: Iterable[str] = (),
    is_vendors: Callable[[Link], bool] = lambda link: False,
) -> dict[str, Link]:
    """For each sensor, the existing link to change and its new pose, so that the tree gives these poses.

    `bystanders` are sensors with no pose to give. A sensor gets no link if static links do not join it to the
    reference, or if none is left for it: of two lenses in a vendor's body, the first places the body.
    """
    placed, bystanders = {reference, *poses}, set(bystanders)
    chosen: dict[str, tuple[int, Link]] = {}
    for frame in poses:
        route = tree.route(frame, reference)
        if route is None or tree.between(frame, reference) is None:
            continue
        taken = [link for _, link in chosen.values()]
        for link in _mounts(tree, frame, *route, placed, bystanders, is_vendors):
            if link not in taken:
                chosen[frame] = [*route[0], *route[1]][::-1].index(link), link
                break
    changed, links = FrameTree(dict(tree.links)), {}
    # Outwards from the reference, since a sensor that rides on another moves with it.
    for frame, (_, link) in sorted(chosen.items(), key=lambda item: item[1][0]):
        upper, lower, pose = reference, frame, poses[frame]
        if link.child not in tree.ancestry(frame):
            upper, lower, pose = frame, reference, pose.inverse()
        above, below = changed.between(link.parent, upper), changed.between(lower, link.child)
        assert above is not None and below is not None
        links[frame] = changed.links[link.child] = Link(link.parent, link.child, above @ pose @ below)
    return links


def carried_notes(tree: FrameTree, changes: Mapping[str, Link], reference: str) -> list[str]:
    """Names what `remount`'s changes cannot help moving, since it hangs on the sensor itself."""
    loads = {frame: _strangers(tree, link, {reference, *changes}) for frame, link in changes.items()}
    return [
        f"No joint moves {frame} alone: {', '.join(load)} will move with it, though not calibrated."
        for frame, load in loads.items()
        if load
    ]


def origin_numbers(pose: Pose, digits: int = 9) -> tuple[str, str]:
    """The xyz and rpy of a URDF origin."""
    xyz, rpy = (" ".join(decimal(x, digits) for x in each) for each in (pose.translation, pose.as_rpy()))
    return xyz, rpy


def origin_element(pose: Pose, digits: int = 9) -> str:
    return '<origin xyz="{}" rpy="{}"/>'.format(*origin_numbers(pose, digits))


def decimal(number: float, digits: int = 9) -> str:
    """With no exponent, no trailing zeros and no minus zero."""
    return np.format_float_positional(round(float(number), digits) + 0.0, trim="-")


def _mounts(
    tree: FrameTree,
    frame: str,
    up: list[Link],
    down: list[Link],
    placed: Collection[str],
    bystanders: Iterable[str],
    is_vendors: Callable[[Link], bool],
) -> list[Link]:
    """The links by which a sensor could be placed, best first. `up` and `down` lead to the reference."""

    def riders(link: Link) -> set[str]:
        chains = (tree.ancestry(each) for each in {*placed, *bystanders})
        return {chain[0] for chain in chains if link.child in chain and frame not in chain}

    def is_free(link: Link) -> bool:
        return not is_vendors(link) and not tree.is_chassis(link.child)

    def is_mount(link: Link) -> bool:
        return is_free(link) and (tree.is_chassis(link.parent) or not _is_optical(link))

    def sparing(outwards: list[Link]) -> list[Link]:
        """The free links that move no more than the one next to the sensor must, and never a wheel."""
        loads = {link: _strangers(tree, link, placed) for link in outwards if is_free(link)}
        least = next(iter(loads.values()), [])
        is_rigid = all(tree.links[each].is_static for each in least)
        return [link for link, load in loads.items() if load == least and is_rigid]

    usable = sparing(up)
    if any(map(is_mount, up)):  # the highest that carries no more than it must
        mounts = list(filter(is_mount, usable))
        best = [link for link in mounts if riders(link) == riders(mounts[0])][-1:]
    elif not any(tree.is_chassis(link.parent) for link in up):  # the reference rides on this sensor
        best = list(filter(is_mount, sparing(down[::-1])))[-1:]
    else:
        best = []
    return [*best, *(link for link in usable[::-1] if not riders(link))]


def _strangers(tree: FrameTree, link: Link, placed: Collection[str]) -> list[str]:
    """The frames that move with a link, other than the calibrated sensors' mounts and own parts."""
    chains = {sensor: tree.ancestry(sensor) for sensor in placed}
    carriers = {each for chain in chains.values() for each in chain}
    strangers = []
    for frame in sorted(set(tree.below(link.child)) - carriers):
        chain = tree.ancestry(frame)
        at = next(index for index, each in enumerate(chain) if each in carriers)
        sensors = [sensor for sensor in placed if chain[at] in chains[sensor]]
        if not any(_is_part(tree, tree.links[chain[at - 1]], sensor) for sensor in sensors):
            strangers.append(frame)
    return strangers


def _is_part(tree: FrameTree, branch: Link, sensor: str) -> bool:
    """Whether a branch off the way to a sensor is of the same device, as another lens or a built-in IMU is.

    TF does not say. Drivers give a device's frames one prefix, as in os_sensor, os_lidar and os_imu.
    """
    if _is_optical(branch):
        return True
    body, *others = (re.findall("[a-z0-9]+", each.lower()) for each in (branch.parent, branch.child, sensor))
    robots = {
        word for each in tree.ancestry(sensor) if tree.is_chassis(each) for word in re.split("[/_]", each)
    }
    prefix = takewhile(lambda words: len(set(words)) == 1, zip(body, *others, strict=False))
    shared = {words[0] for words in prefix} - _PLACES - robots
    return bool(shared and not _CARRIERS & set(body) and np.linalg.norm(branch.pose.translation) < _HOUSING)


def _is_optical(link: Link) -> bool:
    """Whether it only turns a camera's body frame into its optical frame."""
    change = T_LINK_OPTICAL.change_to(link.pose)
    return bool(np.linalg.norm(change[:3]) < _OPTICAL_SHIFT and np.linalg.norm(change[3:]) < _OPTICAL_TURN)


def _joint_to_change(tree: FrameTree, reference: str, frame: str, poses: Mapping[str, Pose]) -> str:
    joint = remount(tree, reference, poses).get(frame)
    if joint is None:
        return ""
    return (
        f" To adopt it, give the joint from {joint.parent} to {joint.child} {origin_element(joint.pose, 6)}."
    )
