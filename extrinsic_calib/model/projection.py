"""How uncertain it is where a camera sees another sensor's points, in pixels, after mrcal.

The errors of a camera's pose and of its lens largely cancel: a principal point that is off turns the pose to
match. So this needs their joint covariance, and neither one's own would do.
"""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.geometry.camera import COEFFICIENTS, LONGEST, Camera
from extrinsic_calib.geometry.lens_errors import image_grid, pixels_by_points
from extrinsic_calib.geometry.vectors import Array, skew

MIDDLE = 0.7  # of the image's width and height, over which one figure for a camera is taken
LINEAR = ("fx", "fy", "cx", "cy")  # the intrinsics that come before the distortion
_STEP = 1e-6


def intrinsics_of(camera: Camera) -> Array:
    return np.array([camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion])


def padded_distortion(camera: Camera) -> tuple[float, ...]:
    """As many coefficients as the model has in ROS: four, five or eight; or all of OpenCV's."""
    if any(camera.distortion[8:]):
        return (*camera.distortion, *[0.0] * LONGEST)[:LONGEST]
    is_short = camera.model == "plumb_bob" and not any(camera.distortion[5:])
    return (*camera.distortion, *[0.0] * 8)[: 5 if is_short else COEFFICIENTS[camera.model]]


def size_of(camera: Camera) -> str:
    return f"{camera.width}x{camera.height}"


@dataclass(frozen=True, eq=False)
class ProjectionCovariance:
    """The covariance of (dt, dr, fx, fy, cx, cy, distortion...), for points of the sensor `partner`.

    A point p of that sensor, in the camera's frame, is really at `p + dt + dr x p`.
    """

    partner: str
    covariance: Array

    @property
    def intrinsics_sigmas(self) -> Array:
        return np.asarray(np.sqrt(np.abs(np.diag(self.covariance)[6:])))

    def sigmas(self, lens: Camera, pixels: Array, distance: float) -> Array:
        """For points at that distance along each pixel's ray, one sigma in the worst direction; or NaN."""
        points = distance * lens.unproject(pixels)
        by_point = pixels_by_points(lens, points)
        jacobian = np.concatenate([by_point, -by_point @ skew(points), self.by_intrinsics(lens, points)], -1)
        covariance = self.covariance[: jacobian.shape[-1], : jacobian.shape[-1]]
        (a, b), (_, d) = np.einsum("nik,kl,njl->ijn", jacobian, covariance, jacobian)
        return np.asarray(np.sqrt(np.abs(a + d) / 2 + np.hypot((a - d) / 2, b)))

    def by_intrinsics(self, lens: Camera, points: Array) -> Array:
        """The Jacobian of their pixels, by the intrinsics that both this and the lens's model have."""
        count = min(len(self.covariance) - 10, COEFFICIENTS[lens.model])
        lens = replace(lens, distortion=(*lens.distortion, *[0.0] * (count - len(lens.distortion))))
        values, projected = intrinsics_of(lens), lens.project(points)
        nudged = [with_intrinsics(lens, values + _STEP * each) for each in np.eye(4 + count, len(values))]
        return np.asarray(np.stack([each.project(points) - projected for each in nudged], -1) / _STEP)

    def typical_sigma(self, lens: Camera, distance: float) -> float:
        """The root mean square of `sigmas` over the middle of the image."""
        sigmas = self.sigmas(lens, image_grid(lens, MIDDLE), distance)
        sigmas = sigmas[np.isfinite(sigmas)]
        return float(np.sqrt(np.mean(sigmas**2))) if len(sigmas) else np.inf


def with_intrinsics(camera: Camera, values: Array) -> Camera:
    fx, fy, cx, cy, *distortion = values.tolist()
    return replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=tuple(distortion))
