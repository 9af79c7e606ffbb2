"""The cue from lines: the LiDAR's edges fall on the image's line segments.

Most edges have no segment, and many have several near them. So each point is matched softly, against the
chance of meeting a segment there anyway, and counts only as far as the match stands out from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.problem import State, Term
from extrinsic_calib.estimation.threads import side_by_side
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, times, transposed, unit
from extrinsic_calib.methods.targetless import table
from extrinsic_calib.methods.targetless.passages import FOLDS, Passages
from extrinsic_calib.methods.targetless.scene_lines import LinePoints, lines_in_view
from extrinsic_calib.methods.targetless.terms import BIAS, FOCAL, OFFSET, POSE, SWELL, Matched

_MOST_FRAMES = 40
_NOISE = np.radians(0.08)  # of an edge, besides the gap between its beams
_RANGE_NOISE = 0.02  # metres; real edges are rounded, and the two sensors see them from apart
_SURROUNDINGS = np.radians(1.1)
_SKEW = np.radians(12)  # one sigma of the angle between a line and its segment
_VISIBLE = 0.4  # the share of edges that are expected to show in the image
_BARE = 0.5  # segments that are assumed in any surroundings
_BOLDEST = 0.45
_ASTRAY = np.radians(1.5)  # how wrong a pose is made, to see what chance would score
TYPICAL_RANGE = 12.0  # metres, at which slack becomes an angle


@dataclass(frozen=True, eq=False)
class Segments:
    """As rays. `normal` is that of the plane through the camera and the segment, on its brighter side."""

    middle: Array
    tangent: Array
    normal: Array
    half: Array

    @classmethod
    def of(cls, rows: Array) -> "Segments":
        first, second = rows[:, table.XYZ].astype(float), rows[:, table.ABC].astype(float)
        return cls(
            unit(first + second), unit(second - first), unit(cross(second, first)), norm(second - first) / 2
        )


@dataclass(frozen=True, eq=False)
class Seen:
    """The points from the camera. `across` is towards the gap; `slip` is a ray's change with focal error."""

    body: Array  # in the LiDAR's frame
    ray: Array
    range: Array
    across: Array
    gap: Array
    slip: Array


class Lines:
    def __init__(
        self,
        passages: Passages,
        segments: Sequence[Array],
        camera: Camera,
        state: State,
        margin: float,
        most: int,
    ) -> None:
        """`segments` are the rows of each chosen key frame. It takes about `most` points."""
        self._passages, self.camera = passages, camera
        self.segments = [Segments.of(rows) for rows in segments]
        frames = np.flatnonzero([len(rows) for rows in segments])
        frames = frames[:: len(frames) // _MOST_FRAMES + 1]
        rng, parts = np.random.default_rng(0), []
        in_view = partial(lines_in_view, passages.survey, state.poses[POSE], camera, margin)
        for found in side_by_side(in_view, passages.instants[frames] + state.scalars[OFFSET]):
            chance = np.minimum(found.share * most / len(frames) / max(found.share.sum(), 1), 1)
            parts.append(
                replace(found, share=np.minimum(found.share / chance, 1)).where(
                    rng.random(len(chance)) < chance
                )
            )
        self.frame, self.points = (
            np.repeat(frames, [len(each.role) for each in parts]).astype(int),
            LinePoints.joined(parts),
        )
        self._view = passages.view_of(self.frame, self.seen(state).body)
        self.settled = False  # whether `terms` is for the final fit
        self.scores: Array = np.zeros(FOLDS)  # the evidence in each fold, as a log likelihood against chance

    def seen(self, state: State) -> Seen:
        pose, points = state.poses[POSE], self.points
        rig = self._passages.survey.trajectory.at(self._passages.instants + state.scalars[OFFSET])[self.frame]
        back = transposed(rig.rotation)
        body = times(back, points.point - rig.translation)
        body = body - state.scalars[BIAS] * unit(body)
        local = (body - pose.translation) @ pose.rotation
        ray, (direction, gap) = (
            unit(local),
            (times(back, each) @ pose.rotation for each in (points.direction, points.gap)),
        )
        across = unit(cross(ray, direction))
        gap, slip = dot(across, gap), -self.camera.rays_by_focal(ray)
        ray = unit(ray + state.scalars[FOCAL] * slip)
        return Seen(body, ray, norm(local), across * np.sign(gap)[:, None], np.abs(gap), slip)

    def terms(self, state: State, slack: float) -> list[Term]:
        seen, count, share = self.seen(state), len(self.frame), self.points.share
        sigma = np.sqrt(
            seen.gap**2 / 12 + _NOISE**2 + (_RANGE_NOISE / seen.range) ** 2 + (slack / TYPICAL_RANGE) ** 2
        )
        wide = np.maximum(_SURROUNDINGS, 2.5 * sigma)
        outwards = [1.0 * (self.points.role == table.OUTLINE), -1.0 * (self.points.role == table.PAINT)]
        swell = sum(state.scalars[key] * each for key, each in zip(SWELL, outwards, strict=True))
        rays = seen.ray - np.asarray(swell)[:, None] * seen.across
        point, normal, half, fit = self._candidates(seen, rays, wide, sigma)
        misses = dot(normal, rays[point])

        def total(values: Array) -> Array:
            return np.bincount(point, values, count)

        close = fit * np.exp(-0.5 * (misses / sigma[point]) ** 2)
        chance = (total(fit * np.exp(-0.5 * (misses / wide[point]) ** 2)) + _BARE) * sigma / wide
        likelihood = 1 - _VISIBLE + _VISIBLE * total(close) / chance
        belief = close * (_VISIBLE / chance / likelihood)[point]
        weight, pull = total(belief), total(belief * misses)
        # What a point would lose by moving is less than its weight, by how easily its match changes.
        firmness = weight - (total(belief * misses**2) - pull**2) / sigma**2
        gains = share * np.log(likelihood / (1 - _VISIBLE))
        self.scores = np.bincount(self._view - len(self._passages.chosen), gains, FOLDS)

        normal, half = unit(np.stack([total(belief * each) for each in normal.T], 1)), total(belief * half)
        twist = self._passages.survey.trajectory.twist(self._passages.instants + state.scalars[OFFSET])[
            self.frame
        ]
        pose, terms = state.poses[POSE], []
        for role in table.EDGES:
            own = self.points.role == role
            worth = share[own] / sigma[own] ** 2
            firm = float(np.clip(worth @ firmness[own] / (worth @ weight[own] + 1e-9), 0.05, 1))
            rows = np.flatnonzero(own & (weight > 0.02))
            body, arm = seen.body[rows], seen.body[rows] - pose.translation
            slope = normal[rows] @ pose.rotation.T / seen.range[rows, None]
            askew = (
                (-1) ** rows * weight[rows] / (2 * half[rows] * self.camera.focal)
            )  # a pixel over its length
            tilt = cross(slope, unit(arm)) * askew[:, None]
            slopes = {
                POSE: np.hstack([-slope, cross(slope, arm)]),
                OFFSET: -dot(slope, twist[rows, 0] + cross(twist[rows, 1], body)),
                FOCAL: dot(normal[rows], seen.slip[rows]),
                BIAS: -dot(slope, unit(body)),
                **{
                    key: -dot(normal[rows], seen.across[rows]) * each[rows]
                    for key, each in zip(SWELL, outwards, strict=True)
                },
            }
            # The optimum does not depend on the scale. The true one gives the curvature, but too bold a step.
            scale, sigmas = (
                firm if self.settled else max(firm, _BOLDEST),
                sigma[rows] / np.sqrt(weight[rows] * share[rows]),
            )
            slopes = {key: scale * each for key, each in slopes.items()}
            jitter = scale * np.hstack([-tilt, cross(tilt, arm)])
            misses = pull[rows] / weight[rows]
            terms.append(
                Matched(state, self._view[rows], misses, sigmas * np.sqrt(scale / firm), slopes, None, jitter)
            )
        return [each for each in terms if len(each.view)]

    def by_chance(self, state: State) -> Array:
        """Each fold's score at wrong poses."""
        pose, scores = state.poses[POSE], []
        for turn in _ASTRAY * np.array([[1, 1, 0], [-1, 1, 0], [1, -1, 0], [-1, -1, 0]]) @ pose.rotation.T:
            self.terms(replace(state, poses={POSE: pose.moved(np.append(np.zeros(3), turn))}), 0.0)
            scores.append(self.scores)
        return np.asarray(np.mean(scores, 0))

    def _candidates(
        self, seen: Seen, rays: Array, wide: Array, sigma: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Pairs of a point and a segment: the point, the normal, the half length, and how they fit."""
        pairs = []
        bounds = np.searchsorted(self.frame, np.arange(len(self.segments) + 1))
        for start, end, segments in zip(bounds[:-1], bounds[1:], self.segments, strict=True):
            reach = np.cos(segments.half + 2.2 * np.max(wide[start:end], initial=0))
            near = np.flatnonzero(
                rays[start:end].astype("f4") @ segments.middle.T.astype("f4") > reach.astype("f4")
            )
            point, segment = np.divmod(near + start * len(reach), max(len(reach), 1))
            facing = dot(segments.normal[segment], seen.across[point])
            alike = np.where(self.points.role[point] == table.PAINT, facing, np.abs(facing)) > np.cos(
                2.5 * _SKEW
            )
            point, segment, facing = point[alike], segment[alike], facing[alike]
            beyond = np.maximum(
                np.abs(dot(segments.tangent[segment], rays[point])) - segments.half[segment], 0
            )
            fit = np.exp(-(1 - np.abs(facing)) / _SKEW**2 - 0.5 * (beyond / (2 * sigma[point])) ** 2)
            pairs.append(
                (point, segments.normal[segment] * np.sign(facing)[:, None], segments.half[segment], fit)
            )
        point, normal, half, fit = (np.concatenate(each) for each in zip(*pairs, strict=True))
        return point, normal, half, fit
