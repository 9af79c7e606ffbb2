"""A pose graph: the poses that best fit measured links between frames, and how well its loops close."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.propagation import carried
from extrinsic_calib.geometry.rotations import left_jacobian
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Host

SCALE = np.repeat([0.02, np.radians(0.3)], 3)  # puts metres and radians on one footing
_ITERATIONS, _CONVERGED = 20, 1e-7
_REDUNDANT = 1e-8  # the share of a residual's variance from which other links say anything about it
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Edge:
    """A measurement of T_parent_child, from the `source` with that number.

    `covariance` is that of its own error. `causes` [6, k] map errors of unit variance, which it shares with
    edges of any source, to its own; they are carried into the result but not estimated. `slack` is more
    covariance, which only lowers its weight.
    """

    parent: str
    child: str
    pose: Pose
    covariance: Array
    source: int = 0
    causes: Mapping[Hashable, Array] = field(default_factory=dict)
    slack: Array | float = 0.0

    @property
    def weighed_by(self) -> Array:
        return np.asarray(self.covariance + self.slack + _ROUNDING**2 * np.eye(6))

    @property
    def size(self) -> float:
        return float(np.trace(self.weighed_by / np.outer(SCALE, SCALE)))


@dataclass(frozen=True, eq=False)
class Closure:
    """How far an edge is from what all the others say, with the covariance of that."""

    change: Array
    covariance: Array
    chi_squared: float


class Components:
    """Which frames some edges join; a union-find."""

    def __init__(self, edges: Iterable[Edge] = ()) -> None:
        self._parents: dict[str, str] = {}
        for edge in edges:
            self.join(edge.parent, edge.child)

    def root(self, frame: str) -> str:
        while frame in self._parents:
            frame = self._parents[frame]
        return frame

    def join(self, a: str, b: str) -> bool:
        """False if they were joined already."""
        a, b = self.root(a), self.root(b)
        if a != b:
            self._parents[a] = b
        return a != b


class PoseGraph:
    """Solves for the frames that the edges join to `reference`, and leaves out the other edges."""

    def __init__(self, edges: Iterable[Edge], reference: str) -> None:
        edges = sorted(edges, key=lambda each: each.size)
        self.poses, self.tree = _along_a_tree(edges, reference)
        self.edges = [each for each in edges if each.child in self.poses]
        self._columns = {frame: slice(6 * i, 6 * i + 6) for i, frame in enumerate(list(self.poses)[1:])}
        self._roots = [_square_root(each.weighed_by) for each in self.edges]
        self._whiteners = [np.linalg.inv(each) for each in self._roots]
        for _ in range(_ITERATIONS):
            self._jacobian, residuals = self._linearized()
            self._inverse = np.linalg.pinv(self._jacobian, 1e-14) if self.edges else np.zeros((0, 0))
            step = -self._inverse @ residuals
            self._residuals = residuals + self._jacobian @ step
            for frame, columns in self._columns.items():
                self.poses[frame] = self.poses[frame].moved(step[columns])
            if np.abs(step).max(initial=0.0) < _CONVERGED:
                break

    def closures(self) -> dict[Edge, Closure]:
        """The leave-one-out residual of each edge that is part of a loop."""
        found = {}
        for index, edge in enumerate(self.edges):
            rows, root = slice(6 * index, 6 * index + 6), self._roots[index]
            shares, axes = np.linalg.eigh(np.eye(6) - self._jacobian[rows] @ self._inverse[:, rows])
            if shares[-1] > _REDUNDANT:
                inverse, residual = axes / shares.clip(_REDUNDANT) @ axes.T, self._residuals[rows]
                chi_squared = float(residual @ inverse @ residual)
                found[edge] = Closure(root @ inverse @ residual, root @ inverse @ root.T, chi_squared)
        return found

    def _gains(self, slopes: Mapping[str, Array]) -> dict[Edge, Array]:
        """How each edge's error moves a function of the poses, whose Jacobians [6, 6] are `slopes`."""
        whole = np.zeros((6, 6 * len(self.edges)))
        for frame in slopes.keys() & self._columns.keys():
            whole += slopes[frame] @ self._inverse[self._columns[frame]]
        return {x: whole[:, 6 * i : 6 * i + 6] @ self._whiteners[i] for i, x in enumerate(self.edges)}

    def relative_slopes(self, parent: str, child: str) -> dict[str, Array]:
        """Those of T_parent_child."""
        origin, turn = self.poses[parent], np.kron(np.eye(2), self.poses[parent].rotation.T)
        return {child: turn, parent: -turn @ carried(self.poses[child].translation - origin.translation)}

    def host_of(self, frame: str) -> Host | None:
        """The frame through which the tree reaches it, if that is not the reference."""
        edge = self.tree[list(self._columns).index(frame)]
        host = edge.parent if edge.child == frame else edge.child
        if host not in self._columns:
            return None
        return Host(host, self.uncertainty(self.relative_slopes(host, frame))[0])

    def uncertainty(self, slopes: Mapping[str, Array]) -> tuple[Array, dict[Hashable, Array]]:
        """That function's covariance, and the part of it that each of the edges' causes makes, as [6, k].

        The edges of one source may err together, as when its reference is what is uncertain. How much is not
        known, so the covariance covers both no correlation and full correlation.
        """
        apart: dict[int, Array] = {}
        together: dict[tuple[int, str], Array] = {}
        causes: dict[Hashable, Array] = {}
        for edge, gain in self._gains(slopes).items():
            spread, star = gain @ _square_root(edge.covariance), (edge.source, edge.parent)
            apart[edge.source] = apart.get(edge.source, 0.0) + spread @ spread.T
            together[star] = together.get(star, 0.0) + spread
            for name, effect in edge.causes.items():
                causes[name] = causes.get(name, 0.0) + gain @ effect
        covariance = np.zeros((6, 6))
        for source, independent in apart.items():
            shared = np.hstack([each for star, each in together.items() if star[0] == source])
            covariance += independent + _positive_part(shared @ shared.T - independent)
        return covariance + sum(each @ each.T for each in causes.values()), causes

    def _linearized(self) -> tuple[Array, Array]:
        """Whitened."""
        jacobian, residuals = np.zeros((len(self.edges), 6, 6 * len(self._columns))), []
        for rows, edge, whitener in zip(jacobian, self.edges, self._whiteners, strict=True):
            residual = edge.pose.change_to(self.poses[edge.parent].inverse() @ self.poses[edge.child])
            for frame, slope in self.relative_slopes(edge.parent, edge.child).items():
                if frame in self._columns:
                    by_turn = np.linalg.solve(left_jacobian(residual[3:]), slope[3:])
                    rows[:, self._columns[frame]] = whitener @ np.vstack([slope[:3], by_turn])
            residuals.append(whitener @ residual)
        return jacobian.reshape(6 * len(self.edges), 6 * len(self._columns)), np.ravel(residuals)


def _along_a_tree(edges: Sequence[Edge], reference: str) -> tuple[dict[str, Pose], list[Edge]]:
    """Prim's spanning tree, which takes the first edge that reaches a new frame."""
    poses, tree = {reference: Pose()}, []
    while edge := next((each for each in edges if (each.parent in poses) != (each.child in poses)), None):
        if edge.parent in poses:
            poses[edge.child] = poses[edge.parent] @ edge.pose
        else:
            poses[edge.parent] = poses[edge.child] @ edge.pose.inverse()
        tree.append(edge)
    return poses, tree


def less_a_part(covariance: Array, part: Array, most: float) -> Array:
    """Takes away no more than the share `most` of the variance in any direction."""
    root = _square_root(covariance + _ROUNDING**2 * np.eye(6))
    shares, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, part).T))
    return np.asarray(root @ (axes * (1 - shares.clip(0, most))) @ axes.T @ root.T)


def _square_root(covariance: Array) -> Array:
    """R, for which R R' is the covariance; symmetric in the units of SCALE, so that alike ones are alike."""
    variances, axes = np.linalg.eigh(covariance / np.outer(SCALE, SCALE))
    return np.asarray(SCALE[:, None] * (axes * np.sqrt(variances.clip(1e-15 * abs(variances[-1]))) @ axes.T))


def _positive_part(matrix: Array) -> Array:
    values, axes = np.linalg.eigh(matrix / np.outer(SCALE, SCALE))
    return np.asarray(axes * values.clip(0) @ axes.T * np.outer(SCALE, SCALE))
