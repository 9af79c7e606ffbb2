"""The room as range sensors see it: planes that are fixed to the board, wherever they stand."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.estimation.checkerboard.rig import BoardMatch, Structure
from extrinsic_calib.estimation.planar.association import Association
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.terms import Plane, ViewTerm
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.planar.views import Views
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.estimation.verdict import axis_name
from extrinsic_calib.geometry.fits import principal_axes
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import log
from extrinsic_calib.geometry.vectors import Array, dot, norm
from extrinsic_calib.methods.wall import line_term
from extrinsic_calib.methods.wall.closed_form import FEWEST_VIEWS, PARALLEL
from extrinsic_calib.methods.wall.initialisation import place_in_room
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.layout import pattern_of

STRUCTURES = ("planes", "two_planes", "line", "plane")
_TOLERANCE = 0.04  # metres from a plane, for a patch or another plane to be on it
_LITTLE_TURN = np.radians(5)  # a spread of the rig's rotations below which more is advised
_FAR = 8  # times half the board's long side, beyond which coming closer is advised
_INLIER_SIGMAS = 3  # of a patch's own noise, that widen the tolerance
_SAME_NORMAL = 0.999  # the least cosine between the normals of one plane


def check_settings(settings: Settings) -> None:
    pattern_of(settings)
    if settings.structure not in STRUCTURES:
        raise InputError(
            f"unknown structure '{settings.structure}'; {suggestion(settings.structure, STRUCTURES)}"
        )
    sector = settings.sector_deg
    if sector and (
        len(sector) != 2 or not all(abs(each) <= 360 for each in sector) or sector[0] == sector[1]
    ):
        raise InputError(f"sector_deg is {sector}; give two different azimuths in degrees, such as -45 45")


class Room(Structure):
    """The structure of the wall method: unknown planes, of which --structure chooses the ones to fit."""

    not_found = dict.fromkeys(
        ("lidar", "range_finder"),
        "found no wall in {frames} frames. "
        "Face it to bare walls within --max-range, and check any --sector-deg.",
    )
    unmatched_advice = (
        "Keep the board fixed and move the rig: ten or more poses, turned, tilted and rolled, with one bare "
        "wall in the range sensor's view throughout. Check --square, and that the walls suit --structure."
    )

    def place(self, track: Track, patches: Patches) -> BoardMatch | None:
        if self.settings.structure == "line" and not patches.is_scan:
            raise InputError(f"--structure line is for 2D range finders; for {patches.frame} use two_planes")
        return place_in_room(track, patches)

    def planes(self, matches: Sequence[BoardMatch]) -> list[Plane]:
        """A wall that two sensors found is one wall."""
        planes: list[Plane] = []
        for match in sorted(matches, key=lambda match: -match.places):
            new = [plane for plane in match.planes if not any(_same(plane, known) for known in planes)]
            planes += [
                replace(plane, name=f"plane {number}") for number, plane in enumerate(new, len(planes))
            ]
        return planes

    def assign(self, association: Association, planes: Sequence[Plane], scale: float) -> Array:
        if not planes:
            return association.plane
        residuals = association.residuals(planes)
        plane = np.where(
            residuals.min(1) < _TOLERANCE + _INLIER_SIGMAS * association.patches.sigma,
            residuals.argmin(1),
            -1,
        )
        if self.settings.structure == "planes":
            return plane
        support = np.bincount(plane + 1, np.sqrt(association.patches.lengths), len(planes) + 1)[1:]
        choices: list[tuple[int, ...]] = [(index,) for index in range(len(planes))]
        if self.settings.structure != "plane":
            pairs = combinations(range(len(planes)), 2)
            choices = [(a, b) for a, b in pairs if abs(planes[a].normal @ planes[b].normal) < PARALLEL]
        best = max(choices, key=lambda choice: float(support[list(choice)].min()), default=())
        return np.where(np.isin(plane, best), plane, -1)

    def terms(
        self, associations: Sequence[Association], planes: Sequence[Plane], views: Views, state: State
    ) -> tuple[list[ViewTerm], dict[Key, Prior]]:
        if self.settings.structure != "line":
            return super().terms(associations, planes, views, state)
        lines = [term for each in associations if (term := _line_term(each, planes, views))]
        return [*lines], {key: prior for term in lines for key, prior in term.priors.items()}

    def next_step(self, frame: str, camera: str, boards: Poses) -> str:
        spreads, axes = principal_axes(log(boards.rotation @ boards.rotation[0].T))
        if spreads[0] < _LITTLE_TURN:
            return (
                "The rig hardly turned. Turn it left and right, tilt it up and down and roll it, by 25° each."
            )
        if spreads[1] < _LITTLE_TURN:
            return (
                f"The rig only turned about {axis_name(axes[0])} of {camera}. "
                "Also tilt and roll it by 20° or more; "
                "put a wheeled base on a ramp or on blocks."
            )
        if norm(boards.translation).min() > _FAR * self.rig.pattern.half.max():
            return (
                "Come closer to the board; "
                f"{camera} came no nearer than {norm(boards.translation).min():.1f} m."
            )
        return f"Add poses that are turned, tilted and rolled further, with two walls in the view of {frame}."


def _same(a: Plane, b: Plane) -> bool:
    return bool(a.normal @ b.normal > _SAME_NORMAL and abs(b.normal @ (a.point - b.point)) < _TOLERANCE)


def _line_term(association: Association, planes: Sequence[Plane], views: Views) -> line_term.LineTerm | None:
    """From the scans that hold both planes, by the longest segment of each."""
    used = np.unique(association.plane)
    if len(used) != 2:
        return None
    longest_first = association[np.argsort(-association.patches.lengths, kind="stable")]
    first, second = (longest_first[longest_first.plane == each] for each in used)
    _, own, theirs = np.intersect1d(first.patches.stamp, second.patches.stamp, return_indices=True)
    meet = np.abs(dot(first.patches.normals[own], second.patches.normals[theirs])) < PARALLEL
    first, second = first[own[meet]], second[theirs[meet]]
    if len(first) < FEWEST_VIEWS:
        return None
    later = (second.patches.time - first.patches.time)[:, None]
    sides = first.patches, replace(second.patches, points=second.deskewed(second.patches.points, later))
    return line_term.LineTerm(first.instants(views), sides, (planes[used[0]], planes[used[1]]))
