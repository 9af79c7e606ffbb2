"""Joins sensors that were placed in pairs into one rig, along a maximum spanning tree (Prim)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from extrinsic_calib.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Placement:
    """A sensor's pose in another frame, and what to add to its times to get that frame's."""

    pose: Pose
    offset: float = 0.0

    def __matmul__(self, other: "Placement") -> "Placement":
        return Placement(self.pose @ other.pose, self.offset + other.offset)

    def inverse(self) -> "Placement":
        return Placement(self.pose.inverse(), -self.offset)


@dataclass(frozen=True, eq=False)
class Match:
    """An alternative is another pose that fits data which this one leaves over."""

    placement: Placement  # of the second sensor in the first
    places: float  # how many distinct places of the target agree with it
    has_alternative: bool = field(default=False, kw_only=True)


def with_alternatives(matches: Mapping[tuple[str, str], Match], parents: Mapping[str, str]) -> set[str]:
    """The sensors that were placed by a match which has an alternative."""
    contested = {frozenset(pair) for pair, each in matches.items() if each.has_alternative}
    return {child for child, parent in parents.items() if {child, parent} in contested}


def grow_tree(
    matches: Mapping[tuple[str, str], Match], reference: str
) -> tuple[dict[str, Placement], dict[str, str]]:
    """From the reference along the best matches, taken either way round. Also gives each sensor's parent."""
    both = {(b, a): Match(each.placement.inverse(), each.places) for (a, b), each in matches.items()}
    both.update(matches)
    placed, parents = {reference: Placement(Pose())}, {}
    while links := [(a, b) for a, b in both if a in placed and b not in placed]:
        a, b = max(links, key=lambda link: both[link].places)
        placed[b], parents[b] = placed[a] @ both[a, b].placement, a
    return placed, parents
