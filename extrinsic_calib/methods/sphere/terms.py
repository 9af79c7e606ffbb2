"""The terms of the bundle adjustment.

In each view the ball follows a cubic in time, so every detection is compared with the path at its own
instant. This interpolates between sensors without counting any detection twice.
"""

from abc import abstractmethod

import numpy as np

from extrinsic_calib.estimation.problem import Key, Linearization, State, Term
from extrinsic_calib.geometry.vectors import Array, frame_about, norm, outer, skew, times, transposed, unit
from extrinsic_calib.methods.sphere import table as columns

RADIUS: Key = ("radius", "")
MOVING, STILL = 12, 3  # a view's unknowns: the centre and three derivatives, or the centre alone
_RANGE_FLOORS = [2e-4**2, 2e-4**2]  # m^2: the least variance of a LiDAR's centre, and of its radius
_CAMERA_FLOORS = [0.02**2, 0.05**2]  # px^2: the same for a camera
_INITIAL_JITTER, _LEAST_JITTER = 1e-3**2, 1e-5**2  # s^2
# Variances of the ball's velocity, acceleration and jerk, in SI units: at first, and the least with a LiDAR.
_MOTION_VARIANCES = [10.0**2, 5.0**2, 15.0**2]
_MOTION_FLOORS_WITH_RANGES = [10.0**2, 2.0**2, 2.5**2]


class DetectionTerm(Term):
    """One sensor's detections. `delay` is each one's time after its view's, on the sensor's clock.

    The noise has four parts: the detector's own covariance, scaled; a part that no number of edges or
    points averages out; the same for the ball's size; and jitter in the stamps.
    """

    def __init__(self, frame: str, table: Array, view: Array, delay: Array, floors: list[float]) -> None:
        super().__init__(
            view, [1.0, *(4 * floor for floor in floors), _INITIAL_JITTER], [1.0, *floors, _LEAST_JITTER]
        )
        self.frame, self.table, self._delay = frame, table, delay

    def linearize(self, state: State) -> Linearization:
        pose = state.poses["pose", self.frame]
        powers, centres, velocities = self._path(state)
        lever = centres - pose.translation
        residuals, by_point, by_scalars = self._compare(lever @ pose.rotation, state)
        by_centre = by_point @ pose.rotation.T
        by_scalars["offset", self.frame] = times(by_centre, velocities)
        by_shared = {key: each[..., None] for key, each in by_scalars.items()}
        by_shared["pose", self.frame] = np.concatenate([-by_centre, by_centre @ skew(lever)], 2)
        by_view = powers[:, None, :, None] * by_centre[:, :, None, :]
        return Linearization(residuals, by_view.reshape(*residuals.shape, -1), by_shared)

    def noise_shapes(self, state: State) -> Array:
        drift = self.linearized(state).by_shared["offset", self.frame][..., 0]
        reported = self._detector_covariance()
        size = np.zeros_like(reported)
        size[:, -1, -1] = 1
        return np.stack([reported, np.eye(reported.shape[1]) - size, size, outer(drift, drift)])

    def _path(self, state: State) -> tuple[Array, Array, Array]:
        """At each detection's instant: the Taylor basis, and the ball's centre and velocity."""
        motion = state.views[self.view].reshape(len(self.view), -1, 3)
        t = self._delay + state.scalars["offset", self.frame]
        powers = np.stack([np.ones_like(t), t, t**2 / 2, t**3 / 6], 1)[:, : motion.shape[1]]
        centres = np.einsum("nk,nki->ni", powers, motion)
        return powers, centres, np.einsum("nk,nki->ni", powers[:, :-1], motion[:, 1:])

    @abstractmethod
    def in_metres(self, residuals: Array) -> Array:
        """Residuals as offsets in metres, in the sensor's frame."""

    @abstractmethod
    def _compare(self, points: Array, state: State) -> tuple[Array, Array, dict[Key, Array]]:
        """Residuals for centres in the sensor's frame, and Jacobians by those and the scalars."""

    @abstractmethod
    def _detector_covariance(self) -> Array: ...


class RangeTerm(DetectionTerm):
    """The point-to-point distance, then the radius; in metres.

    `swell` is how much larger the ball looks to this sensor than it is, as wide beams make it.
    """

    def __init__(self, frame: str, table: Array, view: Array, delay: Array) -> None:
        super().__init__(frame, table, view, delay, _RANGE_FLOORS)

    def in_metres(self, residuals: Array) -> Array:
        return residuals[:, :3]

    def _compare(self, points: Array, state: State) -> tuple[Array, Array, dict[Key, Array]]:
        table, count = self.table, len(points)
        growth = state.scalars[RADIUS] + state.scalars["swell", self.frame] - table[:, columns.RADIUS]
        by_radius = np.column_stack([-table[:, columns.SLOPE], np.ones(count)])
        # The bias acts along the predicted ray. Along the measured one it would also scale the noise, and
        # the fit would favour whatever bias shrinks that.
        bias, rays = state.scalars["range_bias", self.frame], unit(points)
        by_bias = np.column_stack([rays, np.zeros(count)])
        by_point = np.tile(np.eye(4, 3), (count, 1, 1))
        by_point[:, :3] += bias * (np.eye(3) - outer(rays, rays)) / norm(points)[:, None, None]
        residuals = np.column_stack([points - table[:, columns.CENTRE], -table[:, columns.RADIUS_STEP]])
        residuals += growth[:, None] * by_radius + bias * by_bias
        by_scalars = {
            RADIUS: by_radius,
            ("swell", self.frame): by_radius,
            ("range_bias", self.frame): by_bias,
        }
        return residuals, by_point, by_scalars

    def _detector_covariance(self) -> Array:
        reported = np.zeros((len(self.table), 4, 4))
        reported[:, :3, :3] = columns.covariances(self.table)
        reported[:, 3, 3] = self.table[:, columns.RADIUS_SIGMA] ** 2
        return reported


class CameraTerm(DetectionTerm):
    """The point-to-ray distance over the range, then the outline's radius; in pixels.

    The radius is the camera's own measure of distance. Beside a LiDAR it weighs next to nothing;
    between cameras it completes the point-to-point distance and sets the scale. `edge` is how far
    blur and glare move the outline outwards, and `lean` how far one-sided light moves it sideways.
    """

    def __init__(self, frame: str, table: Array, view: Array, delay: Array, focal: float) -> None:
        super().__init__(frame, table, view, delay, _CAMERA_FLOORS)
        self._focal, self._ranges = focal, norm(table[:, columns.CENTRE])
        self._axes = frame_about(unit(table[:, columns.CENTRE]))
        self._angles = np.arcsin(table[:, columns.RADIUS] / self._ranges)
        scales = np.column_stack([np.ones((len(table), 2)), -np.tan(self._angles)])
        self._to_pixels = self._axes * (focal * scales / self._ranges[:, None])[..., None]

    def in_metres(self, residuals: Array) -> Array:
        across = times(transposed(self._axes[:, :2]), residuals[:, :2])
        return np.asarray(across * self._ranges[:, None] / self._focal)

    def _compare(self, points: Array, state: State) -> tuple[Array, Array, dict[Key, Array]]:
        radius, count = state.scalars[RADIUS], len(points)
        ranges, rays = np.maximum(norm(points), 1.01 * abs(radius))[:, None], unit(points)
        tangents = np.sqrt(ranges**2 - radius**2)
        across = times(self._axes[:, :2], rays)
        widening = np.arcsin(radius / ranges) - self._angles[:, None]
        by_point = np.concatenate(
            [
                (self._axes[:, :2] - outer(across, rays)) / ranges[..., None],
                (-radius * rays / (ranges * tangents))[:, None],
            ],
            1,
        )
        # Residuals are in pixels of the corrected focal length. As angles they would shrink with a longer
        # one, noise included, and the fit would favour it.
        error = state.scalars["focal_error", self.frame]
        focal, angles = self._focal * (1 + error), np.concatenate([across, widening], 1)
        drift = -times(self._to_pixels, self.table[:, columns.SLOPE])
        by_edge = np.tile([0.0, 0.0, 1.0], (count, 1))
        residuals = focal * angles + drift * error + by_edge * state.scalars["edge", self.frame]
        by_scalars = {
            RADIUS: by_edge * focal / tangents,
            ("edge", self.frame): by_edge,
            ("focal_error", self.frame): self._focal * angles + drift,
        }
        for axis, name in enumerate(("lean_x", "lean_y")):
            by_scalars[name, self.frame] = self._axes[..., axis] * (1, 1, 0)
            residuals += by_scalars[name, self.frame] * state.scalars[name, self.frame]
        return residuals, focal * by_point, by_scalars

    def _detector_covariance(self) -> Array:
        return np.asarray(self._to_pixels @ columns.covariances(self.table) @ transposed(self._to_pixels))


class SmoothnessTerm(Term):
    """A zero-mean prior on the ball's velocity, acceleration and jerk, whose variances are estimated.

    Shrinking the whole scene would lower this cost and bias the scale. So the motion is measured in radii
    of the ball, and the prior is kept weak, the more so where no range sensor measures the depth.
    """

    may_reject = False

    def __init__(self, count: int, radius: float, has_ranges: bool) -> None:
        floors = _MOTION_FLOORS_WITH_RANGES if has_ranges else _MOTION_VARIANCES
        super().__init__(np.arange(count), _MOTION_VARIANCES, floors)
        self._radius = radius

    def linearize(self, state: State) -> Linearization:
        scale = self._radius / state.scalars[RADIUS]
        residuals = scale * state.views[:, STILL:]
        by_view = np.broadcast_to(scale * np.eye(MOVING)[STILL:], (*residuals.shape, MOVING))
        return Linearization(residuals, by_view, {RADIUS: -residuals[..., None] / state.scalars[RADIUS]})

    def noise_shapes(self, state: State) -> Array:
        shapes = np.stack([np.diag(np.repeat(np.eye(3)[order], 3)) for order in range(3)])
        return np.broadcast_to(shapes[:, None], (3, len(self.view), 9, 9))
