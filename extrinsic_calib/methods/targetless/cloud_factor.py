"""The factor from a second LiDAR: it moves as the first does, and its points lie on the first one's surfaces."""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.estimation.problem import State, Term
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, robust_sigma, skew, unit
from extrinsic_calib.methods.targetless.hand_eye import RelativeMotions
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.local_map import KeySweep
from extrinsic_calib.methods.targetless.terms import (
    BIAS,
    OFFSET,
    POSE,
    Agreement,
    Matched,
    ResidualSites,
    robust_sigmas,
)

_LEAST_NOISE = 0.005  # metres
_LEAST_STRIDE_NOISE = 0.001, 1e-4  # metres and radians
_TICK = 0.02  # seconds


class CloudFactor:
    def __init__(
        self, keyframes: Keyframes, sweeps: Sequence[KeySweep], strides: RelativeMotions | None, most: int
    ) -> None:
        """`sweeps` are the second LiDAR's chosen key frames, and `strides` its own motions."""
        self._keyframes, self._trajectory, self._strides = keyframes, keyframes.local_map.trajectory, strides
        rng, parts = np.random.default_rng(0), []
        for each in sweeps:
            points = rng.permutation(each.points)[: most // len(sweeps)]
            parts.append(each.trajectory.at(np.array([each.instant])).one(0).inverse().apply(points))
        self._frame = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        self._points = np.concatenate(parts)
        self.on_surfaces, self.agreement = True, Agreement()

    def terms(self, state: State, slack: float) -> list[Term]:
        terms = [] if self._strides is None else self._moves_alike(state, self._strides)
        return [*terms, *([self._on_surfaces(state, slack)] if self.on_surfaces else [])]

    def probes(self, state: State) -> tuple[Array, Poses, Array]:
        """Each point's key frame, the first LiDAR's poses, and each point's offset from the second."""
        points = self._points - state.scalars[BIAS] * unit(self._points)
        rig = self._trajectory.at(self._keyframes.instants + state.scalars[OFFSET])
        return self._frame, rig, points @ state.poses[POSE].rotation.T

    def _on_surfaces(self, state: State, slack: float) -> Matched:
        frame, rig, arm = self.probes(state)
        planes = self._keyframes.planes(frame, rig, arm + state.poses[POSE].translation, 3 * slack)
        frame, arm, normal, tilt = (each[planes.found] for each in (frame, arm, planes.normal, planes.tilt))
        points = arm + state.poses[POSE].translation
        residuals = dot(normal, points - planes.centre[planes.found])
        loose = slack * np.maximum(norm(arm) / 6, 1)
        sigmas = np.sqrt(2 * planes.thickness[planes.found] ** 2 + _LEAST_NOISE**2 + loose**2)
        self.agreement = Agreement.of(residuals, sigmas, normal)
        twist = self._trajectory.twist(self._keyframes.instants + state.scalars[OFFSET])[frame]
        slopes = {
            POSE: np.hstack([normal, cross(arm, normal)]),
            OFFSET: dot(normal, twist[:, 0] + cross(twist[:, 1], points)),
            BIAS: -dot(normal, unit(arm)),
        }
        view, jitter = self._keyframes.view_of(frame, points), np.hstack([tilt, cross(arm, tilt)])
        spots = ResidualSites(frame, arm @ state.poses[POSE].rotation, 1.0)
        return Matched(state, view, residuals, robust_sigmas(residuals, sigmas), slopes, None, jitter, spots)

    def _moves_alike(self, state: State, strides: RelativeMotions) -> list[Term]:
        pose, mount = state.poses[POSE], Poses.of(state.poses[POSE])

        def residuals_at(offset: float) -> tuple[Array, Poses]:
            first = self._trajectory.between(strides.starts + offset, strides.ends + offset)
            return (mount @ strides.motions).change_to(first @ mount), first

        residuals, first = residuals_at(state.scalars[OFFSET])
        by_offset = (
            residuals_at(state.scalars[OFFSET] + _TICK)[0] - residuals_at(state.scalars[OFFSET] - _TICK)[0]
        ) / (2 * _TICK)
        by_pose = np.zeros((len(residuals), 6, 6))
        by_pose[:, :3, :3] = by_pose[:, 3:, 3:] = first.rotation - np.eye(3)
        by_pose[:, :3, 3:] = skew(strides.motions.translation @ pose.rotation.T)
        view = np.repeat(np.searchsorted(self._keyframes.instants, strides.ends - 1e-6), 3)
        terms: list[Term] = []
        for part, least in zip((slice(3), slice(3, 6)), _LEAST_STRIDE_NOISE, strict=True):
            rows = residuals[:, part].ravel()
            sigmas = robust_sigmas(rows, np.full(len(rows), max(robust_sigma(rows), least)))
            terms.append(
                Matched(state, view, rows, sigmas, {POSE: by_pose[:, part], OFFSET: by_offset[:, part]})
            )
        return terms
