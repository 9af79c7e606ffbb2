"""The residuals of a camera that sees the board."""

import numpy as np

from extrinsic_calib.estimation.checkerboard.lens_fit import LensFit
from extrinsic_calib.estimation.planar.terms import Comparison, ViewTerm
from extrinsic_calib.estimation.planar.views import Instants, Located
from extrinsic_calib.estimation.problem import Key, Linearization, State, Term
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import left_jacobian
from extrinsic_calib.geometry.vectors import Array, dot, unit

SCALE: Key = ("scale", "")  # the true square over that of --square
_SWAY = (1e-4, 1e-6)  # the initial sigma and the floor, in metres and in radians
_SWAY_SHAPES = np.diag([1.0, 1, 1, 0, 0, 0]), np.diag([0.0, 0, 0, 1, 1, 1])
_SWAY_FREEDOMS = 3.0  # of Student's t


def _errors(state: State, fit: LensFit) -> Array:
    return np.asarray([state.scalars[key] for key in fit.keys] - fit.errors)


class PoseTerm(ViewTerm):
    """The board's pose in the camera, less the one that the corners gave.

    `turns` are the symmetries by which the camera numbered the corners otherwise than the view does.
    A view's own image is never an outlier, as nothing else would hold the view.

    Still views are seldom taken at one instant, and a board in the hand `sways` between the image and the
    cloud. That moves the view's plane and all its edges together, so it is noise of this term, not of theirs.
    """

    def __init__(
        self, instants: Instants, stamp: Array, fit: LensFit, rows: Array, turns: Poses | None, sways: bool
    ) -> None:
        super().__init__(instants, stamp, [_SWAY] * len(_SWAY_SHAPES) * sways)
        self.may_reject, self._fit, self._sways = turns is not None, fit, sways
        self._seen = fit.poses[rows] if turns is None else fit.poses[rows] @ turns
        self._drift, self._covariance = fit.drift[rows], fit.covariance[rows]

    def noise_shapes(self, state: State) -> Array:
        """Most views are steady and a few are far off, so each scales its sway as under Student's t (EM)."""
        shapes = super().noise_shapes(state)
        if not self._sways:
            return shapes
        residuals, covariances = self.linearized(state).residuals, np.tensordot(self.variances, shapes, 1)
        squares = dot(residuals, np.linalg.solve(covariances, residuals[..., None])[..., 0])
        scales = (_SWAY_FREEDOMS + squares) / (_SWAY_FREEDOMS + residuals.shape[1])
        steady, sway = np.split(shapes, [-len(_SWAY_SHAPES)])
        return np.concatenate([steady, sway * scales[:, None, None]])

    def in_metres(self, residuals: Array) -> tuple[Array, Array] | None:
        if not self.may_reject:
            return None
        rays = unit(self._seen.translation)
        return residuals[:, :3] - dot(residuals[:, :3], rays)[:, None] * rays, self._seen.translation

    def _compare(self, located: Located) -> Comparison:
        state, scale = located.state, located.state.scalars[SCALE]
        predicted = located.sensor.inverse().scaled(1 / scale)
        change = self._seen.change_to(predicted)
        back = state.poses["pose", self.frame].rotation.T
        by_pose = np.zeros((len(change), 6, 6))
        by_pose[:, :3, :3], by_pose[:, 3:, 3:] = (
            back / scale,
            np.linalg.inv(left_jacobian(change[:, 3:])) @ back,
        )
        by_scalars = dict(zip(self._fit.keys, np.moveaxis(self._drift, 2, 0), strict=True))
        by_scalars[SCALE] = np.pad(-predicted.translation / scale, ((0, 0), (0, 3)))
        return change + self._drift @ _errors(state, self._fit), by_pose, by_scalars

    def _own_shapes(self, located: Located) -> list[Array]:
        return [self._covariance, *_SWAY_SHAPES * self._sways]


class LensTerm(Term):
    """What the corners say of the lens, the shutter and the board's flatness, wherever the board was."""

    def __init__(self, view: Array, fit: LensFit, rows: Array) -> None:
        super().__init__(view, [fit.excess(len(rows))], [fit.excess(len(rows))])
        self._fit = fit
        self._residuals, self._by_errors = fit.residuals[rows], fit.by_errors[rows]

    def linearize(self, state: State) -> Linearization:
        residuals = self._residuals + self._by_errors @ _errors(state, self._fit)
        by_shared = {key: self._by_errors[..., i, None] for i, key in enumerate(self._fit.keys)}
        return Linearization(residuals, np.zeros((*residuals.shape, 6)), by_shared)

    def noise_shapes(self, state: State) -> Array:
        return np.broadcast_to(np.eye(self._residuals.shape[1]), (1, *self._by_errors.shape))
