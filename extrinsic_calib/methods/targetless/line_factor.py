"""The factor from lines: the LiDAR's edges fall on the image's line segments.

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
from extrinsic_calib.methods.targetless.keyframes import FOLDS, Keyframes
from extrinsic_calib.methods.targetless.scene_lines import LinePoints, lines_in_view
from extrinsic_calib.methods.targetless.terms import BIAS, FOCAL, OFFSET, POSE, SWELL, Matched, ResidualSites
from extrinsic_calib.model import targetless_table as table

_MOST_FRAMES = 40
_NOISE = np.radians(0.08)  # of an edge, besides the gap between its beams
_RANGE_NOISE = 0.02  # metres; real edges are rounded, and the two sensors see them from apart
_SURROUNDINGS = np.radians(1.1)
_SKEW = np.radians(12)  # one sigma of the angle between a line and its segment
_VISIBLE = 0.4  # the share of edges that are expected to show in the image
_BARE = 0.5  # segments that are assumed in any surroundings
_BOLDEST = 0.45  # the least curvature that a step assumes, against that of fixed matches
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


@dataclass(frozen=True, eq=False)
class _Matches:
    """For each point. `pull` sums its misses, and `half` its segments' half lengths, by belief."""

    sigma: Array
    weight: Array  # the belief that it has a segment at all
    firmness: Array  # what it would lose by moving: less than its weight, by how easily its match changes
    normal: Array
    pull: Array
    half: Array


class LineFactor:
    def __init__(
        self,
        keyframes: Keyframes,
        segments: Sequence[Array],
        camera: Camera,
        state: State,
        margin: float,
        most: int,
    ) -> None:
        """`segments` are the rows of each chosen key frame. It takes about `most` points."""
        self._keyframes, self.camera = keyframes, camera
        self.segments = [Segments.of(rows) for rows in segments]
        frames = np.flatnonzero([len(rows) for rows in segments])
        frames = frames[:: len(frames) // _MOST_FRAMES + 1]
        rng, parts = np.random.default_rng(0), []
        in_view = partial(lines_in_view, keyframes.local_map, state.poses[POSE], camera, margin)
        for found in side_by_side(in_view, keyframes.instants[frames] + state.scalars[OFFSET]):
            chance = np.minimum(found.share * most / len(frames) / max(found.share.sum(), 1), 1)
            parts.append(
                replace(found, share=np.minimum(found.share / chance, 1)).where(
                    rng.random(len(chance)) < chance
                )
            )
        self.frame = np.repeat(frames, [len(each.role) for each in parts]).astype(int)
        self.points = LinePoints.joined(parts)
        signs = 1.0 * (self.points.role == table.OUTLINE), -1.0 * (self.points.role == table.PAINT)
        self._outwards = dict(zip(SWELL, signs, strict=True))  # which way along the gap each swells
        self._view = keyframes.view_of(self.frame, self.seen(state).body)
        self.settled = False  # whether `terms` is for the final fit
        self.scores: Array = np.zeros(FOLDS)  # the evidence in each fold, as a log likelihood against chance

    def seen(self, state: State) -> Seen:
        pose, points = state.poses[POSE], self.points
        rig = self._keyframes.local_map.trajectory.at(self._keyframes.instants + state.scalars[OFFSET])[
            self.frame
        ]
        back = transposed(rig.rotation)
        body = times(back, points.point - rig.translation)
        body = body - state.scalars[BIAS] * unit(body)
        local = (body - pose.translation) @ pose.rotation
        ray = unit(local)
        direction, gap = (times(back, each) @ pose.rotation for each in (points.direction, points.gap))
        across = unit(cross(ray, direction))
        gap, slip = dot(across, gap), -self.camera.rays_by_focal(ray)
        ray = unit(ray + state.scalars[FOCAL] * slip)
        return Seen(body, ray, norm(local), across * np.sign(gap)[:, None], np.abs(gap), slip)

    def terms(self, state: State, slack: float) -> list[Term]:
        seen = self.seen(state)
        matches = self._match(state, seen, slack)
        terms = (self._term(state, seen, matches, self.points.role == role) for role in table.EDGES)
        return [each for each in terms if len(each.view)]

    def _match(self, state: State, seen: Seen, slack: float) -> _Matches:
        """Also sets `scores`."""
        sigma = np.sqrt(
            seen.gap**2 / 12 + _NOISE**2 + (_RANGE_NOISE / seen.range) ** 2 + (slack / TYPICAL_RANGE) ** 2
        )
        wide = np.maximum(_SURROUNDINGS, 2.5 * sigma)
        swell = np.sum([state.scalars[key] * each for key, each in self._outwards.items()], 0)
        rays = seen.ray - swell[:, None] * seen.across
        point, normal, half, fit = self._candidates(seen, rays, wide, sigma)
        residuals = dot(normal, rays[point])

        def total(values: Array) -> Array:
            return np.bincount(point, values, len(rays))

        close = fit * np.exp(-0.5 * (residuals / sigma[point]) ** 2)
        chance = (total(fit * np.exp(-0.5 * (residuals / wide[point]) ** 2)) + _BARE) * sigma / wide
        likelihood = 1 - _VISIBLE + _VISIBLE * total(close) / chance
        gains = self.points.share * np.log(likelihood / (1 - _VISIBLE))
        self.scores = np.bincount(self._view - len(self._keyframes.chosen), gains, FOLDS)
        belief = close * (_VISIBLE / chance / likelihood)[point]
        weight, pull = total(belief), total(belief * residuals)
        firmness = weight - (total(belief * residuals**2) - pull**2) / sigma**2
        normal = unit(np.stack([total(belief * each) for each in normal.T], 1))
        return _Matches(sigma, weight, firmness, normal, pull, total(belief * half))

    def _term(self, state: State, seen: Seen, matches: _Matches, own: Array) -> Matched:
        pose, share = state.poses[POSE], self.points.share
        worth = share[own] / matches.sigma[own] ** 2
        firm = float(np.clip(worth @ matches.firmness[own] / (worth @ matches.weight[own] + 1e-9), 0.05, 1))
        # The optimum does not depend on the scale. The true one gives the curvature, but too bold a step.
        scale = firm if self.settled else max(firm, _BOLDEST)
        rows = np.flatnonzero(own & (matches.weight > 0.02))
        weight, normal, body = matches.weight[rows], scale * matches.normal[rows], seen.body[rows]
        slope, arm = normal @ pose.rotation.T / seen.range[rows, None], body - pose.translation
        twists = self._keyframes.local_map.trajectory.twist(self._keyframes.instants + state.scalars[OFFSET])
        twist = twists[self.frame[rows]]
        slopes = {
            POSE: np.hstack([-slope, cross(slope, arm)]),
            OFFSET: -dot(slope, twist[:, 0] + cross(twist[:, 1], body)),
            FOCAL: dot(normal, seen.slip[rows]),
            BIAS: -dot(slope, unit(body)),
            **{key: -dot(normal, seen.across[rows]) * each[rows] for key, each in self._outwards.items()},
        }
        # A segment's direction is off by about a pixel over its length.
        askew = (-1) ** rows * weight / (2 * matches.half[rows] * self.camera.focal)
        tilt = cross(slope, unit(arm)) * askew[:, None]
        sigmas = matches.sigma[rows] * np.sqrt(scale / firm / weight / share[rows])
        jitter = np.hstack([-tilt, cross(tilt, arm)])
        spots = ResidualSites(self.frame[rows], arm @ pose.rotation, seen.range[rows])
        return Matched(
            state, self._view[rows], matches.pull[rows] / weight, sigmas, slopes, None, jitter, spots
        )

    def by_chance(self, state: State) -> Array:
        """Each fold's score at wrong poses."""
        pose, scores = state.poses[POSE], []
        for turn in _ASTRAY * np.array([[1, 1, 0], [-1, 1, 0], [1, -1, 0], [-1, -1, 0]]) @ pose.rotation.T:
            wrong = replace(state, poses={POSE: pose.moved(np.append(np.zeros(3), turn))})
            self._match(wrong, self.seen(wrong), 0.0)
            scores.append(self.scores)
        return np.asarray(np.mean(scores, 0))

    def _candidates(
        self, seen: Seen, rays: Array, wide: Array, sigma: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Correspondences of a point and a segment: the point, the normal, the half length, and how they fit."""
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
