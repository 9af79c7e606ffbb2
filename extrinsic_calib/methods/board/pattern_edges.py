"""The printed squares as a range sensor's intensity shows them.

Their edges are where the board's own geometry says, whatever it is mounted on or held by, and there are many
more of them than the outline has.
"""

from collections.abc import Mapping

import numpy as np

from extrinsic_calib.estimation.checkerboard.terms import SCALE
from extrinsic_calib.estimation.planar.views import Located
from extrinsic_calib.estimation.problem import Key, State
from extrinsic_calib.geometry.vectors import Array, cross, frame_about, norm, times, unit
from extrinsic_calib.methods.board.crossings import GRAZING, Crossings, CrossingTerm
from extrinsic_calib.model.checkerboard import Pattern

_NOISE = (1e-3, 1e-4)  # radians: the initial sigma and the floor
_NEAR, _CLEAR = 0.25, 0.15  # squares: from a step's own line, and from the lines across it
_LEAST_AGREEMENT = 0.7  # of the steps on the squares, that must be near a line and of the right sign
_FEWEST = 30  # steps
_COARSE, _FINE_SHIFTS = 0.125, np.linspace(-0.1, 0.1, 5)  # squares, along each axis
_SEARCHED = 250  # steps at most
_SHIFT_COST = 0.03  # of the votes, for each square


class PatternTerm(CrossingTerm):
    """Each step in intensity against the line between squares that it was matched to.

    Outwards is towards the black square, so that `swell` is how far the white ones bloom.
    """

    def __init__(self, crossings: Crossings, outwards: Array, offsets: Array) -> None:
        super().__init__(crossings, "pattern", [_NOISE])
        self._outwards, self._offsets = outwards, offsets
        self.is_certain = crossings.errors.span is not None  # one scan line cannot tell the rows apart

    def _lines(self, hits: Array, state: State) -> tuple[Array, Array, Mapping[Key, Array]]:
        return self._outwards, self._offsets * state.scalars[SCALE], {SCALE: self._offsets}

    def _own_shapes(self, located: Located) -> list[Array]:
        return [self._quantisation(located), np.ones((1, 1))]


def pattern_term(steps: Crossings, rises: Array, pattern: Pattern, state: State) -> PatternTerm | None:
    """None unless the steps fall on the squares' edges, with the squares' own alternation of signs.

    `rises` is +1 for a step that is brighter towards greater azimuth, and -1 for the others. The pose so far
    may be off along the board, so the best shift of the sensor is searched for, over half the board.
    """
    if not pattern.has_equal_squares:
        return None
    located, count = steps.instants.locate(state), np.array([pattern.columns, pattern.rows]) + 1
    hits, rays, _ = PatternTerm(steps, np.zeros(0), np.zeros(0)).hits(located)

    def along_the_board(moves: Array) -> Array:
        """How the hits move with the rays. `moves` are in the sensor's frame."""
        own = times(located.sensor.rotation, moves)
        return np.asarray((own - rays * own[..., 2:] / np.maximum(rays[:, 2:], GRAZING))[..., :2])

    brighter = unit(along_the_board(cross(np.array([0.0, 0, 1]), unit(steps.points)) * rises[:, None]))
    squares = hits[:, :2] / (pattern.square * state.scalars[SCALE]) + count / 2
    slides = along_the_board(frame_about(unit(located.sensor.rotation[:, 2].mean(0)))[:2, None])
    for ticks in (np.arange(-count.min() / 2, count.min() / 2, _COARSE), _FINE_SHIFTS):
        shifts, some = (
            np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2),
            slice(0, None, len(hits) // _SEARCHED + 1),
        )
        votes = _Matches(
            squares[some] + np.tensordot(shifts, slides[:, some], 1), brighter[some], count
        ).votes.sum(1)
        best = shifts[(np.abs(votes) * (1 - _SHIFT_COST * norm(shifts))).argmax()]
        squares = squares + np.tensordot(best, slides, 1)
    found = _Matches(squares, brighter, count)
    rows = np.flatnonzero(found.votes * found.votes.sum() > 0)  # a board may be white on black
    if len(rows) < max(_FEWEST, _LEAST_AGREEMENT * found.inside.sum()):
        return None
    outwards = found.outwards[rows]
    offsets = (outwards * (squares[rows].round() - count / 2)).sum(1) * pattern.square
    return PatternTerm(steps[rows], np.pad(outwards, ((0, 0), (0, 1))), offsets)


class _Matches:
    """Each step on its nearest line. `squares` [..., step, 2] count from the corner of the squares.

    A vote is near 1 for a step right on a line with white on its bright side, and near -1 with black there.
    """

    def __init__(self, squares: Array, brighter: Array, count: Array) -> None:
        lines, apart = squares.round(), np.abs(squares - squares.round())
        # A scan line seldom crosses a line that runs along it.
        own = np.eye(2, dtype=bool)[(apart / np.maximum(np.abs(brighter), 1e-3)).argmin(-1)]
        self.outwards: Array = -np.sign(brighter) * own
        within = np.where(own, lines, squares)
        self.inside: Array = ((within > 0) & (within < count)).all(-1) & (
            np.where(own, 1, apart).min(-1) > _CLEAR
        )
        bright_square = np.floor(within - self.outwards / 2).sum(-1)
        nearness = np.maximum(1 - ((apart * own).sum(-1) / _NEAR) ** 2, 0)
        self.votes: Array = self.inside * (2 * (bright_square % 2) - 1) * nearness
