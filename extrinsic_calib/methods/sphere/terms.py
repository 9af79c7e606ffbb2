"""The terms of the bundle adjustment.

In each view the ball follows a cubic in time, so every detection is compared with the path at its own
instant. This interpolates between sensors without counting any detection twice.
"""

from abc import abstractmethod

import numpy as np

from extrinsic_calib.estimation.camera_errors import LOST, CameraErrors
from extrinsic_calib.estimation.problem import Key, Linearization, State, Term
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.vectors import (
    Array,
    cross,
    dot,
    norm,
    outer,
    skew,
    times,
    transposed,
    unit,
    upwards,
)
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.methods.sphere.rims import Rims, rays_of_cones

RADIUS: Key = ("radius", "")
MOVING, STILL = 12, 3  # a view's unknowns: the centre and three derivatives, or the centre alone
_RANGE_FLOORS = [2e-4**2, 2e-4**2]  # m^2: the least variance of a LiDAR's centre, and of its radius
_CAMERA_FLOORS = [0.02**2, 0.05**2]  # px^2: the same for a camera
_INITIAL_JITTER, _LEAST_JITTER = 1e-3**2, 1e-5**2  # s^2
# Variances of the ball's velocity, acceleration and jerk, in SI units: at first, and the least with a LiDAR.
_MOTION_VARIANCES = [10.0**2, 5.0**2, 15.0**2]
_MOTION_FLOORS_WITH_RANGES = [10.0**2, 2.0**2, 2.5**2]
# For returns spread evenly over the ball's disc: their heights' sigma in radii, and how far a least-squares
# centre drops for each metre that the ranges gain over one radius upwards.
_HALF_WAY, _DROP = 0.5, 8 / 15
_STEP = 1e-6  # metres, of a numerical derivative


class DetectionTerm(Term):
    """One sensor's detections. `delay` is each one's time after its view's, on the sensor's clock.

    The noise has four parts: the detector's own covariance, scaled; a part that no number of edges or
    points averages out; the same for the ball's size; and jitter in the stamps.
    """

    _size_share = 0.0  # of the size's error, that each coordinate of the place has too

    def __init__(self, frame: str, table: Array, view: Array, delay: Array, floors: list[float]) -> None:
        super().__init__(
            view, [1.0, *(4 * floor for floor in floors), _INITIAL_JITTER], [1.0, *floors, _LEAST_JITTER]
        )
        self.frame, self.table, self._delay = frame, table, delay
        self._readouts: dict[Key, Array] = {}  # by a shutter's key, each instant's share [n, instant] of it

    def linearize(self, state: State) -> Linearization:
        pose, readouts = state.poses["pose", self.frame], self._readouts
        late = sum((state.scalars[key] * shares for key, shares in readouts.items()), np.zeros((1, 1)))
        powers, centres, velocities = self._path(state, late)
        lever = centres - pose.translation
        residuals, by_point, by_scalars = self._compare(lever @ pose.rotation, state)
        by_centre = by_point @ pose.rotation.T
        by_time = times(by_centre, velocities)
        by_scalars["offset", self.frame] = by_time.sum(1)
        by_scalars |= {key: (by_time * shares[..., None]).sum(1) for key, shares in readouts.items()}
        by_shared = {key: each[..., None] for key, each in by_scalars.items()}
        by_shared["pose", self.frame] = np.concatenate([-by_centre, by_centre @ skew(lever)], 3).sum(1)
        by_view = transposed(powers)[:, None] @ np.moveaxis(by_centre, 1, 2)
        return Linearization(residuals, by_view.reshape(*residuals.shape, -1), by_shared)

    def noise_shapes(self, state: State) -> Array:
        drift = self.linearized(state).by_shared["offset", self.frame][..., 0]
        reported = self._detector_covariance()
        size = np.zeros_like(reported)
        size[:, -1, -1] = 1
        place = np.eye(reported.shape[1]) - size
        return np.stack([reported, place, size + self._size_share**2 * place, outer(drift, drift)])

    def _path(self, state: State, late: Array) -> tuple[Array, Array, Array]:
        """At instants [n, instant] after each detection's: the Taylor basis, the centre and the velocity."""
        motion = state.views[self.view].reshape(len(self.view), -1, 3)
        t = self._delay[:, None] + state.scalars["offset", self.frame] + late
        powers = np.stack([np.ones_like(t), t, t * t / 2, t * t * t / 6], 2)[..., : motion.shape[1]]
        return powers, powers @ motion, powers[..., :-1] @ motion[:, 1:]

    @abstractmethod
    def in_metres(self, residuals: Array) -> Array:
        """Residuals as offsets in metres, in the sensor's frame."""

    @abstractmethod
    def _compare(self, points: Array, state: State) -> tuple[Array, Array, dict[Key, Array]]:
        """Residuals for the centres [n, instant, 3] in the sensor, and Jacobians by those and the scalars."""

    @abstractmethod
    def _detector_covariance(self) -> Array: ...


class RangeTerm(DetectionTerm):
    """The point-to-point distance, then the radius; in metres.

    `swell` is how much larger the ball looks to this sensor than it is, as wide beams make it.
    """

    # Whatever bends the ball's surface moves the fitted centre as well as the radius. The radius's scatter
    # shows that even in a few views, where the pose would absorb the centre's.
    _size_share = 0.4

    def __init__(self, errors: RangeErrors, table: Array, view: Array, delay: Array) -> None:
        super().__init__(errors.frame, table, view, delay, _RANGE_FLOORS)
        self._errors = errors

    def in_metres(self, residuals: Array) -> Array:
        return residuals[:, :3]

    def _compare(self, points: Array, state: State) -> tuple[Array, Array, dict[Key, Array]]:
        table, count = self.table, len(points)
        growth = state.scalars[RADIUS] + state.scalars["swell", self.frame] - table[:, columns.RADIUS]
        by_radius = np.column_stack([-table[:, columns.SLOPE], np.ones(count)])
        # The errors act at the predicted centre. At the measured one they would also scale the noise, and
        # the fit would favour whatever errors shrink that.
        effects = self._effects(points + _STEP * np.eye(4, 3, -1))
        shifts = effects @ self._errors.values(state)
        by_point = np.tile(np.eye(4, 3), (count, 1, 1))
        by_point[:, :3] += transposed(shifts[:, 1:] - shifts[:, :1]) / _STEP
        misses = points[:, 0] + shifts[:, 0] - table[:, columns.CENTRE]
        residuals = np.column_stack([misses, -table[:, columns.RADIUS_STEP]]) + growth[:, None] * by_radius
        by_scalars = self._errors.by_errors(np.pad(effects[:, 0], ((0, 0), (0, 1), (0, 0))))
        return (
            residuals,
            by_point[:, None],
            by_scalars | {RADIUS: by_radius, ("swell", self.frame): by_radius},
        )

    def _effects(self, centres: Array) -> Array:
        """As `RangeErrors.effects`, on a fitted centre: the mean of those on the ball's two halves.

        And if the upper beams read longer than the lower ones, the ball seems to be lower.
        """
        rays, up = unit(centres), upwards(centres)
        arm = _HALF_WAY * self.table[:, columns.RADIUS, None, None] * up
        upper, lower = self._errors.effects(np.stack([centres + arm, centres - arm]))
        slant = (rays[..., None, :] @ (upper - lower)) / (2 * _HALF_WAY)
        return np.asarray((upper + lower) / 2 - _DROP * up[..., None] * slant)

    def _detector_covariance(self) -> Array:
        reported = np.zeros((len(self.table), 4, 4))
        reported[:, :3, :3] = columns.covariances(self.table)
        reported[:, 3, 3] = self.table[:, columns.RADIUS_SIGMA] ** 2
        return reported


class CameraTerm(DetectionTerm):
    """How far the predicted outline is from the detected one: two ways across, then its radius; in pixels.

    The outline is projected through the estimated lens, each part of it at the time of its own row.
    The radius is the camera's own measure of distance. Beside a LiDAR it weighs next to nothing;
    between cameras it completes the point-to-point distance and sets the scale. `edge` is how far
    blur and glare move the outline outwards, and `lean` how far one-sided light moves it sideways.
    """

    def __init__(self, errors: CameraErrors, table: Array, view: Array, delay: Array) -> None:
        super().__init__(errors.frame, table, view, delay, _CAMERA_FLOORS)
        self._errors, self._rims = errors, Rims(errors.camera, table)
        self._focal, self._ranges = errors.camera.focal, norm(table[:, columns.CENTRE])
        self._readouts = {errors.readout_key: errors.row_shares(self._rims.pixels)}
        self._by_pixels = self._focal * self._rims.by_pixels()
        scales = np.column_stack([np.ones((len(table), 2)), -np.tan(self._rims.angles)])
        self._to_pixels = self._rims.axes * (self._focal * scales / self._ranges[:, None])[..., None]

    def in_metres(self, residuals: Array) -> Array:
        across = times(transposed(self._rims.axes[:, :2]), residuals[:, :2])
        return np.asarray(across * self._ranges[:, None] / self._focal)

    def _compare(self, points: Array, state: State) -> tuple[Array, Array, dict[Key, Array]]:
        rays, by_centre, by_radius = _grazing(points, state.scalars[RADIUS], self._rims.spokes)
        pixels, by_ray, by_lens = self._errors.project(state, rays)
        seen = np.isfinite(by_ray.sum((2, 3)))
        misses = np.where(seen[..., None], pixels - self._rims.pixels, LOST)
        by_ray, by_lens = (
            self._by_pixels @ np.where(seen[..., None, None], each, 0.0) for each in (by_ray, by_lens)
        )
        residuals = times(self._by_pixels, misses).sum(1)
        by_scalars = {("edge", self.frame): np.tile([0.0, 0.0, 1.0], (len(points), 1))}
        for axis, name in enumerate(("lean_x", "lean_y")):
            by_scalars[name, self.frame] = self._rims.axes[..., axis] * (1, 1, 0)
        for key, by_bias in by_scalars.items():
            residuals += by_bias * state.scalars[key]
        by_scalars |= self._errors.by_lens(by_lens.sum(1)) | {RADIUS: times(by_ray, by_radius).sum(1)}
        return residuals, by_ray @ by_centre, by_scalars

    def _detector_covariance(self) -> Array:
        return np.asarray(self._to_pixels @ columns.covariances(self.table) @ transposed(self._to_pixels))


def _grazing(centres: Array, radius: float, spokes: Array) -> tuple[Array, Array, Array]:
    """The rays that graze a ball on the side of each spoke, and their Jacobians by its centre and radius."""
    ranges, axes = np.maximum(norm(centres), 1.01 * abs(radius)), unit(centres)
    angles, along = np.arcsin(radius / ranges), dot(spokes, axes)
    across, length = unit(spokes - along[..., None] * axes), np.sqrt(1 - along**2)
    sideways = cross(axes, across)
    normals = rays_of_cones(across, -angles, axes)  # the ball's, where the rays touch it
    by_radius = normals / (ranges * np.cos(angles))[..., None]
    twist = np.cos(angles) - np.sin(angles) * along / length
    by_centre = outer(by_radius, normals)
    by_centre += outer(sideways, sideways) * (twist / ranges)[..., None, None]
    return rays_of_cones(axes, angles, across), by_centre, by_radius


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
