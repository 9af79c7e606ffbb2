"""The factor from tracked features: they move as the LiDAR's motion says, and they lie on its surfaces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.problem import Linearization, State, Term
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import (
    Array,
    cross,
    dot,
    norm,
    outer,
    robust_sigma,
    times,
    transposed,
    unit,
)
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.terms import (
    BIAS,
    DRIFT,
    FOCAL,
    OFFSET,
    POSE,
    STRETCH,
    Agreement,
    Matched,
    ResidualSites,
    robust_sigmas,
)

_LEAST_NOISE = 0.03  # pixels
_NEAREST, _FARTHEST = 0.3, 60.0  # metres
_THINNEST = 0.004  # metres
_GRAZING = 0.06  # the cosine of the flattest angle at which a ray may meet a surface


@dataclass(frozen=True, eq=False)
class Tracks:
    """The rays of the features that stood still, `age` seconds before a key frame and in it."""

    age: float
    earlier: Array
    later: Array

    def thinned(self, share: float) -> "Tracks":
        rows = np.unique((np.arange(0, len(self.later), 1 / min(share, 1))).astype(int))
        return Tracks(self.age, self.earlier[rows], self.later[rows])


class OdometryError(Term):
    """A view's own unknowns are the error of the LiDAR's motion up to it. Some is a drift with distance."""

    may_reject = False

    def __init__(self, view: Array, moves: Array) -> None:
        super().__init__(view, [0.004**2, 0.004**2, 4e-4**2], [0.001**2, 0.001**2, 1e-4**2])
        self._distances, self._heading = norm(moves), np.pad(unit(moves), ((0, 0), (0, 3)))
        drifts = [np.outer(self._distances, axis) for axis in np.eye(3)]
        self._slopes = {
            key: -np.pad(each, ((0, 0), (0, 3)))[..., None]
            for key, each in zip((*DRIFT, STRETCH), (*drifts, moves), strict=True)
        }

    def linearize(self, state: State) -> Linearization:
        residuals = state.views[self.view] + sum(
            state.scalars[key] * each[..., 0] for key, each in self._slopes.items()
        )
        return Linearization(residuals, np.broadcast_to(np.eye(6), (len(self.view), 6, 6)), self._slopes)

    def noise_shapes(self, state: State) -> Array:
        """Along the way, across it, and of the turn."""
        along, shifts = outer(self._heading, self._heading), np.diag([1.0, 1, 1, 0, 0, 0])
        parts = np.stack(np.broadcast_arrays(along, shifts - along, np.eye(6) - shifts))
        return np.asarray(parts * (1 + self._distances / 2)[:, None, None])


@dataclass(frozen=True, eq=False)
class _Triangulation:
    """Each feature, in the LiDAR's frame: its ray at the start, and the epipolar axes at the end."""

    starts: Poses  # of the LiDAR, by key frame
    motion: Poses
    ray: Array
    depth: Array  # by triangulation
    across: Array
    along: Array
    baseline: Array  # across the ray


class FeatureFactor:
    def __init__(
        self, keyframes: Keyframes, tracks: Sequence[Tracks | None], camera: Camera, most: int
    ) -> None:
        """`tracks` are by chosen key frame. It takes about `most` features."""
        self._keyframes, self._trajectory, self._pixel = (
            keyframes,
            keyframes.local_map.trajectory,
            1 / camera.focal,
        )
        share = most / sum(len(each.later) for each in tracks if each)
        have = {index: each.thinned(share) for index, each in enumerate(tracks) if each}
        self._starts = keyframes.instants - [each.age if each else 0.0 for each in tracks]
        self._frame = np.repeat(list(have), [len(each.later) for each in have.values()])
        self._earlier = np.concatenate([each.earlier for each in have.values()])
        self._later = np.concatenate([each.later for each in have.values()])
        self._by_focal = [camera.rays_by_focal(rays) for rays in (self._earlier, self._later)]
        moves = self._trajectory.between(
            self._starts + keyframes.offset, keyframes.instants + keyframes.offset
        )
        self._odometry = OdometryError(np.array(list(have)), moves.translation[list(have)])
        self.on_surfaces, self.agreement = True, Agreement()

    def terms(self, state: State, slack: float) -> list[Term]:
        sight, everything = self._sight(state), np.arange(len(self._frame))
        residuals, slopes, by_view, _ = self._transfer(
            state, sight, everything, sight.across, sight.ray, sight.depth
        )
        noise = max(robust_sigma(residuals), _LEAST_NOISE * self._pixel)
        sigmas = robust_sigmas(residuals, np.full(len(residuals), noise))
        terms: list[Term] = [self._odometry, Matched(state, self._frame, residuals, sigmas, slopes, by_view)]
        if self.on_surfaces:
            terms.append(self._on_surfaces(state, sight, noise, slack, np.abs(residuals) < 4 * noise))
        return terms

    def probes(self, state: State) -> tuple[Array, Poses, Array]:
        """FeatureFactor with a clear depth: their key frames, the LiDAR's poses, and their offsets from here."""
        sight = self._sight(state)
        clear = (sight.depth**2 * self._pixel < 0.3 * sight.baseline) & (sight.depth > _NEAREST)
        return self._frame[clear], sight.starts, (sight.ray * sight.depth[:, None])[clear]

    def _sight(self, state: State) -> _Triangulation:
        pose, offset, focal_error = state.poses[POSE], state.scalars[OFFSET], state.scalars[FOCAL]
        motions = self._trajectory.between(self._starts + offset, self._keyframes.instants + offset)
        motion = motions.moved(state.views[: len(motions)])[self._frame]
        ray, seen = (
            unit(rays + focal_error * slope) @ pose.rotation.T
            for rays, slope in zip((self._earlier, self._later), self._by_focal, strict=True)
        )
        shift = motion.rotation @ pose.translation + motion.translation - pose.translation
        across = unit(cross(shift + 1e-9, seen))
        along = cross(seen, across)
        baseline = np.abs(dot(along, shift))
        nearness = -dot(along, times(motion.rotation, ray)) / (dot(along, shift) + 1e-12)
        depth = 1 / nearness.clip(1e-3, 1 / _NEAREST)
        return _Triangulation(
            self._trajectory.at(self._starts + offset), motion, ray, depth, across, along, baseline
        )

    def _on_surfaces(
        self, state: State, sight: _Triangulation, noise: float, slack: float, still: Array
    ) -> Matched:
        doubt = noise * sight.depth**2 / (sight.baseline + 1e-9)  # of the triangulated depth
        rows = np.flatnonzero(still & (sight.depth < _FARTHEST) & (doubt < 0.03 * sight.depth))
        origin = state.poses[POSE].translation
        points = origin + sight.ray[rows] * sight.depth[rows, None]
        planes = self._keyframes.planes(self._frame[rows], sight.starts, points, 2 * slack)
        facing, leaning = dot(planes.normal, sight.ray[rows]), dot(planes.normal, unit(points))
        with np.errstate(all="ignore"):
            depth = (dot(planes.normal, planes.centre - origin) - state.scalars[BIAS] * leaning) / facing
        met = planes.found & (np.abs(facing) > _GRAZING) & (np.abs(depth / sight.depth[rows] - 1) < 0.5)
        rows, normal, depth = rows[met], planes.normal[met], depth[met]
        residuals, slopes, by_view, lift = self._transfer(state, sight, rows, sight.along, normal, depth)
        # Tracking errs more along the flow than across it.
        tight = np.hypot(1.5 * noise, lift * np.hypot(planes.thickness[met], _THINNEST))
        sigmas = np.hypot(tight, lift * slack)
        self.agreement = Agreement.of(residuals / lift, sigmas / np.abs(lift), normal)
        tilt, reach = planes.tilt[met] * lift[:, None], sight.ray[rows] * depth[:, None]
        slopes[BIAS] = -lift * leaning[met]
        jitter = np.hstack([tilt, cross(reach, tilt)])
        spots = ResidualSites(self._frame[rows], reach @ state.poses[POSE].rotation, 1 / lift)
        return Matched(
            state, spots.frame, residuals, robust_sigmas(residuals, sigmas), slopes, by_view, jitter, spots
        )

    def _transfer(
        self, state: State, sight: _Triangulation, rows: Array, axes: Array, normal: Array, depth: Array
    ) -> tuple[Array, dict[tuple[str, str], Array], Array, Array]:
        """Carries features from where their rays meet planes into the later frame, and measures along `axes`.

        Gives the misses, and their derivatives by the shared unknowns, the view's, and the plane's offset.
        """
        pose, offset, frame = state.poses[POSE], state.scalars[OFFSET], self._frame[rows]
        motion, ray, axis = sight.motion[rows], sight.ray[rows], axes[rows]
        reach = ray * depth[:, None]
        turned = times(motion.rotation, pose.translation + reach)
        arm = turned + motion.translation - pose.translation
        residuals = dot(axis, unit(arm))
        late = (axis - residuals[:, None] * unit(arm)) / norm(arm)[
            :, None
        ]  # by the point, in the later frame
        early = times(transposed(motion.rotation), late)
        lift = dot(ray, early) / dot(normal, ray)
        early = early - normal * lift[:, None]  # the point stays on its plane

        before, after = (
            self._trajectory.twist(each + offset)[frame] for each in (self._starts, self._keyframes.instants)
        )
        by_offset = dot(early, before[:, 0] + cross(before[:, 1], pose.translation + reach))
        by_offset -= dot(late, after[:, 0] + cross(after[:, 1], turned + motion.translation))
        widened = [each[rows] @ pose.rotation.T for each in self._by_focal]
        slopes = {
            POSE: np.hstack([early - late, cross(reach, early) + cross(axis, unit(arm))]),
            OFFSET: by_offset,
            FOCAL: depth * dot(early, widened[0]) - dot(axis, widened[1]),
        }
        return residuals, slopes, np.hstack([late, cross(turned, late)]), lift
