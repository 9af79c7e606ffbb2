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
    SCALE_ERROR,
    Agreement,
    MatchedTerm,
    ResidualSites,
    robust_sigmas,
)

_LEAST_NOISE = 0.03  # pixels
_NEAREST, _FARTHEST = 0.3, 60.0  # metres of depth
_THINNEST = 0.004  # metres; added to every plane's thickness
_GRAZING = 0.06  # the cosine of the flattest angle at which a ray may meet a surface
# Of the odometry along the path, across it (both metres) and in rotation (radians): at first, and at least.
_ODOMETRY_SIGMAS, _LEAST_ODOMETRY_SIGMAS = (0.004, 0.004, 4e-4), (0.001, 0.001, 1e-4)
_DOUBLING_DISTANCE = 2  # metres of travel that double the odometry's variance
_EPIPOLAR_GATE = 4  # sigmas; a feature farther from its epipolar line is not matched to a surface
_SEARCH_DEPTH_ERROR = 0.3  # metres of depth per pixel, at most, for a feature to serve in the search
_DEPTH_SIGMA = 0.03  # of the depth, at most, for a feature to be matched to a surface
_DEPTH_GATE = 0.5  # the most that a plane's depth may differ from the triangulated one, as a share
_REACH = 2  # slacks; how much farther than usual a plane is looked for
_ALONG_FLOW = 1.5  # tracking's noise along the flow, as a multiple of that across it


@dataclass(frozen=True, eq=False)
class Tracks:
    """The rays of the static features, `age` seconds before a keyframe and in it."""

    age: float
    earlier: Array
    later: Array

    def thinned(self, share: float) -> "Tracks":
        rows = np.unique((np.arange(0, len(self.later), 1 / min(share, 1))).astype(int))
        return Tracks(self.age, self.earlier[rows], self.later[rows])


class OdometryError(Term):
    """The prior on each view's own unknowns: the error of the LiDAR's motion over that view's tracks.

    Its mean is a drift per metre and a scale error, which all views share.
    """

    may_reject = False

    def __init__(self, view: Array, moves: Array) -> None:
        super().__init__(
            view, [each**2 for each in _ODOMETRY_SIGMAS], [each**2 for each in _LEAST_ODOMETRY_SIGMAS]
        )
        self._distances, self._heading = norm(moves), np.pad(unit(moves), ((0, 0), (0, 3)))
        drifts = [np.outer(self._distances, axis) for axis in np.eye(3)]
        self._jacobians = {
            key: -np.pad(each, ((0, 0), (0, 3)))[..., None]
            for key, each in zip((*DRIFT, SCALE_ERROR), (*drifts, moves), strict=True)
        }

    def linearize(self, state: State) -> Linearization:
        residuals = state.views[self.view] + sum(
            state.scalars[key] * each[..., 0] for key, each in self._jacobians.items()
        )
        return Linearization(residuals, np.broadcast_to(np.eye(6), (len(self.view), 6, 6)), self._jacobians)

    def noise_shapes(self, state: State) -> Array:
        """The variance components: along the path, across it, and of the rotation."""
        along, shifts = outer(self._heading, self._heading), np.diag([1.0, 1, 1, 0, 0, 0])
        parts = np.stack(np.broadcast_arrays(along, shifts - along, np.eye(6) - shifts))
        return np.asarray(parts * (1 + self._distances / _DOUBLING_DISTANCE)[:, None, None])


@dataclass(frozen=True, eq=False)
class _Triangulation:
    """Each feature, in the LiDAR's frame: its earlier ray, and its epipolar axes in the later image."""

    starts: Poses  # of the LiDAR, by keyframe
    motion: Poses
    ray: Array
    depth: Array  # along the ray
    across: Array  # the normal of the epipolar plane
    along: Array  # the direction of the epipolar line
    baseline: Array  # across the ray


class FeatureFactor:
    """Reprojection errors of tracked features, across the epipolar line and along it.

    The error across needs no depth. The error along takes the depth from the LiDAR's surface, which gives the
    camera's motion its scale; it is used while `on_surfaces` is set.
    """

    def __init__(
        self, keyframes: Keyframes, tracks: Sequence[Tracks | None], camera: Camera, most: int
    ) -> None:
        """`tracks` are by chosen keyframe. It takes about `most` features."""
        self._keyframes, self._trajectory = keyframes, keyframes.local_map.trajectory
        self._pixel = 1 / camera.focal
        share = most / sum(len(each.later) for each in tracks if each)
        have = {index: each.thinned(share) for index, each in enumerate(tracks) if each}
        self._starts = keyframes.instants - [each.age if each else 0.0 for each in tracks]
        self._keyframe = np.repeat(list(have), [len(each.later) for each in have.values()])
        self._earlier = np.concatenate([each.earlier for each in have.values()])
        self._later = np.concatenate([each.later for each in have.values()])
        self._by_focal = [camera.rays_by_focal(rays) for rays in (self._earlier, self._later)]
        moves = self._trajectory.between(
            self._starts + keyframes.offset, keyframes.instants + keyframes.offset
        )
        self._odometry = OdometryError(np.array(list(have)), moves.translation[list(have)])
        self.on_surfaces, self.agreement = True, Agreement()

    def terms(self, state: State, slack: float) -> list[Term]:
        features, everything = self._triangulate(state), np.arange(len(self._keyframe))
        residuals, jacobians, by_view, _ = self._transfer(
            state, features, everything, features.across, features.ray, features.depth
        )
        noise = max(robust_sigma(residuals), _LEAST_NOISE * self._pixel)
        sigmas = robust_sigmas(residuals, np.full(len(residuals), noise))
        terms: list[Term] = [
            self._odometry,
            MatchedTerm(state, self._keyframe, residuals, sigmas, jacobians, by_view),
        ]
        if self.on_surfaces:
            terms.append(
                self._surface_term(state, features, noise, slack, np.abs(residuals) < _EPIPOLAR_GATE * noise)
            )
        return terms

    def search_points(self, state: State) -> tuple[Array, Poses, Array]:
        """The well triangulated features: their keyframes, the LiDAR's poses, and offsets from the camera."""
        features = self._triangulate(state)
        clear = (features.depth**2 * self._pixel < _SEARCH_DEPTH_ERROR * features.baseline) & (
            features.depth > _NEAREST
        )
        return self._keyframe[clear], features.starts, (features.ray * features.depth[:, None])[clear]

    def _triangulate(self, state: State) -> _Triangulation:
        pose, offset, focal_error = state.poses[POSE], state.scalars[OFFSET], state.scalars[FOCAL]
        motions = self._trajectory.between(self._starts + offset, self._keyframes.instants + offset)
        motion = motions.moved(state.views[: len(motions)])[self._keyframe]
        ray, later_ray = (
            unit(rays + focal_error * jacobian) @ pose.rotation.T
            for rays, jacobian in zip((self._earlier, self._later), self._by_focal, strict=True)
        )
        shift = motion.rotation @ pose.translation + motion.translation - pose.translation
        across = unit(cross(shift + 1e-9, later_ray))
        along = cross(later_ray, across)
        baseline = np.abs(dot(along, shift))
        inverse_depth = -dot(along, times(motion.rotation, ray)) / (dot(along, shift) + 1e-12)
        depth = 1 / inverse_depth.clip(1e-3, 1 / _NEAREST)
        return _Triangulation(
            self._trajectory.at(self._starts + offset), motion, ray, depth, across, along, baseline
        )

    def _surface_term(
        self, state: State, features: _Triangulation, noise: float, slack: float, is_static: Array
    ) -> MatchedTerm:
        """The errors along the epipolar line, where a ray meets a surface. Also sets `agreement`."""
        depth_sigma = noise * features.depth**2 / (features.baseline + 1e-9)  # of the triangulated depth
        rows = np.flatnonzero(
            is_static & (features.depth < _FARTHEST) & (depth_sigma < _DEPTH_SIGMA * features.depth)
        )
        origin = state.poses[POSE].translation
        points = origin + features.ray[rows] * features.depth[rows, None]
        planes = self._keyframes.planes(self._keyframe[rows], features.starts, points, _REACH * slack)
        facing, leaning = dot(planes.normal, features.ray[rows]), dot(planes.normal, unit(points))
        with np.errstate(all="ignore"):
            depth = (dot(planes.normal, planes.centre - origin) - state.scalars[BIAS] * leaning) / facing
        met = (
            planes.found
            & (np.abs(facing) > _GRAZING)
            & (np.abs(depth / features.depth[rows] - 1) < _DEPTH_GATE)
        )
        rows, normal, depth = rows[met], planes.normal[met], depth[met]
        residuals, jacobians, by_view, by_plane = self._transfer(
            state, features, rows, features.along, normal, depth
        )
        matched_sigmas = np.hypot(_ALONG_FLOW * noise, by_plane * np.hypot(planes.thickness[met], _THINNEST))
        sigmas = np.hypot(matched_sigmas, by_plane * slack)
        self.agreement = Agreement.of(residuals / by_plane, sigmas / np.abs(by_plane), normal)
        tilt, reach = planes.tilt[met] * by_plane[:, None], features.ray[rows] * depth[:, None]
        jacobians[BIAS] = -by_plane * leaning[met]
        jitter = np.hstack([tilt, cross(reach, tilt)])
        sites = ResidualSites(self._keyframe[rows], reach @ state.poses[POSE].rotation, 1 / by_plane)
        return MatchedTerm(
            state,
            sites.keyframe,
            residuals,
            robust_sigmas(residuals, sigmas),
            jacobians,
            by_view,
            jitter,
            sites,
        )

    def _transfer(
        self, state: State, features: _Triangulation, rows: Array, axes: Array, normal: Array, depth: Array
    ) -> tuple[Array, dict[tuple[str, str], Array], Array, Array]:
        """Transfers features into the later image through their planes, and measures the error along `axes`.

        Gives the residuals, and their Jacobians by the shared unknowns, the view's own, and the plane's
        offset.
        """
        pose, offset, keyframe = state.poses[POSE], state.scalars[OFFSET], self._keyframe[rows]
        motion, ray, axis = features.motion[rows], features.ray[rows], axes[rows]
        reach = ray * depth[:, None]
        turned = times(motion.rotation, pose.translation + reach)
        arm = turned + motion.translation - pose.translation
        residuals = dot(axis, unit(arm))
        # The Jacobians by the 3D point, in the LiDAR's later frame and in its earlier one.
        late = (axis - residuals[:, None] * unit(arm)) / norm(arm)[:, None]
        early = times(transposed(motion.rotation), late)
        by_plane = dot(ray, early) / dot(normal, ray)
        early = early - normal * by_plane[:, None]  # the point stays on its plane

        before, after = (
            self._trajectory.twist(each + offset)[keyframe]
            for each in (self._starts, self._keyframes.instants)
        )
        by_offset = dot(early, before[:, 0] + cross(before[:, 1], pose.translation + reach))
        by_offset -= dot(late, after[:, 0] + cross(after[:, 1], turned + motion.translation))
        widened = [each[rows] @ pose.rotation.T for each in self._by_focal]
        jacobians = {
            POSE: np.hstack([early - late, cross(reach, early) + cross(axis, unit(arm))]),
            OFFSET: by_offset,
            FOCAL: depth * dot(early, widened[0]) - dot(axis, widened[1]),
        }
        return residuals, jacobians, np.hstack([late, cross(turned, late)]), by_plane
