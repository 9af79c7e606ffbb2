"""The board as range sensors see it: one plane, and its outline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import BoardMatch, Refinement, Structure
from extrinsic_calib.estimation.checkerboard.terms import SCALE
from extrinsic_calib.estimation.planar.association import Association
from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.terms import Plane, ViewTerm
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.planar.views import Views
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm, unit
from extrinsic_calib.methods.board.beam_offsets import support_offsets
from extrinsic_calib.methods.board.crossings import Crossings
from extrinsic_calib.methods.board.initialisation import off_the_board, place_on_boards
from extrinsic_calib.methods.board.outline import OutlineTerm, edge_priors
from extrinsic_calib.methods.board.pattern_edges import pattern_term
from extrinsic_calib.model import planar_table as table

_MOST_OUTLINES = 40  # sweeps
_MOST_EDGE_POINTS, _MOST_STEPS = 24, 60  # of each
_LITTLE_TILT = np.sin(np.radians(8))  # a spread of the board's normal below which more tilt is advised
_FAR = 8  # times half the board's long side, beyond which coming closer is advised
_ASSOCIATION_SLACK = 1.5  # times the initialisation's inlier gate
_FEWEST_EDGE_POINTS = 6  # for an outline term


class Board(Structure):
    """The structure of the board method: the plane z = 0 of the board, bounded by four unknown edges."""

    not_found = dict.fromkeys(
        ("lidar", "range_finder"),
        "found nothing flat of the board's size in {frames} frames. "
        "Check that --square is in metres, and hold "
        "the board nearer, in its beams and 30 cm clear of your body and of walls.",
    )
    unmatched_advice = (
        "Show the board's front to both in six or more poses, and check --square and the intrinsics."
    )

    def place(self, track: Track, patches: Patches) -> BoardMatch | None:
        return place_on_boards(track, patches, self.rig.pattern)

    def planes(self, matches: Sequence[BoardMatch]) -> list[Plane]:
        return [Plane(np.array([0.0, 0.0, 1.0]), np.zeros(3))]

    def assign(self, association: Association, planes: Sequence[Plane], scale: float) -> Array:
        centres = association.structure.inverse().apply(association.patches.centres[:, None])[:, 0]
        heights, ranges = association.residuals(planes)[:, 0], norm(association.patches.centres)
        return np.where(
            off_the_board(heights, centres, ranges, scale * self.rig.pattern.half) < _ASSOCIATION_SLACK, 0, -1
        )

    def terms(
        self, associations: Sequence[Association], planes: Sequence[Plane], views: Views, state: State
    ) -> tuple[list[ViewTerm], dict[Key, Prior]]:
        associations = [self._without_beam_offsets(each) for each in associations]
        terms, priors = super().terms(associations, planes, views, state)
        half = self.rig.pattern.half * state.scalars[SCALE]
        outlines = [OutlineTerm.rough(each, half) for each in self._outlines(associations, views)]
        for term in outlines:
            priors |= term.priors
        return [*terms, *outlines], priors | (edge_priors(outlines, state, half) if outlines else {})

    def refinements(self, associations: Sequence[Association], views: Views) -> list[Refinement]:
        """The outline; and then, where the intensity shows them, the squares in its place."""

        def outline(state: State) -> tuple[list[ViewTerm], dict[Key, Prior]]:
            return [OutlineTerm(each) for each in self._outlines(associations, views)], {}

        def squares(state: State) -> tuple[list[ViewTerm], dict[Key, Prior]]:
            found = (self._crossings(each, views, table.STEP, _MOST_STEPS) for each in associations)
            terms = [
                term for each in found if each and (term := pattern_term(*each, self.rig.pattern, state))
            ]
            return [*terms], {key: prior for term in terms for key, prior in term.priors.items()}

        return [outline, squares]

    def next_step(self, frame: str, camera: str, boards: Poses) -> str:
        turn, lean = boards.rotation[:, :2, 2].std(0) < _LITTLE_TILT
        leaning = "lean its top towards and away from the camera"
        if turn and lean:
            return (
                f"The board always faced {camera} the same way. "
                f"Turn it left and right, and {leaning}, by 30°."
            )
        if lean:
            return f"The board always stood upright, as {camera} sees it. Also {leaning} by 30°."
        if turn:
            return (
                f"The board never turned sideways, as {camera} sees it. Also turn it left and right by 30°."
            )
        if norm(boards.translation).min() > _FAR * self.rig.pattern.half.max():
            return f"Bring the board closer; it came no nearer than {norm(boards.translation).min():.1f} m."
        return (
            "Add poses near and far and to each side, with the board turned, leant and rolled by 30° to 45°."
        )

    def _rows_of(self, patches: Patches) -> list[Array]:
        """Each patch's rows of its observation."""
        seen = {each.stamp: each.table for each in self.rig.observed.of(patches.frame)}
        tables = (seen[stamp] for stamp in patches.stamp.tolist())
        return [
            each[each[:, table.GROUP] == group] for each, group in zip(tables, patches.group, strict=True)
        ]

    def _without_beam_offsets(self, association: Association) -> Association:
        patches = association.patches
        if patches.is_scan:
            return association
        offsets = support_offsets(self._rows_of(patches), self.settings.range_tolerance)
        points = patches.points - offsets[..., None] * unit(patches.points)
        return replace(association, patches=replace(patches, points=points))

    def _outlines(self, associations: Sequence[Association], views: Views) -> list[Crossings]:
        found = (self._crossings(each, views, table.EDGE_POINT, _MOST_EDGE_POINTS) for each in associations)
        return [each[0] for each in found if each]

    def _crossings(
        self, association: Association, views: Views, role: int, most: int
    ) -> tuple[Crossings, Array] | None:
        """The rows of that role, and their signs, from one sweep of each place.

        At a rest the beams cross an edge the same way every time. A sweep gives `most` rows at most, so that
        a dense cloud's do not outvote the planes: their errors go together.
        """
        patches, track, rows = association.patches, views.track, self._rows_of(association.patches)
        order = np.lexsort(
            (np.abs(patches.time - track.time[association.view]), track.speed[association.view])
        )
        order = order[np.array([np.any(rows[each][:, table.ROLE] == role) for each in order])]
        firsts = np.unique(track.place[association.view[order]], return_index=True)[1]
        chosen, tables = order[np.sort(firsts)][:_MOST_OUTLINES], [table.nothing()]
        for row in chosen:
            own = table.with_role(rows[row], role)
            tables.append(own[np.unique(np.linspace(0, len(own) - 1, most).round().astype(int))])
            tables[-1][:, table.TIME] -= table.with_role(rows[row], table.SUPPORT)[:, table.TIME].mean()
        found, row = np.concatenate(tables), np.repeat(chosen, [len(each) for each in tables[1:]])
        if len(found) < _FEWEST_EDGE_POINTS:
            return None
        time = patches.time[row] + found[:, table.TIME] * (not self.rig.line.is_still)
        parts = association.view[row], time, patches.stamp[row], found[:, table.POINT], found[:, table.SIGMA]
        return Crossings(patches.errors, views, *parts), found[:, table.RISE]
