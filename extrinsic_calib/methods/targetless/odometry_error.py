"""The error of the LiDAR's odometry, as a prior."""

import numpy as np

from extrinsic_calib.estimation.problem import Key, Linearization, Prior, State, Term
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm, outer, unit
from extrinsic_calib.methods.targetless.terms import DRIFT, SCALE_ERROR

# Of the odometry along the path, across it (both metres) and in rotation (radians): at first, and at least.
_ODOMETRY_SIGMAS, _LEAST_ODOMETRY_SIGMAS = (0.006, 0.003, 2.5e-4), (0.001, 0.001, 1e-4)
_DOUBLING_DISTANCE = 2  # metres of travel that double the odometry's variance

# For each metre travelled: one sigma of the drift in position and in rotation, and of the scale.
_DRIFT_SIGMAS, _SCALE_SIGMA = np.repeat([0.001, 1e-4], 3), 0.003


def drift_priors(is_used: bool) -> dict[Key, Prior]:
    """Beams that all point a little high make the ground a cone, on which the odometry climbs and pitches.

    How much depends on the device, so the priors have heavy tails.
    """
    sigmas = (is_used * _DRIFT_SIGMAS).tolist()
    priors = {key: Prior(sigma, 0.0, DRIFT[0]) for key, sigma in zip(DRIFT, sigmas, strict=True)}
    return priors | {SCALE_ERROR: Prior(is_used * _SCALE_SIGMA)}


class OdometryError(Term):
    """The prior on each view's own unknowns: the error of the LiDAR's motion over that view's tracks.

    Its mean is a drift per metre and a scale error, which all views share.
    """

    may_reject = False

    def __init__(self, view: Array, moves: Poses) -> None:
        super().__init__(
            view, [each**2 for each in _ODOMETRY_SIGMAS], [each**2 for each in _LEAST_ODOMETRY_SIGMAS]
        )
        self._distances, self._heading = (
            norm(moves.translation),
            np.pad(unit(moves.translation), ((0, 0), (0, 3))),
        )
        drifts = [np.outer(self._distances, axis) for axis in np.eye(6)]
        drifts.append(self._heading * self._distances[:, None])
        self._jacobians = {
            key: -each[..., None] for key, each in zip((*DRIFT, SCALE_ERROR), drifts, strict=True)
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
