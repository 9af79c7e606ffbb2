"""What the outline and the printed pattern share: rays that meet the board on lines along its axes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from extrinsic_calib.estimation.planar.terms import Comparison, ViewTerm
from extrinsic_calib.estimation.planar.views import Instants, Located, Views
from extrinsic_calib.estimation.problem import Key, Prior, State
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.vectors import Array, cross, dot, outer, times, transposed, unit

_SWELL_SIGMA = 0.003  # radians by which wide beams move an edge
_LEAN_SIGMA = 0.2  # of the angle between beams, by which one side is seen better than the other
GRAZING = 0.05  # the least cosine between a ray and the board's normal
_NEAREST = 0.01  # metres


@dataclass(frozen=True, eq=False)
class Crossings:
    """One sensor's rays to where its scan lines cross an edge, and the angle between beams at each."""

    errors: RangeErrors
    views: Views
    view: Array
    time: Array
    stamp: Array
    points: Array
    steps: Array

    def __getitem__(self, index: Array) -> "Crossings":
        return replace(self, **{each.name: getattr(self, each.name)[index] for each in fields(self)[2:]})

    @property
    def instants(self) -> Instants:
        return Instants(self.errors.frame, self.views, self.view, self.time)


class CrossingTerm(ViewTerm):
    """The angle by which each ray passes beyond its line on the board.

    In metres on the board, the residuals would shrink with the scene, and the fit would shrink it. Each
    sensor brings two biases: `swell` moves every line outwards, and `lean` shifts them all in azimuth.
    """

    is_auxiliary = True

    def __init__(self, crossings: Crossings, name: str, noise: Sequence[tuple[float, float]]) -> None:
        super().__init__(crossings.instants, crossings.stamp, noise)
        self._rays, self._steps, self._errors = unit(crossings.points), crossings.steps, crossings.errors
        self._sideways = cross(np.array([0.0, 0.0, 1.0]), self._rays)
        # Only a ray's direction is used.
        self._effects = (np.eye(3) - outer(self._rays, self._rays)) @ self._errors.effects(self._rays)
        self._swell, self._lean = (f"{name}_swell", self.frame), (f"{name}_lean", self.frame)

    @property
    def priors(self) -> dict[Key, Prior]:
        return {
            self._swell: Prior(_SWELL_SIGMA),
            self._lean: Prior(_LEAN_SIGMA * float(np.median(self._steps))),
        }

    def hits(self, located: Located) -> tuple[Array, Array, Array]:
        """In the board's frame: where the rays meet it, the rays, and their lengths."""
        sensor, scalars = located.sensor, located.state.scalars
        errors = [scalars.get(key, 0.0) for key in self._errors.keys]
        own = self._rays + scalars.get(self._lean, 0.0) * self._sideways - self._effects @ errors
        rays = times(sensor.rotation, own)
        lengths = np.maximum(-sensor.translation[:, 2] / np.maximum(rays[:, 2], GRAZING), _NEAREST)
        return sensor.translation + lengths[:, None] * rays, rays, lengths

    @abstractmethod
    def _lines(self, hits: Array, state: State) -> tuple[Array, Array, Mapping[Key, Array]]:
        """Each ray's line: its outward normal [n, 3], its offset along that, and the offset's Jacobians."""

    def _compare(self, located: Located) -> Comparison:
        hits, rays, lengths = self.hits(located)
        outwards, offsets, by_lines = self._lines(hits, located.state)
        angles = (dot(hits, outwards) - offsets) / lengths
        # Moving the ray along the board's normal also slides the hit along it, and changes its length.
        by_length = (dot(outwards, rays) - angles) / np.maximum(rays[:, 2], GRAZING)
        by_point = (outwards - by_length[:, None] * [0, 0, 1]) / lengths[:, None]
        by_pose = np.stack([-by_point, cross(by_point, hits)], 1) @ transposed(located.poses.rotation)
        by_ray = lengths[:, None] * times(transposed(located.sensor.rotation), by_point)
        by_scalars = {key: -each / lengths for key, each in by_lines.items()}
        by_scalars |= self._errors.by_errors(-times(transposed(self._effects), by_ray))
        by_scalars |= {self._swell: -np.ones_like(angles), self._lean: dot(by_ray, self._sideways)}
        residuals = angles - located.state.scalars[self._swell]
        return (
            residuals[:, None],
            by_pose.reshape(-1, 1, 6),
            {k: each[:, None] for k, each in by_scalars.items()},
        )

    def _quantisation(self, located: Located) -> Array:
        """The noise of an edge that is uniformly distributed between two beams."""
        across = self._compare(located)[2][self._lean][..., None] * self._steps[:, None, None]
        return np.asarray(across**2 / 12)
