"""The board's outline as range sensors see it. It constrains what planes alone leave weakly observable.

Where the board ends is not asked of the user: its four edges are unknowns too.
"""

import numpy as np

from extrinsic_calib.estimation.planar.terms import Comparison, ViewTerm
from extrinsic_calib.estimation.planar.views import Instants, Located
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.vectors import Array, cross, dot, outer, times, transposed, unit

EDGES: list[Key] = [("edge", side) for side in ("right", "bottom", "left", "top")]
_OUTWARDS = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
_EDGE_SIGMA = 0.1  # metres
_SWELL_SIGMA = 0.003  # radians by which wide beams make the board look larger
_LEAN_SIGMA = 0.2  # of the angle between beams, by which one side is seen better than the other
_EDGE_NOISE = (3e-3, 5e-4)  # metres: the initial sigma and the floor of the term's own noise
_GRAZING = 0.05  # the least cosine between a ray and the board's normal


class OutlineTerm(ViewTerm):
    """How far outside the nearest edge each edge point's ray meets the board's plane, in metres.

    Each sensor brings two biases: `swell` widens the board on all sides, and `lean` shifts it in azimuth.
    """

    def __init__(
        self, instants: Instants, stamp: Array, rays: Array, steps: Array, errors: RangeErrors
    ) -> None:
        super().__init__(instants, stamp, [_EDGE_NOISE])
        self._rays, self._steps = unit(rays), steps
        self._sideways = cross(np.array([0.0, 0.0, 1.0]), self._rays)
        across = np.eye(3) - outer(self._rays, self._rays)  # only a ray's direction is used
        self._errors, self._effects = errors, across @ errors.effects(self._rays)

    @property
    def priors(self) -> dict[Key, Prior]:
        lean = Prior(_LEAN_SIGMA * float(np.median(self._steps)))
        return {("swell", self.frame): Prior(_SWELL_SIGMA), ("lean", self.frame): lean}

    def hits(self, located: Located) -> tuple[Array, Array, Array]:
        """In the board's frame: where the rays meet it, the rays, and their lengths."""
        sensor, lean = located.sensor, located.state.scalars.get(("lean", self.frame), 0.0)
        errors = [located.state.scalars.get(key, 0.0) for key in self._errors.keys]
        rays = times(sensor.rotation, self._rays + lean * self._sideways - self._effects @ errors)
        lengths = -sensor.translation[:, 2] / np.maximum(rays[:, 2], _GRAZING)
        return sensor.translation + lengths[:, None] * rays, rays, lengths

    def _compare(self, located: Located) -> Comparison:
        scalars, (hits, rays, lengths) = located.state.scalars, self.hits(located)
        beyond = hits @ _OUTWARDS.T - [scalars[key] for key in EDGES]
        side, swell = beyond.argmax(1), scalars["swell", self.frame]
        by_length = (dot(_OUTWARDS[side], rays) - swell) / np.maximum(rays[:, 2], _GRAZING)
        by_point = _OUTWARDS[side] - by_length[:, None] * [0, 0, 1]
        by_pose = np.stack([-by_point, cross(by_point, hits)], 1) @ transposed(located.poses.rotation)
        by_scalars = {key: -1.0 * (side == index)[:, None] for index, key in enumerate(EDGES)}
        by_scalars["swell", self.frame] = -lengths[:, None]
        by_scalars["lean", self.frame] = (
            lengths * dot(by_point, times(located.sensor.rotation, self._sideways))
        )[:, None]
        by_errors = np.einsum("ni,nij,njk->nk", by_point, located.sensor.rotation, self._effects)
        by_scalars |= self._errors.by_errors(-(lengths[:, None] * by_errors)[:, None])
        return (beyond.max(1) - swell * lengths)[:, None], by_pose.reshape(-1, 1, 6), by_scalars

    def _own_shapes(self, located: Located) -> list[Array]:
        """Quantisation noise: the edge is uniformly distributed between two beams."""
        across = self._compare(located)[2]["lean", self.frame][..., None] * self._steps[:, None, None]
        return [across**2 / 12, np.ones((1, 1))]


def edge_priors(terms: list[OutlineTerm], state: State, half: Array) -> dict[Key, Prior]:
    """Priors on the four edges, as if the margin were even, and as wide as the median edge point says."""
    hits = np.concatenate([term.hits(term.instants.locate(state))[0] for term in terms])
    margin = max(float(np.median((np.abs(hits[:, :2]) - half).max(1))), 0.0)
    return {key: Prior(_EDGE_SIGMA, edge + margin) for key, edge in zip(EDGES, np.tile(half, 2), strict=True)}
