"""How a method states its least-squares problem.

Unknowns are of two sorts. Shared ones (poses, clock offsets, biases) matter to every view. Each
view also has a few of its own, such as where the target was, which the solver eliminates.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array

Key = tuple[str, str]
"""Names a shared unknown: what it is, and the frame that it belongs to."""

# All that is known of a pose before any data. It keeps an undetermined axis's sigma finite.
_IGNORANCE = np.repeat([10.0, np.pi], 3)


@dataclass(frozen=True, eq=False)
class State:
    poses: Mapping[Key, Pose]
    scalars: Mapping[Key, float]
    views: Array  # [view, its own unknowns]


@dataclass(frozen=True)
class Prior:
    """Gaussian, unless it names a `family`: those of one family have heavy tails, and share their scale."""

    sigma: float
    mean: float = 0.0
    family: Key | None = None


@dataclass(frozen=True, eq=False)
class PosePrior:
    sigmas: Array
    mean: Pose


class Unknowns:
    """The shared unknowns that are free, and their columns. Any other in the state is held.

    `given` has the priors of those poses that have one.
    """

    def __init__(
        self, poses: Sequence[Key], scalars: Mapping[Key, Prior], given: Mapping[Key, PosePrior] | None = None
    ) -> None:
        self.poses, self.scalars, self.given = list(poses), dict(scalars), dict(given or {})
        self.size = 6 * len(poses) + len(scalars)
        self.columns = {key: np.arange(6) + 6 * index for index, key in enumerate(poses)}
        self.columns |= {key: np.array([i]) for i, key in enumerate(scalars, 6 * len(poses))}
        of_poses = [self.given[key].sigmas if key in self.given else _IGNORANCE for key in poses]
        sigmas = np.append(of_poses, [p.sigma for p in scalars.values()])
        self.prior_precision: Array = sigmas**-2.0

    def without(self, held: Iterable[Key]) -> "Unknowns":
        gone = set(held)
        return Unknowns(self.poses, {k: p for k, p in self.scalars.items() if k not in gone}, self.given)

    def widened(self, keys: Collection[Key], factor: float) -> "Unknowns":
        wider = {key: replace(self.scalars[key], sigma=factor * self.scalars[key].sigma) for key in keys}
        return Unknowns(self.poses, self.scalars | wider, self.given)

    def columns_of(self, keys: Iterable[Key]) -> Array:
        return np.concatenate([np.zeros(0, int), *(self.columns[key] for key in keys)])

    def prior_residuals(self, state: State) -> Array:
        offsets = [state.scalars[key] - prior.mean for key, prior in self.scalars.items()]
        changes = [
            self.given[key].mean.change_to(state.poses[key]) if key in self.given else np.zeros(6)
            for key in self.poses
        ]
        return np.append(changes, offsets)

    def moved(self, state: State, shared: Array, views: Array) -> State:
        poses = {key: state.poses[key].moved(shared[self.columns[key]]) for key in self.poses}
        scalars = {k: state.scalars[k] + float(shared[self.columns[k][0]]) for k in self.scalars}
        return State({**state.poses, **poses}, {**state.scalars, **scalars}, state.views + views)

    def change(self, start: State, end: State) -> Array:
        turns = [start.poses[key].change_to(end.poses[key]) for key in self.poses]
        return np.append(turns, [end.scalars[key] - start.scalars[key] for key in self.scalars])


@dataclass(frozen=True, eq=False)
class Linearization:
    """Residuals [n, d] in their natural units, and their derivatives."""

    residuals: Array
    by_view: Array  # [n, d, the view's own unknowns]
    by_shared: Mapping[Key, Array] = field(default_factory=dict)  # each [n, d, 6 or 1]


class Grouping:
    """Lays measurements out in batches of equal size, each of one view, padded with zeros.

    One matrix product for each batch is many times quicker than one for each measurement.
    """

    def __init__(self, view: Array) -> None:
        self.views, group, counts = np.unique(view, return_inverse=True, return_counts=True)
        self._width = max(-(-len(view) // max(len(self.views), 1)), 1)
        batches = -(-counts // self._width)
        self.starts, self.view_of_batch = np.cumsum(batches) - batches, np.repeat(self.views, batches)
        rank = np.argsort(np.argsort(group, kind="stable")) - (np.cumsum(counts) - counts)[group]
        self._slots = self.starts[group] * self._width + rank

    def batched(self, rows: Array) -> Array:
        """From [n, d, k] to [batch, row, k]."""
        padded = np.zeros((len(self.view_of_batch) * self._width, *rows.shape[1:]))
        padded[self._slots] = rows
        return padded.reshape(len(self.view_of_batch), self._width * rows.shape[1], rows.shape[2])

    def unbatched(self, batches: Array) -> Array:
        count, rows, columns = batches.shape
        return batches.reshape(count * self._width, rows // self._width, columns).take(self._slots, 0)


class Term(ABC):
    """n measurements of one sort, each belonging to one view.

    A measurement's covariance is a sum of known shapes times variances, which are estimated from
    the residuals but never taken below `floors`. `jitter` is a sample of the noise in its derivatives.
    """

    may_reject = True

    def __init__(self, view: Array, variances: Sequence[float], floors: Sequence[float]) -> None:
        self.view = view
        self.variances, self.floors = np.array(variances, float), np.array(floors, float)
        self.kept: Array = np.ones(len(view), bool)
        self.jitter: Mapping[Key, Array] = {}
        self._last: tuple[State, Linearization] | None = None

    @cached_property
    def grouping(self) -> "Grouping":
        return Grouping(self.view)

    def linearized(self, state: State) -> Linearization:
        """As `linearize`, but not twice for one state."""
        if self._last is None or self._last[0] is not state:
            self._last = state, self.linearize(state)
        return self._last[1]

    @abstractmethod
    def linearize(self, state: State) -> Linearization: ...

    @abstractmethod
    def noise_shapes(self, state: State) -> Array:
        """[variance, n, d, d]"""
