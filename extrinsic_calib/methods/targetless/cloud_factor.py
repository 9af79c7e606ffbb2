"""The factor of a second LiDAR: it moves as the first does, and its points lie on the first's surfaces."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.estimation.problem import State, Term
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, robust_sigma, skew
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.local_map import SweepKeyframe
from extrinsic_calib.methods.targetless.terms import (
    OFFSET,
    POSE,
    Agreement,
    MatchedTerm,
    ResidualSites,
    robust_sigmas,
)
from extrinsic_calib.perception.odometry.hand_eye import RelativeMotions

_LEAST_NOISE = 0.005  # metres, of a point off its plane
_LEAST_MOTION_NOISE = 0.001, 1e-4  # metres and radians
_OFFSET_STEP = 0.02  # seconds; the step of the numerical Jacobian by the clock offset
_REACH = 3  # slacks; how much farther than usual a plane is looked for
_SLACK_RANGE = 6  # metres; beyond it the slack grows with range, as an error of rotation does


class CloudFactor:
    """Hand-eye terms, and a point-to-plane term while `on_surfaces` is set."""

    def __init__(
        self,
        keyframes: Keyframes,
        sweeps: Sequence[SweepKeyframe],
        motions: RelativeMotions | None,
        errors: RangeErrors,
        most: int,
    ) -> None:
        """`sweeps`, `motions` and `errors` are the second LiDAR's. It takes `most` points."""
        self._keyframes, self._trajectory, self._motions = keyframes, keyframes.local_map.trajectory, motions
        rng = np.random.default_rng(0)
        parts = [rng.permutation(each.seen_at(each.instant))[: most // len(sweeps)] for each in sweeps]
        self._keyframe = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        self._points, self._errors = np.concatenate(parts), errors
        self._effects = errors.effects(self._points)
        self.on_surfaces, self.agreement = True, Agreement()

    def terms(self, state: State, slack: float, by_errors: bool) -> list[Term]:
        terms = [] if self._motions is None else self._hand_eye_terms(state, self._motions)
        return [*terms, *([self._surface_term(state, slack, by_errors)] if self.on_surfaces else [])]

    def search_points(self, state: State) -> tuple[Array, Poses, Array]:
        """Each point's keyframe, the first LiDAR's pose then, and the point's offset from the second."""
        points = self._points - self._effects @ self._errors.values(state)
        rig = self._trajectory.at(self._keyframes.instants + state.scalars[OFFSET])
        return self._keyframe, rig[self._keyframe], points @ state.poses[POSE].rotation.T

    def _surface_term(self, state: State, slack: float, by_errors: bool) -> MatchedTerm:
        """The distances of the points from the local map's planes. Also sets `agreement`."""
        keyframe, rig, arm = self.search_points(state)
        planes = self._keyframes.planes(
            state, keyframe, rig, arm + state.poses[POSE].translation, _REACH * slack, by_errors
        )
        keyframe, arm, normal, tilt = (
            each[planes.found] for each in (keyframe, arm, planes.normal, planes.tilt)
        )
        points = arm + state.poses[POSE].translation
        residuals = dot(normal, points - planes.centre[planes.found])
        pose_sigma = slack * np.maximum(norm(arm) / _SLACK_RANGE, 1)
        sigmas = np.sqrt(2 * planes.thickness[planes.found] ** 2 + _LEAST_NOISE**2 + pose_sigma**2)
        self.agreement = Agreement.of(residuals, sigmas, normal)
        twist = self._trajectory.twist(self._keyframes.instants + state.scalars[OFFSET])[keyframe]
        jacobians = {
            POSE: np.hstack([normal, cross(arm, normal)]),
            OFFSET: dot(normal, twist[:, 0] + cross(twist[:, 1], points)),
        }
        if by_errors:
            own = np.einsum("ni,nik->nk", normal @ state.poses[POSE].rotation, self._effects[planes.found])
            jacobians |= self._errors.by_errors(-own)
            jacobians |= self._keyframes.local_map.errors.by_errors(planes.by_errors[planes.found])
        view, jitter = self._keyframes.view_of(keyframe, points), {POSE: np.hstack([tilt, cross(arm, tilt)])}
        sites = ResidualSites(keyframe, arm @ state.poses[POSE].rotation, 1.0)
        return MatchedTerm(
            state, view, residuals, robust_sigmas(residuals, sigmas), jacobians, None, jitter, sites
        )

    def _hand_eye_terms(self, state: State, motions: RelativeMotions) -> list[Term]:
        """The residuals of L T = T S (Liao's equation 4): one term for translation and one for rotation."""
        pose, mount = state.poses[POSE], Poses.of(state.poses[POSE])

        def residuals_at(offset: float) -> tuple[Array, Poses]:
            first = self._trajectory.between(motions.starts + offset, motions.ends + offset)
            return (mount @ motions.poses).change_to(first @ mount), first

        residuals, first = residuals_at(state.scalars[OFFSET])
        by_offset = (
            residuals_at(state.scalars[OFFSET] + _OFFSET_STEP)[0]
            - residuals_at(state.scalars[OFFSET] - _OFFSET_STEP)[0]
        ) / (2 * _OFFSET_STEP)
        by_pose = np.zeros((len(residuals), 6, 6))
        by_pose[:, :3, :3] = by_pose[:, 3:, 3:] = first.rotation - np.eye(3)
        by_pose[:, :3, 3:] = skew(motions.poses.translation @ pose.rotation.T)
        view = np.repeat(np.searchsorted(self._keyframes.instants, motions.ends - 1e-6), 3)
        terms: list[Term] = []
        for part, least in zip((slice(3), slice(3, 6)), _LEAST_MOTION_NOISE, strict=True):
            rows = residuals[:, part].ravel()
            sigmas = robust_sigmas(rows, np.full(len(rows), max(robust_sigma(rows), least)))
            terms.append(
                MatchedTerm(state, view, rows, sigmas, {POSE: by_pose[:, part], OFFSET: by_offset[:, part]})
            )
        return terms
