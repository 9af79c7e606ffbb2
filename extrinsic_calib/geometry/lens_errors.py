"""A lens that differs a little from its intrinsics, and how pixels and rays change with that.

The errors are relative: the focal length and the ratio of fx to fy as fractions, the principal point in focal
lengths (so about the rotation that it would cause), and then what is added to the distortion's coefficients.
"""

from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, frame_about, norm, skew, transposed, unit

LENS = ("focal_error", "aspect", "centre_x", "centre_y", "k1", "k2", "k3", "p1", "p2")
CENTRE, RADIAL, TANGENTIAL = slice(2, 4), slice(4, 7), slice(7, 9)
_STEP = 1e-6  # radians
_STEPS = 3
_SHORTEST = 0.01  # of the given focal length; a fit that runs wild must end as impossible, not in an error
_GRID = 9  # points each way


def with_errors(camera: Camera, errors: Array) -> Camera:
    """The true lens, if `camera` has these errors. The equidistant model has no p1 and p2."""
    focal, aspect, x, y, k1, k2, k3, p1, p2 = errors[: len(LENS)].tolist()
    changes = (k1, k2, k3, 0.0) if camera.model == "equidistant" else (k1, k2, p1, p2, k3)
    distortion = np.zeros(max(len(changes), len(camera.distortion)))
    distortion[: len(camera.distortion)] = camera.distortion
    distortion[: len(changes)] += changes
    return replace(
        camera,
        fx=camera.fx * max(1 + focal + aspect / 2, _SHORTEST),
        fy=camera.fy * max(1 + focal - aspect / 2, _SHORTEST),
        cx=camera.cx + x * camera.fx,
        cy=camera.cy + y * camera.fy,
        distortion=tuple(distortion.tolist()),
    )


def pixels_by_errors(camera: Camera, lens: Camera, points: Array) -> Array:
    """The Jacobian [..., 2, error] of `lens.project(points)`, where `lens` is `camera` with some errors."""
    rays = unit(points) @ np.reshape(lens.rectification, (3, 3)).T
    jacobian = np.zeros((*points.shape[:-1], 2, len(LENS)))
    given, focal = np.array([camera.fx, camera.fy]), np.array([lens.fx, lens.fy])
    jacobian[..., 0] = (lens.project(points) - (lens.cx, lens.cy)) * given / focal
    jacobian[..., 1] = jacobian[..., 0] * (0.5, -0.5)
    jacobian[..., 2:4] = np.diag(given)
    if lens.model == "equidistant":
        plane = unit(rays[..., :2]) * np.arctan2(norm(rays[..., :2]), rays[..., 2])[..., None]
        square = norm(plane) ** 2
    else:
        plane = rays[..., :2] / np.maximum(rays[..., 2:], 1e-3)
        x, y, square = plane[..., 0], plane[..., 1], norm(plane) ** 2
        jacobian[..., 7] = np.stack([2 * x * y, square + 2 * y * y], -1) * focal
        jacobian[..., 8] = np.stack([square + 2 * x * x, 2 * x * y], -1) * focal
        k4, k5, k6 = (*lens.distortion[5:], 0.0, 0.0, 0.0)[:3]
        plane = plane / (1 + square * (k4 + square * (k5 + square * k6)))[..., None]
    powers = np.stack([square, square * square, square * square * square], -1)
    jacobian[..., RADIAL] = (plane * focal)[..., None] * powers[..., None, :]
    return jacobian


def pixels_by_points(lens: Camera, points: Array) -> Array:
    """The Jacobian [..., 2, 3] of `lens.project(points)`."""
    across, by_angle = _by_angle(lens, unit(points))
    return np.asarray(by_angle @ across / norm(points)[..., None, None])


def rays_by_errors(camera: Camera, lens: Camera, rays: Array) -> Array:
    """The Jacobian [..., 3, error] of the unit rays that `lens` gives for fixed pixels."""
    across, by_angle = _by_angle(lens, rays)
    (a, b), (c, d) = np.moveaxis(by_angle, (-2, -1), (0, 1))
    adjugate = np.stack([d, -b, -c, a], -1).reshape(by_angle.shape)
    back = transposed(across) @ (adjugate / (a * d - b * c)[..., None, None])
    return np.asarray(-back @ pixels_by_errors(camera, lens, rays))


def image_grid(camera: Camera, share: float = 1.0) -> Array:
    """Pixels [n, 2] spread evenly over the middle of the image: that share of its width and height."""
    ticks = 0.5 + share * np.linspace(-0.5, 0.5, _GRID)
    grid = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    return np.asarray(grid * (camera.width - 1, camera.height - 1))


def pixels_apart(true: Camera, other: Camera, share: float = 1.0) -> float:
    """How far `other` projects rays from where `true` does: the root mean square over `image_grid`."""
    pixels = image_grid(true, share)
    distances = norm(other.project(true.unproject(pixels)) - pixels)
    distances = distances[np.isfinite(distances)]
    return float(np.sqrt(np.mean(distances**2))) if len(distances) else np.inf


def compensating_pose(true: Camera, other: Camera, distances: Array, share: float) -> Pose:
    """Where, in the true camera's frame, a camera with the `other` lens best sees what the true one does.

    Gauss-Newton on the pixels of `image_grid`, for points at each of these distances.
    """
    pixels = np.tile(image_grid(true, share), (len(distances), 1))
    points, back = true.unproject(pixels) * distances.repeat(_GRID**2)[:, None], Pose()
    for _ in range(_STEPS):
        moved = back.apply(points)
        by_point = pixels_by_points(other, moved)
        by_turn = -by_point @ skew(moved - back.translation)
        rows = np.concatenate([by_point, by_turn, (pixels - other.project(moved))[..., None]], -1).reshape(
            -1, 7
        )
        rows = rows[np.isfinite(rows).all(1)]
        back = back.moved(np.linalg.lstsq(rows[:, :6], rows[:, 6], rcond=None)[0])
    return back.inverse()


def turns_like(camera: Camera, rays: Array, moves: Array) -> Array:
    """The rotation vectors [3, k] of the rays that move their pixels most nearly by `moves` [n, 2, k]."""
    by_turn = -pixels_by_points(camera, rays) @ skew(rays)
    rows = np.concatenate([by_turn, moves], -1).reshape(2 * len(rays), -1)
    rows = rows[np.isfinite(rows).all(1)]
    return np.asarray(np.linalg.lstsq(rows[:, :3], rows[:, 3:], rcond=None)[0])


def _by_angle(lens: Camera, rays: Array) -> tuple[Array, Array]:
    """Two axes [..., 2, 3] across each ray, and the pixel's Jacobian [..., 2, 2] by a tilt along them."""
    across = frame_about(rays.reshape(-1, 3))[:, :2].reshape(*rays.shape[:-1], 2, 3)
    moved = lens.project(rays[..., None, :] + _STEP * across)
    return across, transposed(moved - lens.project(rays)[..., None, :]) / _STEP
