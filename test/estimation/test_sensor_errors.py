"""The error models of cameras and range sensors."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import camera, lidar

from extrinsic_calib.estimation.camera_errors import CameraErrors, describe_distortion, lens_sigmas
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import image_grid, pixels_by_errors, rays_by_errors, with_errors
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import LENS, ball
from extrinsic_calib.sim.world import Room, Scene

FISHEYE = Camera(800, 500, 330.0, 331.0, 402.0, 247.0, "equidistant", (-0.02, 0.01, -0.003, 0.0))
LENSES = {
    "plumb_bob": LENS,
    "rational": replace(LENS, model="rational_polynomial", distortion=(0.6, 0.1, 1e-3, 0, 0, 0.8, 0.2, 0.01)),
    "fisheye": FISHEYE,
    "rectified": replace(
        LENS, distortion=(), rectification=tuple(exp(np.array([0.02, -0.03, 0.01])).ravel())
    ),
}


@pytest.mark.parametrize("given", LENSES.values(), ids=LENSES)
def test_the_jacobians_by_a_lens_s_errors_match_numerical_ones(given, rng):
    errors = rng.normal(0, lens_sigmas(given, 0.02))
    lens, pixels = with_errors(given, errors), image_grid(given, 0.9)
    rays, nudged = lens.unproject(pixels), [with_errors(given, errors + 1e-5 * each) for each in np.eye(9)]
    of_pixels = np.stack([each.project(rays) - lens.project(rays) for each in nudged], -1) / 1e-5
    assert pixels_by_errors(given, lens, 3 * rays) == pytest.approx(of_pixels, abs=1e-3)
    of_rays = np.stack([each.unproject(pixels) - rays for each in nudged], -1) / 1e-5
    assert rays_by_errors(given, lens, rays) == pytest.approx(of_rays, rel=1e-3, abs=1e-3)


def test_a_lens_that_is_far_from_its_intrinsics_is_described():
    assert "undistorted already" in describe_distortion(LENS, replace(LENS, distortion=(0.004,)))
    assert "fisheye" in describe_distortion(replace(FISHEYE, model="plumb_bob"), FISHEYE)
    assert "far from the given" in describe_distortion(LENS, replace(LENS, distortion=(0.2,)))


def test_range_errors_undo_those_of_a_simulated_lidar(rng):
    room = Scene([Room(Pose(), (4.0, 4.0, 9.0), (0.5, 0.5, 0.5))])
    sensor = lidar(noise=0.0, bias=0.02, scale=0.003, droop_deg=0.2)
    points = sensor.capture(room, 0, rng).points.astype(float)
    model = RangeErrors.of(sensor.sensor, points)
    true = {"range_bias": 0.02, "range_scale": 0.003, "beam_elevation_0": np.radians(0.2)}
    mended = points - model.effects(points) @ [true.get(name, 0.0) for name, _ in model.keys]
    assert np.abs(np.abs(mended[:, :2]).max(1) - 4).max() < 3e-4


def test_a_simulated_rolling_shutter_sees_each_row_at_its_own_time(rng):
    def path(times):
        return np.array([3.0, 0.25, 2.1]) + np.outer(times, (0, 4.0, 0))

    sensor = camera(readout=0.05, noise=0.0)
    scene = Scene([Room(Pose(), (9.0, 9.0, 9.0), (0, 0, 0)), ball(path, 0.05)])
    rows, columns = np.nonzero(sensor.capture(scene, 0, rng).grey > 60)
    expected = sensor.pixels_of(lambda time: sensor.pose.inverse().apply(path(np.array([time]))), 0)[0]
    assert (columns.mean(), rows.mean()) == pytest.approx(expected, abs=0.5)
    assert expected[0] - LENS.project(sensor.pose.inverse().apply(path(np.zeros(1))))[0, 0] > 10


def test_tangential_distortion_that_was_never_fitted_is_as_large_as_a_real_lenses():
    unfitted = replace(LENS, distortion=(*LENS.distortion[:2], 0.0, 0.0, 0.0))
    fitted, held = (CameraErrors("eye", each).priors(Settings(), False) for each in (LENS, unfitted))
    assert fitted["p1", "eye"].sigma < 0.001 < 0.002 < held["p1", "eye"].sigma
    assert held["centre_x", "eye"] == fitted["centre_x", "eye"]
