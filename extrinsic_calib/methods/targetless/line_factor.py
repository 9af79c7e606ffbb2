"""The factor from lines: the LiDAR's edge points fall on the image's line segments.

Liao et al. (section II-B.3) match by fixed gates. But most edge points have no line segment, and many have
several near them. So this uses probabilistic data association: each pairing is weighted by its likelihood
against the local density of clutter, and a point counts only as far as its match stands out from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import State, Term
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, unit
from extrinsic_calib.methods.targetless.edge_projection import EdgeProjector, ProjectedEdges
from extrinsic_calib.methods.targetless.keyframes import FOLDS, Keyframes
from extrinsic_calib.methods.targetless.scene_lines import on_straight_lines, sampled_edges
from extrinsic_calib.methods.targetless.terms import (
    POSE,
    MatchedTerm,
    ResidualSites,
)
from extrinsic_calib.model import targetless_table as table

_MOST_KEYFRAMES = 40
_NOISE = np.radians(0.08)  # of an edge, besides the gap between its beams
_RANGE_NOISE = 0.02  # metres; real edges are rounded, and the two sensors see them from apart
_NEIGHBOURHOOD = np.radians(1.1)  # one sigma of the neighbourhood in which clutter is measured
_SKEW = np.radians(12)  # one sigma of the angle between an edge and its line segment
_VISIBLE = 0.4  # the share of edges that are expected to show in the image
_LEAST_CLUTTER = 0.5  # line segments of clutter that are assumed even in a bare neighbourhood
_LEAST_STEP_CURVATURE = 0.45  # the least curvature that a step assumes, against that of fixed matches
_WRONG_TURN = np.radians(1.5)  # how wrong a pose is made, to see what chance would score
TYPICAL_RANGE = 12.0  # metres, at which slack becomes an angle
_GATE = 2.5  # sigmas; the least width of the neighbourhood, and the gate on direction
_REACH = 2.2  # widths of the neighbourhood, beyond a line segment's ends, in which it is paired
_LEAST_WEIGHT = 0.02  # a point that is less likely to have a match gives no residual
_LEAST_CURVATURE = 0.05  # against that of fixed matches
_CLEAR = 4.0  # standard errors, over the folds, by which lines must fit better than at wrong poses
_FEWEST_FOLDS = 3  # for the lines alone to confirm a pose


def fit_clearly(gains: Array) -> bool:
    """Whether a factor's `gains` are beyond chance, by a t-test over the folds."""
    return len(gains) >= _FEWEST_FOLDS and bool(
        gains.mean() > _CLEAR * gains.std(ddof=1) / np.sqrt(len(gains))
    )


@dataclass(frozen=True, eq=False)
class LineSegments:
    """An image's line segments, as rays.

    `normal` is that of the plane through the camera and the line segment, and points to the brighter side.
    """

    middle: Array
    tangent: Array
    normal: Array
    half_length: Array

    @classmethod
    def of(cls, rows: Array) -> "LineSegments":
        first, second = rows[:, table.XYZ].astype(float), rows[:, table.ABC].astype(float)
        return cls(
            unit(first + second), unit(second - first), unit(cross(second, first)), norm(second - first) / 2
        )


@dataclass(frozen=True, eq=False)
class _Matches:
    """Each edge point's soft match. The last three fields are sums over its line segments, by probability."""

    sigma: Array
    weight: Array  # the probability that it has a line segment at all
    curvature: Array  # the weight less the residuals' variance in sigmas, which is the cost's true curvature
    normal: Array
    weighted_residual: Array
    half_length: Array


class LineFactor:
    """Point-to-line residuals, as angles, with one term for each role of edge."""

    def __init__(
        self,
        keyframes: Keyframes,
        line_segments: Sequence[Array],
        errors: CameraErrors,
        state: State,
        margin: float,
        most: int,
    ) -> None:
        """`line_segments` are the rows of each chosen keyframe. It samples about `most` edge points."""
        self._keyframes, self.camera = keyframes, errors.camera
        self.line_segments = [LineSegments.of(rows) for rows in line_segments]
        with_lines = np.flatnonzero([len(rows) for rows in line_segments])
        with_lines = with_lines[:: len(with_lines) // _MOST_KEYFRAMES + 1]
        self.keyframe, self.points = sampled_edges(
            keyframes, with_lines, on_straight_lines, state, errors.lens(state), margin, most
        )
        self._projector = EdgeProjector(keyframes, self.keyframe, self.points, errors)
        self._view = keyframes.view_of(self.keyframe, self.project(state).in_lidar)
        self.is_final = False  # whether `terms` is for the final fit
        self.scores: Array = np.zeros(FOLDS)  # of each fold: the log likelihood ratio against no match

    def project(self, state: State) -> ProjectedEdges:
        return self._projector.project(state)

    def terms(self, state: State, slack: float, by_errors: bool) -> list[Term]:
        edges = self.project(state)
        matches = self._match(state, edges, slack)
        terms = (
            self._term(state, edges, matches, self.points.role == role, by_errors) for role in table.EDGES
        )
        return [each for each in terms if len(each.view)]

    def _match(self, state: State, edges: ProjectedEdges, slack: float) -> _Matches:
        """Weighs every pairing of an edge point and a line segment. Also sets `scores`."""
        sigma = np.sqrt(
            edges.gap**2 / 12 + _NOISE**2 + (_RANGE_NOISE / edges.range) ** 2 + (slack / TYPICAL_RANGE) ** 2
        )
        wide = np.maximum(_NEIGHBOURHOOD, _GATE * sigma)
        rays = edges.ray
        point, normal, half_length, fit = self._correspondences(edges, rays, wide, sigma)
        residuals = dot(normal, rays[point])

        def total(values: Array) -> Array:
            return np.bincount(point, values, len(rays))

        close = fit * np.exp(-0.5 * (residuals / sigma[point]) ** 2)
        chance = (total(fit * np.exp(-0.5 * (residuals / wide[point]) ** 2)) + _LEAST_CLUTTER) * sigma / wide
        likelihood = 1 - _VISIBLE + _VISIBLE * total(close) / chance
        gains = self.points.share * np.log(likelihood / (1 - _VISIBLE))
        self.scores = np.bincount(self._view - len(self._keyframes.chosen), gains, FOLDS)
        probability = close * (_VISIBLE / chance / likelihood)[point]
        weight, weighted_residual = total(probability), total(probability * residuals)
        curvature = weight - (total(probability * residuals**2) - weighted_residual**2) / sigma**2
        normal = unit(np.stack([total(probability * each) for each in normal.T], 1))
        return _Matches(sigma, weight, curvature, normal, weighted_residual, total(probability * half_length))

    def _term(
        self, state: State, edges: ProjectedEdges, matches: _Matches, own: Array, by_errors: bool
    ) -> MatchedTerm:
        """The term of the points that the mask `own` selects."""
        pose, share = state.poses[POSE], self.points.share
        worth = share[own] / matches.sigma[own] ** 2
        true_scale = float(
            np.clip(
                worth @ matches.curvature[own] / (worth @ matches.weight[own] + 1e-9), _LEAST_CURVATURE, 1
            )
        )
        # Soft matches shift as the pose moves, so the cost is flatter than with fixed ones. Scaling the
        # Jacobian for that does not move the optimum. The true scale gives the covariance, but would
        # overshoot as a step, so it is bounded until the final fit.
        scale = true_scale if self.is_final else max(true_scale, _LEAST_STEP_CURVATURE)
        rows = np.flatnonzero(own & (matches.weight > _LEAST_WEIGHT))
        weight, normal, in_lidar = matches.weight[rows], scale * matches.normal[rows], edges.in_lidar[rows]
        by_point, arm = normal @ pose.rotation.T / edges.range[rows, None], in_lidar - pose.translation
        # A line segment's direction is off by about a pixel over its length.
        askew = (-1) ** rows * weight / (2 * matches.half_length[rows] * self.camera.focal)
        tilt = cross(by_point, unit(arm)) * askew[:, None]
        sigmas = matches.sigma[rows] * np.sqrt(scale / true_scale / weight / share[rows])
        jacobians, jitter = self._projector.jacobians(state, edges, rows, by_point, tilt, by_errors)
        sites = ResidualSites(self.keyframe[rows], arm @ pose.rotation, edges.range[rows])
        return MatchedTerm(
            state,
            self._view[rows],
            matches.weighted_residual[rows] / weight,
            sigmas,
            jacobians,
            None,
            jitter,
            sites,
        )

    def gains(self, state: State) -> Array:
        """How much better than by chance the lines fit, in each fold that has any."""
        chance = self.chance_scores(state)
        self._match(state, self.project(state), 0.0)
        return np.asarray((self.scores - chance)[self.scores > 0])

    def chance_scores(self, state: State) -> Array:
        """Each fold's mean score at four wrong poses, which is what clutter alone gives."""
        pose, scores = state.poses[POSE], []
        for turn in (
            _WRONG_TURN * np.array([[1, 1, 0], [-1, 1, 0], [1, -1, 0], [-1, -1, 0]]) @ pose.rotation.T
        ):
            wrong = replace(state, poses={POSE: pose.moved(np.append(np.zeros(3), turn))})
            self._match(wrong, self.project(wrong), 0.0)
            scores.append(self.scores)
        return np.asarray(np.mean(scores, 0))

    def _correspondences(
        self, edges: ProjectedEdges, rays: Array, wide: Array, sigma: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The possible pairings: the point, the line segment's normal and half length, and a weight.

        The weight falls as their directions differ, and as the point lies beyond the line segment's ends.
        """
        pairs = []
        bounds = np.searchsorted(self.keyframe, np.arange(len(self.line_segments) + 1))
        for start, end, line_segments in zip(bounds[:-1], bounds[1:], self.line_segments, strict=True):
            reach = np.cos(line_segments.half_length + _REACH * np.max(wide[start:end], initial=0))
            near = np.flatnonzero(
                rays[start:end].astype("f4") @ line_segments.middle.T.astype("f4") > reach.astype("f4")
            )
            point, line_segment = np.divmod(near + start * len(reach), max(len(reach), 1))
            facing = dot(line_segments.normal[line_segment], edges.across[point])
            alike = np.where(self.points.role[point] == table.PAINT, facing, np.abs(facing)) > np.cos(
                _GATE * _SKEW
            )
            point, line_segment, facing = point[alike], line_segment[alike], facing[alike]
            beyond = np.maximum(
                np.abs(dot(line_segments.tangent[line_segment], rays[point]))
                - line_segments.half_length[line_segment],
                0,
            )
            fit = np.exp(-(1 - np.abs(facing)) / _SKEW**2 - 0.5 * (beyond / (2 * sigma[point])) ** 2)
            pairs.append(
                (
                    point,
                    line_segments.normal[line_segment] * np.sign(facing)[:, None],
                    line_segments.half_length[line_segment],
                    fit,
                )
            )
        point, normal, half_length, fit = (np.concatenate(each) for each in zip(*pairs, strict=True))
        return point, normal, half_length, fit
