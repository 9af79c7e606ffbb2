"""How well the LiDAR's edge points fit the images, as a function of the camera's pose."""

import itertools

import cv2
import numpy as np

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, cross, norm, unit
from extrinsic_calib.methods.targetless.edge_projection import ProjectedEdges
from extrinsic_calib.methods.targetless.line_factor import LineFactor
from extrinsic_calib.methods.targetless.score_maps import ScoreMaps, layers_of
from extrinsic_calib.methods.targetless.terms import POSE

PEAK_WIDTH = np.radians(0.35)  # one sigma of the score's peak, at its widest
_STEP = np.radians(0.6)  # of the grid of rotations
_GRID_BLUR = 1.2  # cells, so that no peak slips between the grid's poses
_GRID_POINTS = 2500  # the most that are scored on the grid
_WIDEST_TURN, _SIDESTEP = np.radians(6.3), 0.2  # of the grid, in radians and metres
_BATCH = 100  # poses that are scored at once
_SUPPRESSED = 1.8  # steps; the radius of non-maximum suppression
_GATE = 16  # chi squared; poses farther out in the covariance are not tried
_WRONG_TURN = np.radians(2)  # from the best of those, beyond which a pose is wrong
_DISTINCT = 2.5  # peak widths by which two poses move the edges apart, if they pair them differently
_LEAST_SPREAD = 1e-3  # of the score; a blank image has none
_CHANCE_POSES = 400  # from which the score's spread is measured
_CLIMB_STEPS = 14
_SETTLED = 0.005  # of the prior's chi squared over two; a step that gains less ends a climb
_SLOPE_STEP = 0.5  # cells


class EdgeScore:
    """The sum of the edge points' scores in their maps."""

    def __init__(self, maps: ScoreMaps, pose: Pose, edges: ProjectedEdges, weights: Array) -> None:
        """`edges` were projected at `pose`, about which the grid is laid."""
        self._maps, self._pose, self._weights = maps, pose, weights
        local, step = edges.ray * edges.range[:, None], 1e-4
        self._points, self._cells = pose.apply(local), maps.cells(local)
        # The Jacobian of each point's cell by the pose. Projection is near enough linear over a few degrees.
        moves = [-np.broadcast_to(axis, local.shape) for axis in pose.rotation]
        moves += [cross(local, axis) for axis in pose.rotation]
        self._jacobians = np.array([(maps.cells(local + step * each) - self._cells) / step for each in moves])
        across = unit(maps.cells(edges.ray + step * edges.across) - maps.cells(edges.ray))
        sideways = (self._jacobians * across).sum(2) * maps.cell / PEAK_WIDTH
        self._sharpness = sideways * weights @ sideways.T / weights.sum()  # a peak's curvature by its height

    @classmethod
    def of_lines(cls, lines: LineFactor, state: State) -> "EdgeScore":
        edges = lines.project(state)
        layer = layers_of(lines.camera, edges, lines.points.role)
        maps = ScoreMaps.of_line_segments(lines.line_segments, lines.camera, lines.keyframe, layer)
        return cls(maps, state.poses[POSE], edges, lines.points.share)

    def at(self, pose: Pose) -> float:
        return float(self._maps.at(self._maps.cells(pose.inverse().apply(self._points))) @ self._weights)

    def by_chance(self, covariance: Array) -> tuple[float, float]:
        """The score's mean and its sigma at poses that are wrong, which is most of those on the grid."""
        changes = np.random.default_rng(0).permutation(_grid(self._pose, covariance))[:_CHANCE_POSES]
        scores = self._summed(self._maps.values, changes, np.arange(len(self._weights)))
        wrong = scores[norm(changes[:, 3:] - changes[scores.argmax(), 3:]) > _WRONG_TURN]
        return float(wrong.mean()), max(float(wrong.std()), _LEAST_SPREAD)

    def differ(self, one: Pose, other: Pose) -> bool:
        """Whether the edges fall on other things, and have not just slid along a weakly observable axis."""
        change = one.change_to(other)
        return bool(change @ self._sharpness @ change > _DISTINCT**2)

    def hypotheses(self, covariance: Array, count: int) -> list[Pose]:
        """The `count` best distinct poses on a grid over `covariance`, as wide as an initial pose's error."""
        rows = np.argsort(np.random.default_rng(0).random(len(self._weights)) / self._weights)[:_GRID_POINTS]
        blurred = np.array([cv2.GaussianBlur(each, (0, 0), _GRID_BLUR) for each in self._maps.values])
        blurred[:, [0, -1]] = blurred[:, :, [0, -1]] = 0
        changes = _grid(self._pose, covariance)
        scores, found = self._summed(blurred, changes, np.sort(rows)), list[Pose]()
        while len(found) < count and np.isfinite(scores.max()):
            best = changes[scores.argmax()]
            found.append(self._pose.moved(best))
            scores[norm(changes[:, 3:] - best[3:]) < _SUPPRESSED * _STEP] = -np.inf
        return found

    def climbed(self, pose: Pose, sigmas: Array, worth: float) -> tuple[Pose, float]:
        """The nearest peak of the log posterior, and its height, by Newton steps with backtracking.

        A unit of score is `worth` that much log likelihood. The prior has `sigmas` about the first pose.
        """

        def height(at: Pose) -> float:
            return worth * self.at(at) - float(np.sum((self._pose.change_to(at) / sigmas) ** 2)) / 2

        best, step, offsets = height(pose), None, _SLOPE_STEP * np.stack([np.eye(2), -np.eye(2)])[:, :, None]
        for _ in range(_CLIMB_STEPS):
            if step is None:
                around = self._maps.at(self._maps.cells(pose.inverse().apply(self._points)) + offsets)
                slopes = (around[0] - around[1]) * self._weights / (2 * _SLOPE_STEP)
                gradient = worth * np.einsum("knc,cn->k", self._jacobians, slopes)
                hessian = max(best, 1.0) * self._sharpness + np.diag(sigmas**-2)
                step = np.linalg.solve(hessian, gradient - self._pose.change_to(pose) / sigmas**2)
            gain = height(pose.moved(step)) - best
            if gain > 0:
                pose, best, step = pose.moved(step), best + gain, None
            else:
                step = step / 3
            if abs(gain) < _SETTLED:
                break
        return pose, best

    def _summed(self, values: Array, changes: Array, rows: Array) -> Array:
        """The score of some points after each of many changes of pose, from the nearest cells."""
        _, height, width = values.shape
        base, flat = (self._maps.layer[rows] * height * width).astype(np.int32), values.ravel()
        jacobians, cells, weights = (
            each.astype(np.float32)
            for each in (
                self._jacobians[:, rows].transpose(2, 0, 1),
                self._cells[rows].T + 0.5,
                self._weights[rows],
            )
        )
        scores = np.zeros(len(changes))
        for start in range(0, len(changes), _BATCH):
            some = changes[start : start + _BATCH].astype(np.float32)
            u, v = (
                (some @ jacobians[axis] + cells[axis]).clip(0, size - 1).astype(np.int32)
                for axis, size in enumerate((width, height))
            )
            scores[start : start + _BATCH] = flat.take(base + v * width + u) @ weights
        return scores


def _grid(pose: Pose, covariance: Array) -> Array:
    """Changes of pose [n, 6]: rotations, each with no shift or one along the image's x or y."""
    ticks = np.arange(-11, 12) * _STEP
    turns = np.array(list(itertools.product(ticks, repeat=3)))
    turns = turns[norm(turns) < _WIDEST_TURN]
    shifts = _SIDESTEP * np.vstack([np.zeros(3), pose.rotation.T[:2], -pose.rotation.T[:2]])
    changes = np.hstack([np.repeat(shifts, len(turns), 0), np.tile(turns, (len(shifts), 1))])
    blurred = covariance + np.diag(np.repeat([0.02, _STEP / 3], 3) ** 2)
    return np.asarray(changes[np.einsum("ni,ij,nj->n", changes, np.linalg.inv(blurred), changes) < _GATE])
