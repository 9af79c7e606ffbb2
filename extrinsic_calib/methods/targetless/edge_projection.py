"""Where a camera sees the LiDAR's edge points, with the errors of both."""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import Key, State
from extrinsic_calib.geometry.lens_errors import rays_by_errors
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, times, transposed, unit
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.scene_lines import LinePoints
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE, SWELL
from extrinsic_calib.model import targetless_table as table


@dataclass(frozen=True, eq=False)
class ProjectedEdges:
    """The edge points as the camera sees them.

    A `ray` is the one that the given intrinsics make of the point's pixel, as those of the line segments are.
    So the lens's errors move the prediction, and cannot shrink the noise. A wide beam's swell is taken off.
    """

    in_lidar: Array  # in the LiDAR's frame, when its row was exposed
    back: Array  # the rotation into that frame from the run's
    row_share: Array
    ray: Array
    range: Array
    across: Array  # the unit vector across the edge, in the direction of the gap
    gap: Array  # the angle between the beams on either side of the edge


class EdgeProjector:
    """Projects `points`, each into its `keyframe`."""

    def __init__(
        self, keyframes: Keyframes, keyframe: Array, points: LinePoints, errors: CameraErrors
    ) -> None:
        self._instants, self._keyframe, self._points = keyframes.instants, keyframe, points
        self._trajectory, self._errors = keyframes.local_map.trajectory, errors
        self._range_errors, scanner = keyframes.local_map.errors, self._trajectory.at(points.instant)
        measured = times(transposed(scanner.rotation), points.point - scanner.translation)
        self._effects = scanner.rotation @ self._range_errors.effects(measured)
        signs = 1.0 * (points.role == table.OUTLINE), -1.0 * (points.role == table.PAINT)
        self._outwards = dict(zip(SWELL, signs, strict=True))  # the sign of each swell along the gap

    def project(self, state: State) -> ProjectedEdges:
        pose, errors, lens = state.poses[POSE], self._errors, self._errors.lens(state)
        points = self._points.point - self._effects @ self._range_errors.values(state)
        instants, readout = self._instants + state.scalars[OFFSET], state.scalars[errors.readout_key]
        row_share = np.zeros(len(points))
        for _ in range(2 if readout else 1):  # the middle row's time gives the row, and that its own time
            rig = self._trajectory.at_delays(instants, self._keyframe, readout * row_share)
            back = transposed(rig.rotation)
            in_lidar = times(back, points - rig.translation)
            local = (in_lidar - pose.translation) @ pose.rotation
            pixels = lens.project(local)
            row_share = np.nan_to_num(errors.row_shares(pixels)).clip(-0.5, 0.5)
        ray = unit(local)
        direction, gap = (
            times(back, each) @ pose.rotation for each in (self._points.direction, self._points.gap)
        )
        across = unit(cross(ray, direction))
        gap = dot(across, gap)
        if errors.values(state).any():
            given = errors.camera.unproject(pixels)
            ray = np.where(np.isfinite(given), given, ray)
        across *= np.sign(gap)[:, None]
        swell = np.sum([state.scalars[key] * each for key, each in self._outwards.items()], 0)
        return ProjectedEdges(
            in_lidar, back, row_share, ray - swell[:, None] * across, norm(local), across, np.abs(gap)
        )

    def jacobians(
        self, state: State, edges: ProjectedEdges, rows: Array, by_point: Array, tilt: Array, by_errors: bool
    ) -> tuple[dict[Key, Array], dict[Key, Array]]:
        """By the unknowns, from those by the points in the LiDAR's frame; and their jitter, from `tilt`."""
        pose, errors, in_lidar = state.poses[POSE], self._errors, edges.in_lidar[rows]
        arm = in_lidar - pose.translation
        twist = self._trajectory.twist(self._instants + state.scalars[OFFSET])[self._keyframe[rows]]
        by_time = -dot(by_point, twist[:, 0] + cross(twist[:, 1], in_lidar))
        jacobians, jitter = ({POSE: np.hstack([-each, cross(each, arm)])} for each in (by_point, tilt))
        jacobians |= {OFFSET: by_time, errors.readout_key: by_time * edges.row_share[rows]}
        by_swell = -dot(by_point @ pose.rotation, edges.across[rows]) * edges.range[rows]
        jacobians |= {key: by_swell * each[rows] for key, each in self._outwards.items()}
        if by_errors:
            # A change of the lens moves a point's pixel as the opposite change of that pixel's ray would.
            moves = np.nan_to_num(
                rays_by_errors(errors.camera, errors.lens(state), unit(arm) @ pose.rotation)
            )
            moves *= -edges.range[rows, None, None]
            for each, vectors in ((jacobians, by_point), (jitter, tilt)):
                each |= errors.by_lens(np.einsum("ni,nik->nk", vectors @ pose.rotation, moves))
            in_run = times(transposed(edges.back[rows]), by_point)
            jacobians |= self._range_errors.by_errors(-np.einsum("ni,nik->nk", in_run, self._effects[rows]))
        return jacobians, jitter
