"""The factor from gradients: the LiDAR's outlines and paint, of any shape, fall where the image changes.

This is the cue of Levinson and Thrun, "Automatic Online Calibration of Cameras and Lasers". It needs no
straight lines, so people, bicycles and trees count too. The summed score is an M-estimator, and each point
gives its pseudo-observation: the slope of its own score over the mean curvature of all the scores.
"""

from collections.abc import Sequence

import numpy as np

from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import State, Term
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.edge_projection import EdgeProjector
from extrinsic_calib.methods.targetless.edge_score import PEAK_WIDTH, EdgeScore
from extrinsic_calib.methods.targetless.keyframes import FOLDS, Keyframes
from extrinsic_calib.methods.targetless.scene_lines import is_between_lines, of_any_shape, sampled_edges
from extrinsic_calib.methods.targetless.score_maps import ScoreMaps, layers_of
from extrinsic_calib.methods.targetless.terms import FEWEST_POINTS, POSE, MatchedTerm

_MOST_KEYFRAMES = 20
_CLEAR = 2.0  # standard errors by which a group's scores must curve, for it to be on a peak at all


class GradientFactor:
    """Residuals across the edges, as angles. Each role has a term along the scan lines and one between."""

    def __init__(
        self,
        keyframes: Keyframes,
        thumbnails: Sequence[Array | None],
        errors: CameraErrors,
        state: State,
        margin: float,
        most: int,
    ) -> None:
        """`thumbnails` are those of each chosen keyframe. It samples about `most` edge points.

        If `keyframe` is then empty, none is in view, and the factor is of no use.
        """
        images = {index: each for index, each in enumerate(thumbnails) if each is not None}
        wanted = np.array(list(images), int)[:: len(images) // _MOST_KEYFRAMES + 1]
        self.keyframe, self._points = sampled_edges(
            keyframes, wanted, of_any_shape, state, errors.lens(state), margin, most
        )
        if not len(self.keyframe):
            return
        self._projector = EdgeProjector(keyframes, self.keyframe, self._points, errors)
        edges = self._projector.project(state)
        self._view = keyframes.view_of(self.keyframe, edges.in_lidar)
        self._fold = self._view - len(keyframes.chosen)
        self._group = 2 * self._points.role + is_between_lines(self._points.gap)
        layer = layers_of(errors.camera, edges, self._points.role)
        self._maps = ScoreMaps.of_thumbnails(images, errors.camera, self.keyframe, layer)

    def score(self, state: State) -> EdgeScore:
        return EdgeScore(self._maps, state.poses[POSE], self._projector.project(state), self._points.share)

    def gains(self, state: State) -> Array:
        """The score of each fold that has any edges. Chance gives zero."""
        scores = self._maps.at(self._maps.cells(self._projector.project(state).ray)) * self._points.share
        return np.asarray(np.bincount(self._fold, scores, FOLDS)[np.unique(self._fold)])

    def terms(self, state: State, slack: float, by_errors: bool) -> list[Term]:
        edges, maps, pose = self._projector.project(state), self._maps, state.poses[POSE]
        steps = maps.cell * np.array([-1, 0, 1])[:, None, None] * edges.across
        before, own, after = maps.at(maps.cells(edges.ray + steps))
        slope, bend = (after - before) / (2 * maps.cell), (2 * own - before - after) / maps.cell**2
        terms: list[Term] = []
        for group in np.unique(self._group):
            rows = np.flatnonzero((self._group == group) & (own != 0))
            share = self._points.share[rows]
            if len(rows) < FEWEST_POINTS or share @ bend[rows] <= _CLEAR * np.linalg.norm(share * bend[rows]):
                continue
            # Beside the peak the scores curve less than on it, and a Newton step would overshoot.
            curvature = max(share @ bend[rows], share @ own[rows] / PEAK_WIDTH**2) / share.sum()
            residuals = -slope[rows] / curvature
            sigmas = np.sqrt(np.mean(share * residuals**2) / share)
            by_point = edges.across[rows] @ pose.rotation.T / edges.range[rows, None]
            jacobians = self._projector.jacobians(state, edges, rows, by_point, 0 * by_point, by_errors)[0]
            terms.append(MatchedTerm(state, self._view[rows], residuals, sigmas, jacobians))
        return terms
