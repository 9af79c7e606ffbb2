"""A TF tree, and what can be read from it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from extrinsic_calib.geometry.pose import Pose

# REP 105. A tree that holds one of these is the robot's, and must not be hung under a sensor.
_ROBOT_FRAMES = ("base_link", "base_footprint", "odom", "map", "world", "earth")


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

    def below(self, frame: str) -> list[str]:
        """The frames that it carries."""
        return [each for each in self.links if frame in self.ancestry(each)[1:]]

    def above(self, frames: Iterable[str]) -> "FrameTree":
        """Only the static links that carry these frames."""
        carried = (self.links.get(each) for frame in frames for each in self.ancestry(frame))
        return FrameTree({link.child: link for link in carried if link and link.is_static})

    def around(self, frames: Iterable[str]) -> "FrameTree":
        """The static links that carry these frames, and whatever else would move with one of their mounts."""
        carriers = {each for frame in frames for each in self.ancestry(frame)}
        mounts = {each for each in carriers if not self.is_chassis(each)}

        def is_wanted(link: Link) -> bool:
            if link.child in carriers:
                return link.is_static
            return next((each for each in self.ancestry(link.child) if each in carriers), None) in mounts

        return FrameTree({child: link for child, link in self.links.items() if is_wanted(link)})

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


def is_base(frame: str) -> bool:
    """Whether it is named as a mobile robot's own frame is."""
    return frame.endswith(_ROBOT_FRAMES[:2])


def _is_robots(frame: str) -> bool:
    return is_base(frame) or frame.rpartition("/")[2] in _ROBOT_FRAMES
