"""The factor from tracked features: they move as the LiDAR's motion says, and they lie on its surfaces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import Key, State, Term
from extrinsic_calib.geometry.lens_errors import rays_by_errors
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import (
    Array,
    cross,
    dot,
    norm,
    robust_sigma,
    times,
    transposed,
    unit,
)
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.odometry_error import OdometryError
from extrinsic_calib.methods.targetless.terms import (
    OFFSET,
    POSE,
    Agreement,
    MatchedTerm,
    ResidualSites,
    robust_sigmas,
)

Odometry = Callable[[Array, Poses], Term]  # the prior on some views' errors, given the trajectory's motions

_LEAST_NOISE = 0.03  # pixels
_NEAREST, _FARTHEST = 0.3, 60.0  # metres of depth
_THINNEST = 0.004  # metres; added to every plane's thickness
_GRAZING = 0.06  # the cosine of the flattest angle at which a ray may meet a surface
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


@dataclass(frozen=True, eq=False)
class _Triangulation:
    """Each feature, in the LiDAR's frame: its earlier ray, and its epipolar axes in the later image."""

    starts: Poses  # of the LiDAR, when the feature's row of the earlier image was exposed
    motion: Poses
    ray: Array
    depth: Array  # along the ray
    across: Array  # the normal of the epipolar plane
    along: Array  # the direction of the epipolar line
    baseline: Array  # across the ray


@dataclass(frozen=True, eq=False)
class _Transfer:
    """Errors in the later image, with their Jacobians. `by_plane` is by the offset of each one's plane."""

    residuals: Array
    by_shared: dict[Key, Array]
    by_view: Array
    by_plane: Array
    ray_by_lens: Array | None  # of the earlier ray, in the camera's frame


class FeatureFactor:
    """Reprojection errors of tracked features, across the epipolar line and along it.

    The error across needs no depth. The error along takes the depth from the LiDAR's surface, which gives the
    camera's motion its scale; it is used while `on_surfaces` is set. A feature's two rays are those of
    the state's lens, each at the time of its own row.
    """

    def __init__(
        self,
        keyframes: Keyframes,
        tracks: Sequence[Tracks | None],
        errors: CameraErrors,
        most: int,
        odometry: Odometry = OdometryError,
    ) -> None:
        """`tracks` are by chosen keyframe. It takes about `most` features."""
        self._keyframes, self._trajectory = keyframes, keyframes.local_map.trajectory
        self._errors, self._pixel = errors, 1 / errors.camera.focal
        share = most / sum(len(each.later) for each in tracks if each)
        have = {index: each.thinned(share) for index, each in enumerate(tracks) if each}
        self._starts = keyframes.instants - [each.age if each else 0.0 for each in tracks]
        self._keyframe = np.repeat(list(have), [len(each.later) for each in have.values()])
        self._given_rays = np.hstack([np.stack([each.earlier, each.later]) for each in have.values()])
        self._pixels = np.nan_to_num(errors.camera.project(self._given_rays))  # [earlier or later, n, 2]
        self._row_shares = errors.row_shares(self._pixels)
        moves = self._trajectory.between(
            self._starts + keyframes.offset, keyframes.instants + keyframes.offset
        )
        self._odometry = odometry(np.array(list(have)), moves[list(have)])
        self.on_surfaces, self.agreement = True, Agreement()

    def terms(self, state: State, slack: float, by_errors: bool) -> list[Term]:
        features, everything = self._triangulate(state), np.arange(len(self._keyframe))
        found = self._transfer(
            state, features, everything, features.across, features.ray, features.depth, by_errors
        )
        noise = max(robust_sigma(found.residuals), _LEAST_NOISE * self._pixel)
        sigmas = robust_sigmas(found.residuals, np.full(len(everything), noise))
        terms: list[Term] = [
            self._odometry,
            MatchedTerm(state, self._keyframe, found.residuals, sigmas, found.by_shared, found.by_view),
        ]
        if self.on_surfaces:
            is_static = np.abs(found.residuals) < _EPIPOLAR_GATE * noise
            terms.append(self._surface_term(state, features, noise, slack, is_static, by_errors))
        return terms

    def search_points(self, state: State) -> tuple[Array, Poses, Array]:
        """The well triangulated features: their keyframes, the LiDAR's poses, and offsets from the camera."""
        features = self._triangulate(state)
        clear = (features.depth**2 * self._pixel < _SEARCH_DEPTH_ERROR * features.baseline) & (
            features.depth > _NEAREST
        )
        return self._keyframe[clear], features.starts[clear], (features.ray * features.depth[:, None])[clear]

    def _triangulate(self, state: State) -> _Triangulation:
        pose, keyframe, readout = state.poses[POSE], self._keyframe, state.scalars[self._errors.readout_key]
        instants = np.stack([self._starts, self._keyframes.instants]) + state.scalars[OFFSET]
        starts, ends = (
            self._trajectory.at_delays(each, keyframe, readout * shares)
            for each, shares in zip(instants, self._row_shares, strict=True)
        )
        motion = Poses.from_change(state.views)[keyframe]
        odometry = ends.inverse() @ starts
        motion = Poses(motion.rotation @ odometry.rotation, motion.translation + odometry.translation)
        ray, later_ray = self._rays(state) @ pose.rotation.T
        shift = motion.rotation @ pose.translation + motion.translation - pose.translation
        across = unit(cross(shift + 1e-9, later_ray))
        along = cross(later_ray, across)
        baseline = np.abs(dot(along, shift))
        inverse_depth = -dot(along, times(motion.rotation, ray)) / (dot(along, shift) + 1e-12)
        depth = 1 / inverse_depth.clip(1e-3, 1 / _NEAREST)
        return _Triangulation(starts, motion, ray, depth, across, along, baseline)

    def _rays(self, state: State) -> Array:
        """Those of the state's lens. A pixel that it loses keeps its given ray."""
        if not self._errors.values(state).any():
            return self._given_rays
        rays = self._errors.lens(state).unproject(self._pixels)
        return np.where(np.isfinite(rays), rays, self._given_rays)

    def _surface_term(
        self,
        state: State,
        features: _Triangulation,
        noise: float,
        slack: float,
        is_static: Array,
        by_errors: bool,
    ) -> MatchedTerm:
        """The errors along the epipolar line, where a ray meets a surface. Also sets `agreement`."""
        depth_sigma = noise * features.depth**2 / (features.baseline + 1e-9)  # of the triangulated depth
        rows = np.flatnonzero(
            is_static & (features.depth < _FARTHEST) & (depth_sigma < _DEPTH_SIGMA * features.depth)
        )
        origin = state.poses[POSE].translation
        points = origin + features.ray[rows] * features.depth[rows, None]
        planes = self._keyframes.planes(
            state, self._keyframe[rows], features.starts[rows], points, _REACH * slack, by_errors
        )
        facing = dot(planes.normal, features.ray[rows])
        with np.errstate(all="ignore"):
            depth = dot(planes.normal, planes.centre - origin) / facing
        met = (
            planes.found
            & (np.abs(facing) > _GRAZING)
            & (np.abs(depth / features.depth[rows] - 1) < _DEPTH_GATE)
        )
        rows, normal, depth = rows[met], planes.normal[met], depth[met]
        found = self._transfer(state, features, rows, features.along, normal, depth, by_errors)
        residuals, jacobians, by_plane = found.residuals, found.by_shared, found.by_plane
        matched_sigmas = np.hypot(_ALONG_FLOW * noise, by_plane * np.hypot(planes.thickness[met], _THINNEST))
        sigmas = np.hypot(matched_sigmas, by_plane * slack)
        self.agreement = Agreement.of(residuals / by_plane, sigmas / np.abs(by_plane), normal)
        tilt, reach = planes.tilt[met] * by_plane[:, None], features.ray[rows] * depth[:, None]
        jitter = {POSE: np.hstack([tilt, cross(reach, tilt)])}
        if found.ray_by_lens is not None:
            jacobians |= self._keyframes.local_map.errors.by_errors(
                -by_plane[:, None] * planes.by_errors[met]
            )
            jitter |= self._errors.by_lens(_along(depth[:, None] * tilt, state, found.ray_by_lens))
        sites = ResidualSites(self._keyframe[rows], reach @ state.poses[POSE].rotation, 1 / by_plane)
        return MatchedTerm(
            state,
            sites.keyframe,
            residuals,
            robust_sigmas(residuals, sigmas),
            jacobians,
            found.by_view,
            jitter,
            sites,
        )

    def _transfer(
        self,
        state: State,
        features: _Triangulation,
        rows: Array,
        axes: Array,
        normal: Array,
        depth: Array,
        by_errors: bool,
    ) -> _Transfer:
        """Transfers features into the later image through their planes, and takes the error along `axes`."""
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
        by_start = dot(early, before[:, 0] + cross(before[:, 1], pose.translation + reach))
        by_end = -dot(late, after[:, 0] + cross(after[:, 1], turned + motion.translation))
        jacobians = {
            POSE: np.hstack([early - late, cross(reach, early) + cross(axis, unit(arm))]),
            OFFSET: by_start + by_end,
            self._errors.readout_key: by_start * self._row_shares[0, rows]
            + by_end * self._row_shares[1, rows],
        }
        ray_by_lens = None
        if by_errors:
            # The later ray's Jacobian is taken at the prediction, as that of an error in pixels is. At the
            # measured ray, a longer focal length would seem better just because it shrinks the noise's angle.
            rays = np.stack([ray, unit(arm)]) @ pose.rotation
            ray_by_lens, predicted = np.nan_to_num(
                rays_by_errors(self._errors.camera, self._errors.lens(state), rays)
            )
            jacobians |= self._errors.by_lens(
                _along(depth[:, None] * early, state, ray_by_lens) - _along(axis, state, predicted)
            )
        return _Transfer(residuals, jacobians, np.hstack([late, cross(turned, late)]), by_plane, ray_by_lens)


def _along(vectors: Array, state: State, ray_by_lens: Array) -> Array:
    """The rays' Jacobian [n, 3, error] in the camera's frame, along vectors in the LiDAR's."""
    return np.asarray(np.einsum("ni,nik->nk", vectors @ state.poses[POSE].rotation, ray_by_lens))
