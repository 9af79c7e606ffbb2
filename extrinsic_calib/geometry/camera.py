"""The three camera models of ROS."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, unit

COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
LONGEST = 14  # OpenCV's eight, then four of a thin prism and two of a tilted sensor
NO_TURN = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
_ANGLES, _FISHEYE_ANGLES = (np.linspace(0, np.radians(most), 3000) for most in (88, 150))  # off the axis
_TANGENTS = np.tan(_ANGLES)


@dataclass(frozen=True)
class Camera:
    """Maps between rays in the optical frame and pixels. The first pixel's centre is (0, 0).

    `rectification` is CameraInfo's R, row by row, when the images are rectified. Rays are always in
    the physical camera's frame. `skew` is the camera matrix's second number, as a fraction of fx.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    rectification: tuple[float, ...] = NO_TURN
    skew: float = 0.0

    def __post_init__(self) -> None:
        if self.model not in COEFFICIENTS:
            hint = suggestion(self.model, COEFFICIENTS)
            raise InputError(f"unknown distortion model '{self.model}'; {hint}")
        if any(self.distortion[COEFFICIENTS[self.model] if self.model == "equidistant" else LONGEST :]):
            raise InputError(f"{self.model} cannot take {len(self.distortion)} coefficients")
        numbers = [self.fx, self.fy, self.cx, self.cy, *self.distortion, *self.rectification, self.skew]
        if not np.isfinite(numbers).all():
            raise InputError("the intrinsics hold a value that is not a number")
        if min(self.fx, self.fy, self.width, self.height) <= 0:
            raise InputError("the focal length or image size is zero; calibrate the camera first")

    @property
    def focal(self) -> float:
        return (self.fx + self.fy) / 2

    def with_focal_error(self, error: float) -> Camera:
        """The camera whose focal length is (1 + error) times this one's."""
        return replace(self, fx=self.fx * (1 + error), fy=self.fy * (1 + error))

    def project(self, points: Array) -> Array:
        """Pixels of points or rays. NaN behind the lens and where its model folds back."""
        if self.rectification != NO_TURN:
            points = points @ np.reshape(self.rectification, (3, 3)).T
        x, y, z = points[..., 0], points[..., 1], points[..., 2]
        off_axis = np.hypot(x, y)
        angle = np.arctan2(off_axis, z)
        with np.errstate(all="ignore"):
            if self.model == "equidistant":
                scale = self._bend(angle) / np.maximum(off_axis, 1e-30)
                u, v = x * scale, y * scale
            else:
                u, v = self._distort(x / z, y / z)
            if self._sensor_plane is not None:
                u, v = _mapped(self._sensor_plane, u, v)
        pixels = np.stack([self.fx * u + self.cx, self.fy * v + self.cy], -1)
        pixels[angle > self._radial_table[0][-1]] = np.nan
        return pixels

    def unproject(self, pixels: Array) -> Array:
        """Unit rays through pixels. NaN where no ray reaches the pixel."""
        u, v = (pixels[..., 0] - self.cx) / self.fx, (pixels[..., 1] - self.cy) / self.fy
        if self._sensor_plane is not None:
            u, v = _mapped(np.linalg.pinv(self._sensor_plane), u, v)
        bent = np.maximum(np.hypot(u, v), 1e-30)
        angles, radii = self._radial_table
        angle = np.interp(bent, radii, angles, right=np.nan)
        if self.model == "equidistant":
            slope = (self._bend(angle + 1e-6) - self._bend(angle - 1e-6)) / 2e-6
            angle = angle - (self._bend(angle) - bent) / slope
            scale = np.sin(angle) / bent
            rays = np.stack([u * scale, v * scale, np.cos(angle)], -1)
        else:
            scale = np.tan(angle) / bent
            with np.errstate(all="ignore"):  # it diverges next to a fold
                x, y = self._undistort(u, v, u * scale, v * scale)
                rays = unit(np.stack([x, y, np.ones_like(x)], -1))
        return np.asarray(rays @ np.reshape(self.rectification, (3, 3)))

    def contains(self, pixels: Array, margin: float = 0.0) -> Array:
        u, v = pixels[..., 0], pixels[..., 1]
        across = (u >= margin) & (u <= self.width - 1 - margin)
        return np.asarray(across & (v >= margin) & (v <= self.height - 1 - margin))

    @cached_property
    def _coefficients(self) -> tuple[float, ...]:
        return (*self.distortion, *(0.0,) * LONGEST)[:LONGEST]

    @cached_property
    def _sensor_plane(self) -> Array | None:
        """The homography of OpenCV's tilted sensor, and then the skew. None if there is neither."""
        about_x, about_y = self._coefficients[12:]
        if not (about_x or about_y or self.skew):
            return None
        turn = exp(np.array([0, -about_y, 0.0])) @ exp(np.array([-about_x, 0, 0.0]))
        along_axis = np.array([[turn[2, 2], 0, -turn[0, 2]], [0, turn[2, 2], -turn[1, 2]], [0, 0, 1]])
        return np.asarray(np.array([[1, self.skew, 0], [0, 1, 0], [0, 0, 1]]) @ along_axis @ turn)

    @cached_property
    def _radial_table(self) -> tuple[Array, Array]:
        """Angles off the axis and the image radii that they reach, as far as the radius grows."""
        if self.model == "equidistant":
            angles, radii = _FISHEYE_ANGLES, self._bend(_FISHEYE_ANGLES)
        else:
            angles, radii = _ANGLES, _TANGENTS * self._gain(_TANGENTS**2)
        folds = np.flatnonzero(radii[1:] <= radii[:-1])
        end = max(int(folds[0]), 2) if len(folds) else len(angles)
        return angles[:end], radii[:end]

    def _bend(self, angle: Array) -> Array:
        k1, k2, k3, k4 = self._coefficients[:4]
        s = angle * angle
        return np.asarray(angle * (1 + s * (k1 + s * (k2 + s * (k3 + s * k4)))))

    def _gain(self, s: Array) -> Array:
        k1, k2, _, _, k3, k4, k5, k6 = self._coefficients[:8]
        gain: Array = 1 + s * (k1 + s * (k2 + s * k3))
        return gain / (1 + s * (k4 + s * (k5 + s * k6))) if k4 or k5 or k6 else gain

    def _distort(self, x: Array, y: Array) -> tuple[Array, Array]:
        p1, p2 = self._coefficients[2:4]
        s = x * x + y * y
        shared = self._gain(s) + 2 * (p1 * y + p2 * x)
        u, v = x * shared + p2 * s, y * shared + p1 * s
        s1, s2, s3, s4 = self._coefficients[8:12]
        return (u + s * (s1 + s * s2), v + s * (s3 + s * s4)) if s1 or s2 or s3 or s4 else (u, v)

    def _undistort(self, u: Array, v: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """Newton's method from the radial solution, with the radial part's derivative."""
        s = x * x + y * y
        gain = self._gain(s)
        slope = (self._gain(s + 1e-7) - gain) / 1e-7
        along = 2 * slope / (gain + 2 * s * slope)
        for _ in range(20):
            du, dv = self._distort(x, y)
            du, dv = du - u, dv - v
            unsettled = np.abs(du) + np.abs(dv) > 1e-9
            if not unsettled.any():
                return x, y
            radial = along * (x * du + y * dv)
            x, y = x - (du - x * radial) / gain, y - (dv - y * radial) / gain
        return np.where(unsettled, np.nan, x), y


def _mapped(homography: Array, u: Array, v: Array) -> tuple[Array, Array]:
    x, y, w = (a * u + b * v + c for a, b, c in homography)
    return x / w, y / w
