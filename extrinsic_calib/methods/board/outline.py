"""The board's outline as range sensors see it. It constrains what planes alone leave weakly observable.

Where the board ends is not asked of the user: its four edges are unknowns too.
"""

from collections.abc import Mapping

import numpy as np

from extrinsic_calib.estimation.planar.views import Located
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.board.crossings import Crossings, CrossingTerm

# The outline's half size, and its centre's offset from the pattern's.
EDGES: list[Key] = [(what, axis) for what in ("half_size", "off_centre") for axis in "xy"]
_OUTWARDS = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
_BY_EDGES = np.hstack([np.abs(_OUTWARDS[:, :2]), _OUTWARDS[:, :2]])  # [side, unknown]
_EDGE_SIGMA, _LEAST_OFF_CENTRE = 0.1, 0.005  # metres
_FEWEST = 5  # points on a side, to measure it
_EDGE_NOISE = (3e-3, 2e-4)  # radians: the initial sigma and the floor of each edge's own noise


class OutlineTerm(CrossingTerm):
    """Each edge point against the nearest of the four edges.

    Each edge has a noise of its own, so one that hands, a stand or a crop have spoilt counts for little.
    """

    def __init__(self, crossings: Crossings, noise: tuple[float, float] = _EDGE_NOISE) -> None:
        super().__init__(crossings, "outline", [noise] * len(EDGES))

    @classmethod
    def rough(cls, crossings: Crossings, half: Array) -> "OutlineTerm":
        """One that only keeps the patches near the board: all its points together say half a board."""
        sigma = float(half.min() / np.median(norm(crossings.points)) * np.sqrt(len(crossings.points)) / 2)
        return cls(crossings, (sigma, sigma))

    def _lines(self, hits: Array, state: State) -> tuple[Array, Array, Mapping[Key, Array]]:
        edges = _BY_EDGES @ [state.scalars[key] for key in EDGES]
        side = (hits @ _OUTWARDS.T - edges).argmax(1)
        return _OUTWARDS[side], edges[side], dict(zip(EDGES, _BY_EDGES[side].T, strict=True))

    def _own_shapes(self, located: Located) -> list[Array]:
        sides = self._lines(self.hits(located)[0], located.state)[0] @ _OUTWARDS.T > 0.5
        return [self._quantisation(located), *(1.0 * each[:, None, None] for each in sides.T)]


def edge_priors(terms: list[OutlineTerm], state: State, half: Array) -> dict[Key, Prior]:
    """The pattern lies anywhere within the outline, so it is off centre by no more than the margin allows.

    The ground or a stand pulls the edge that it touches one way, and the opposite edge must not follow. So
    the outline may be further off centre by as much as the edges' means are from their medians.
    """
    hits = np.concatenate([term.hits(term.instants.locate(state))[0] for term in terms])
    beyond = hits @ _OUTWARDS.T - np.tile(half, 2)
    sides = [beyond[beyond.argmax(1) == side, side] for side in range(len(_OUTWARDS))]
    margins = np.reshape(
        [np.median(each) if len(each) >= _FEWEST else np.nan for each in sides], (2, 2)
    ).mean(0)
    typical = max(float(np.median(beyond.max(1))), 0.0)
    sizes = half + np.nan_to_num(margins, nan=typical)
    skews = np.reshape([each.mean() - np.median(each) if len(each) else 0.0 for each in sides], (2, 2))
    sigmas = np.fmin(np.sqrt(margins**2 + (skews**2).sum(0) + _LEAST_OFF_CENTRE**2), _EDGE_SIGMA)
    priors = [*(Prior(_EDGE_SIGMA, each) for each in sizes.tolist()), *map(Prior, sigmas.tolist())]
    return dict(zip(EDGES, priors, strict=True))
