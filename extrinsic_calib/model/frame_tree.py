"""Fits a calibration into an existing TF tree without giving any frame a second parent."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose

# REP 105. A tree that holds one of these is the robot's, and must not be hung under a sensor.
_ROBOT_FRAMES = ("base_link", "base_footprint", "odom", "map", "world", "earth")
_OPTICAL_SHIFT, _OPTICAL_TURN = (
    0.03,
    0.01,
)  # metres and radians by which an optical joint may be off REP 103's


@dataclass(frozen=True, eq=False)
class Link:
    """One transform of a TF tree."""

    parent: str
    child: str
    pose: Pose  # T_parent_child
    is_static: bool = True


@dataclass
class FrameTree:
    """A forest of TF frames, in which each frame has at most one parent."""

    links: dict[str, Link] = field(default_factory=dict)  # by child

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        chain = [frame]
        while chain[-1] in self.links and self.links[chain[-1]].parent not in chain:
            chain.append(self.links[chain[-1]].parent)
        return chain

    def between(self, a: str, b: str) -> Pose | None:
        """T_a_b, if static links join the two."""
        route = self.route(a, b)
        if route is None or not all(link.is_static for side in route for link in side):
            return None
        pose = Pose()
        for link in route[0]:
            pose = pose @ link.pose.inverse()
        for link in route[1]:
            pose = pose @ link.pose
        return pose

    def route(self, a: str, b: str) -> tuple[list[Link], list[Link]] | None:
        """The links from a up to the lowest frame that carries both, and from there down to b."""
        above_a, above_b = self.ancestry(a), self.ancestry(b)
        shared = next((frame for frame in above_a if frame in above_b), None)
        if shared is None:
            return None
        up, down = (
            [self.links[each] for each in chain[: chain.index(shared)]] for chain in (above_a, above_b)
        )
        return up, down[::-1]

    def above(self, frames: Iterable[str]) -> "FrameTree":
        """Only the static links that carry these frames."""
        carried = (self.links.get(each) for frame in frames for each in self.ancestry(frame))
        return FrameTree({link.child: link for link in carried if link and link.is_static})

    def unattached_mount(self, frame: str) -> Link | None:
        """From the frame's root to the frame, if that root is a sensor's mount and free to be placed."""
        root = self.ancestry(frame)[-1]
        family = [frame, root, *(each for each in self.links if self.ancestry(each)[-1] == root)]
        pose = self.between(root, frame)
        if pose is None or any(_is_robots(each) for each in family):
            return None
        return Link(root, frame, pose)

    def is_chassis(self, frame: str) -> bool:
        """True of base_link and of robot1_base_link, but not of a velodyne_base_link that is bolted to it."""
        parent = self.links[frame].parent if frame in self.links else "world"
        if frame.rpartition("/")[2] in _ROBOT_FRAMES:
            return True
        return _is_robots(frame) and _is_robots(parent) and not parent.endswith("base_link")

    def __contains__(self, frame: str) -> bool:
        return frame in self.links or any(link.parent == frame for link in self.links.values())


def attach(tree: FrameTree, reference: str, poses: Mapping[str, Pose]) -> tuple[list[Link], list[str]]:
    """The links to broadcast for poses T_reference_sensor, and what the user should be told."""
    grown, links, notes = FrameTree(dict(tree.links)), [], []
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
    sensors = {reference, *poses, *bystanders}
    chosen: dict[str, tuple[int, Link]] = {}
    for frame in poses:
        route = tree.route(frame, reference)
        if route is None or tree.between(frame, reference) is None:
            continue
        taken = [link for _, link in chosen.values()]
        for link in _mounts(tree, frame, *route, sensors, is_vendors):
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
    sensors: set[str],
    is_vendors: Callable[[Link], bool],
) -> list[Link]:
    """The links by which a sensor could be placed, best first. `up` and `down` lead to the reference."""

    def riders(link: Link) -> set[str]:
        chains = (tree.ancestry(each) for each in sensors)
        return {chain[0] for chain in chains if link.child in chain and frame not in chain}

    def is_free(link: Link) -> bool:
        return not is_vendors(link) and not tree.is_chassis(link.child)

    def is_mount(link: Link) -> bool:
        return is_free(link) and (tree.is_chassis(link.parent) or not _is_optical(link))

    mounts = [link for link in up if is_mount(link)]
    if mounts:  # the highest that carries no more than it must
        best = [link for link in mounts if riders(link) == riders(mounts[0])][-1:]
    elif not any(tree.is_chassis(link.parent) for link in up):  # the reference rides on this sensor
        best = [link for link in down if is_mount(link)][:1]
    else:
        best = []
    return [*best, *(link for link in up[::-1] if is_free(link) and not riders(link))]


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


def _is_robots(frame: str) -> bool:
    return frame.endswith(_ROBOT_FRAMES[:2]) or frame.rpartition("/")[2] in _ROBOT_FRAMES
