"""The residuals of range sensors against the structure's planes."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.planar.patches import Patches
from extrinsic_calib.estimation.planar.views import Instants, Located
from extrinsic_calib.estimation.problem import Key, Linearization, Prior, State, Term
from extrinsic_calib.geometry.vectors import Array, cross, frame_about, norm, transposed, unit

Comparison = tuple[Array, Array, Mapping[Key, Array]]
# The initial sigma and the floor of each variance component.
_CLAIMED = (1.2, 1.0)  # times what the detector claims
_INTERPOLATION = (1.0, 0.1)  # times the motion's truncation error
_JITTER = (1e-3, 1e-5)  # seconds
ROUGHNESS = (1e-3, 1e-4)  # metres by which a surface departs from its plane
_TILT_SIGMA = 1.0  # radians; this prior and the next only keep an unobservable plane finite
_SHIFT_SIGMA = 10.0  # metres
_LEAST_CLEARANCE = 0.01  # metres from the sensor to a plane


class ViewTerm(Term):
    """A term that compares one sensor's detections with the structure's pose at their instants.

    Its noise is a sum of variance components: what the detector claims, the error of interpolating the
    motion, jitter in the stamps, and the subclass's own in `extra`.
    """

    is_certain = False  # whether its matches have been checked by other means than the fit
    is_auxiliary = False  # whether it only adds to detections that another term holds, and may reject

    def __init__(self, instants: Instants, stamp: Array, extra: Sequence[tuple[float, float]]) -> None:
        """`extra` holds an initial value and a floor for each sigma."""
        initial, floors = np.square([_CLAIMED, _INTERPOLATION, _JITTER, *extra]).T
        super().__init__(instants.view, initial, floors)
        self.instants, self.frame, self.stamp = instants, instants.frame, stamp
        self._shapes: Array | None = None

    def linearize(self, state: State) -> Linearization:
        located = self.instants.locate(state)
        return located.linearization(*self._compare(located))

    def noise_shapes(self, state: State) -> Array:
        if self._shapes is None:  # they hardly change as the state does
            located = self.instants.locate(state)
            noise, curve, jitter = located.motion_shapes(self._compare(located)[1])
            claimed, *extra = (np.broadcast_to(each, noise.shape) for each in self._own_shapes(located))
            self._shapes = np.stack([claimed + noise, curve, jitter, *extra])
        return self._shapes

    def in_metres(self, residuals: Array) -> tuple[Array, Array] | None:
        """Residuals as offsets [n, 3] in metres, and where they are in the sensor; None if unchecked."""
        return None

    @abstractmethod
    def _compare(self, located: Located) -> Comparison:
        """Residuals, and their Jacobians by a change of the structure's pose and by scalars."""

    @abstractmethod
    def _own_shapes(self, located: Located) -> list[Array]:
        """The claimed covariance, and then a shape for each of `extra`."""


@dataclass(frozen=True, eq=False)
class Plane:
    """In the structure's frame, with its normal away from the sensors.

    A plane with a name has three unknowns, which tilt it about `point` and shift it.
    """

    normal: Array
    point: Array
    name: str = ""

    @property
    def keys(self) -> list[Key]:
        return [(what, self.name) for what in ("tilt_u", "tilt_v", "shift")] if self.name else []

    @property
    def priors(self) -> dict[Key, Prior]:
        return dict(
            zip(self.keys, [Prior(_TILT_SIGMA), Prior(_TILT_SIGMA), Prior(_SHIFT_SIGMA)], strict=False)
        )

    def at(self, state: State) -> tuple[Array, float, Array]:
        """The normal, the offset along it from `point`, and the normal's Jacobian [2, 3] by the tilts."""
        across = frame_about(self.normal)[:2]
        u, v, shift = [state.scalars[key] for key in self.keys] or (0.0, 0.0, 0.0)
        raw = self.normal + u * across[0] + v * across[1]
        normal = unit(raw)
        return normal, shift, (across - np.outer(across @ normal, normal)) / norm(raw)

    def moved(self, state: State) -> "Plane":
        normal, shift, _ = self.at(state)
        return Plane(normal, self.point + shift * normal, self.name)


class PatchTerm(ViewTerm):
    """How far each support point is from where its beam meets the plane, measured across the patch.

    The point-to-plane distance (Bok et al., equation 11) would not do for a scan: it shrinks, noise and all,
    as the scan's own plane is turned towards that one. The residual is a ratio of two ranges times
    the patch's distance, and the range bias is taken off that distance too. Otherwise a bias that lengthens
    both ranges would shrink the noise.
    """

    def __init__(self, instants: Instants, patches: Patches, plane: Plane) -> None:
        super().__init__(instants, patches.stamp, [ROUGHNESS, ROUGHNESS])
        self.patches, self.plane, self._effects = patches, plane, patches.errors.effects(patches.points)

    def in_metres(self, residuals: Array) -> tuple[Array, Array]:
        worst = np.take_along_axis(residuals, np.abs(residuals).argmax(1)[:, None], 1)
        return worst * self.patches.normals, self.patches.centres

    def _compare(self, located: Located) -> Comparison:
        state, sensor = located.state, located.sensor
        normal, shift, by_tilt = self.plane.at(state)
        origins, errors = sensor.translation[:, None], self.patches.errors
        supports = sensor.apply(self.patches.points - self._effects @ errors.values(state))
        clearance = np.maximum(shift - (origins - self.plane.point) @ normal, _LEAST_CLEARANCE)
        beyond = ((supports - self.plane.point) @ normal - shift) / clearance
        bias = errors.keys[0]
        by_bias = -self.patches.distances[:, None] / norm(self.patches.points)
        distances = self.patches.distances[:, None] + state.scalars[bias] * by_bias
        gain = distances / clearance
        # The Jacobian is that of the point-to-plane distance, at the point where the beam meets the plane.
        weight, levers = gain * (1 + beyond), gain[..., None] * (supports + beyond[..., None] * origins)
        by_own = np.concatenate([-weight[..., None] * normal, cross(normal, levers)], 2)
        by_pose = by_own.reshape(len(by_own), -1, 3) @ transposed(located.poses.rotation)
        tilts = np.moveaxis((levers - weight[..., None] * self.plane.point) @ by_tilt.T, 2, 0)
        by_scalars = dict(zip(self.plane.keys, [*tilts, -weight], strict=False))
        facing = np.einsum("ni,nsik->nsk", normal @ sensor.rotation, self._effects)
        by_scalars |= errors.by_errors(-gain[..., None] * facing)
        by_scalars[bias] = by_scalars[bias] + by_bias * beyond
        return distances * beyond, by_pose.reshape(by_own.shape), by_scalars

    def _own_shapes(self, located: Located) -> list[Array]:
        each = np.eye(self.patches.points.shape[1])
        return [self.patches.sigma[:, None, None] ** 2 * each, np.ones_like(each), each]
