"""Initial poses: sensors are matched in pairs, and the best matches are joined into a spanning tree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product

from extrinsic_calib.estimation.assessment import FEWEST_PLACES
from extrinsic_calib.estimation.checkerboard.camera_pairs import place_camera
from extrinsic_calib.estimation.checkerboard.rig import BoardMatch, Rig, Structure
from extrinsic_calib.estimation.spanning_tree import Placement, grow_tree
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.model.settings import Settings

Matches = Mapping[tuple[str, str], BoardMatch]  # of the second sensor in the first
_SURE_PLACES = 2 * FEWEST_PLACES  # for a match to make others unnecessary


@dataclass(frozen=True, eq=False)
class MatchTree:
    """The matches that join the sensors to the reference."""

    reference: str
    matches: Matches
    parents: Mapping[str, str]
    scale: float  # the true square over that of --square


def match_cameras(rig: Rig) -> Matches:
    """Every pair of cameras that saw the board together."""
    return {
        (a, b): match
        for a, b in combinations(rig.tracks, 2)
        if (match := place_camera(rig.tracks[a], rig.tracks[b], rig.pattern))
    }


def match_range_sensors(structure: Structure, camera_matches: Matches) -> Matches:
    """Each range sensor in each camera, unless sure matches already join the two."""
    rig = structure.rig
    matches: dict[tuple[str, str], BoardMatch] = {}
    for camera, frame in product(sorted(rig.tracks, key=lambda each: -len(rig.tracks[each])), rig.patches):
        sure = {pair: each for pair, each in {**camera_matches, **matches}.items() if _is_sure(each)}
        if frame in grow_tree(sure, camera)[0]:
            continue  # or a large rig would pay for every pair
        if match := structure.place(rig.tracks[camera], rig.patches[frame]):
            matches[camera, frame] = match
    return matches


def join_matches(
    camera_matches: Matches, range_matches: Matches, reference: str, settings: Settings
) -> MatchTree:
    """The maximum spanning tree, by the count of places that agree with each match.

    Only a range sensor measures the squares, so the best match of one scales those between cameras.
    """
    best = max(range_matches.values(), key=lambda match: match.places, default=None)
    scale = best.scale if best and settings.square_tolerance else 1.0
    matches = dict(range_matches)
    for pair, match in camera_matches.items():
        pose = Pose(match.placement.pose.rotation, scale * match.placement.pose.translation)
        matches[pair] = replace(match, placement=Placement(pose, match.placement.offset))
    parents = grow_tree(matches, reference)[1]
    used = {(a, b): each for (a, b), each in matches.items() if b == parents.get(a) or a == parents.get(b)}
    return MatchTree(reference, used, parents, scale)


def _is_sure(match: BoardMatch) -> bool:
    return match.places >= _SURE_PLACES and not match.has_alternative and match.ambiguity is None
