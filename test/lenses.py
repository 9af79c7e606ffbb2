"""Lenses of every sort, and a stereo pair's made-up corners through them."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.plane_pose import pose_from
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import frame_about
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.board_scenarios import PATTERN

SETTINGS = Settings(method="board", board="9x6", square=0.08, reference="left")
RIGHT = Pose(exp(np.array([0.01, -0.02, 0.015])), np.array([0.1, 0.003, -0.002]))
LONG = Camera(800, 600, 3000.0, 3002.0, 410.0, 290.0, "plumb_bob", (0.2, 0.0, 0.0, 0.0, 0.0))
FISHEYE = Camera(800, 600, 280.0, 280.5, 396.0, 304.0, "equidistant", (-0.03, 0.008, 0.0, 0.0))
WIDE = Camera(
    800,
    600,
    420.0,
    420.0,
    405.0,
    296.0,
    "rational_polynomial",
    (0.6, 0.03, 1e-3, -1e-3, 0.0, 0.95, 0.15, 0.0),
)


def stereo(true, given=None, count=20, reach=1.0, noise=0.08, seed=0, warp=0.0, ripple=0.0):
    """The left camera's lens is `true`, but said to be `given`. The right one's is right, and the same.

    The board goes over the middle `reach` of the image. `warp` is how far it is twisted, in metres,
    and `ripple` how far it is waved.
    """
    rng, size = np.random.default_rng(seed), np.array([true.width, true.height])
    left = Sensor("left", "camera", "left", given)
    sensors = [
        left if given else left.without_intrinsics(*size.tolist()),
        Sensor("right", "camera", "right", true),
    ]
    observed = ObservationSet("board", {each.frame: each for each in sensors})
    x, y = (PATTERN.corners[:, :2] / PATTERN.half).T
    board = PATTERN.corners + np.outer(warp * x * y + ripple * (x * x - np.mean(x * x)) * y, [0, 0, 1])
    while len(observed.observations) < 2 * count:
        ray = true.unproject(size * (0.5 + reach * rng.uniform(-0.5, 0.5, 2)))
        turn = frame_about(ray).T @ exp(rng.uniform(-1, 1, 3) * (0.6, 0.6, 0.8))
        points = Pose(turn, ray * true.focal / true.width * rng.uniform(1.6, 3.2)).apply(board)
        seen = [true.project(each) for each in (points, RIGHT.inverse().apply(points))]
        if all(true.contains(each, 3).all() for each in seen):
            stamp = (len(observed.observations) + 1) * 5 * SECOND
            for sensor, exact in zip(sensors, seen, strict=True):
                pixels = exact + rng.normal(0, noise, exact.shape)
                pose = pose_from(replace(sensor.camera, distortion=()), PATTERN.corners, pixels)
                rows = table.rows(table.CORNER, pose.apply(board), np.arange(len(board)), pixels=pixels)
                observed.observations.append(Observation(sensor.frame, stamp, stamp, rows))
    return observed
