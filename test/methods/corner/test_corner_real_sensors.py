"""The corner method with imperfect sensors: lenses and shutters, and no cliffs."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import EYE, assert_close, camera, chi_squared, range_finder, solve, until
from real_sensors import FISHEYE, OFF, resaved, sigmas_apart

from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import cross, dot, unit
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.image_fit import line_rows
from extrinsic_calib.sim.board_scenarios import REST, carried_rig, snapshots
from extrinsic_calib.sim.corner_detections import corner_observations
from extrinsic_calib.sim.corner_scenarios import Corner, corner_poses
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.scenarios import LENS, at

SETTINGS = Settings(method="corner", reference=EYE)
CAMERA = camera(pose=at(0.1, 0.2, -0.1, 10, 5, -8), rate=5)
LASER = range_finder(pose=Pose(), noise=0.01)
TRUE = CAMERA.pose.inverse()


def staged(count, still=True, **flaws):
    sensors = [LASER, replace(CAMERA, **flaws)]
    poses = corner_poses(np.random.default_rng(3), count, sensors[1])
    return carried_rig(snapshots(sensors) if still else sensors, poses, Corner().solids, REST * still)


def observe(count, still=True, **flaws):
    return corner_observations(staged(count, still, **flaws), Corner(), SETTINGS, np.random.default_rng(3))


@pytest.fixture(scope="module")
def stills():
    return observe(20, actual=OFF)


def test_the_lens_and_the_shutter_are_found():
    calibration = solve(observe(8, False, actual=OFF, readout=0.03), SETTINGS)
    laser, eye = calibration.sensors["laser"], calibration.sensors[EYE]
    assert laser.verdict == "good" and chi_squared(laser, TRUE) < 22.5
    assert_close(laser.pose, TRUE, 15, 0.3)
    assert pixels_apart(OFF, eye.camera, 0.7) < 3 < 5 < pixels_apart(OFF, LENS, 0.7)
    assert eye.readout == pytest.approx(0.03, abs=0.008)


def test_a_focal_length_a_tenth_off_is_found():
    calibration = solve(observe(12, focal_error=0.1), SETTINGS)
    assert calibration.sensors[EYE].corrections["focal_error"] == pytest.approx(0.1, abs=0.01)
    assert chi_squared(calibration.sensors["laser"], TRUE) < 22.5


def test_kept_intrinsics_are_not_changed_and_their_cost_is_in_the_covariance(stills):
    calibration = solve(stills, replace(SETTINGS, keep_intrinsics=True))
    assert calibration.sensors[EYE].camera is None
    assert chi_squared(calibration.sensors["laser"], TRUE) < 22.5


@pytest.mark.parametrize(
    ("given", "actual", "words"),
    [
        (
            replace(LENS, model="plumb_bob", distortion=()),
            replace(LENS, model="equidistant", distortion=()),
            "looks like a fisheye",
        ),
        (replace(FISHEYE, model="plumb_bob"), FISHEYE, "looks like a fisheye"),
        (LENS, replace(LENS, distortion=()), "look undistorted already"),
    ],
)
def test_a_lens_of_another_kind_is_named(given, actual, words):
    found = solve(observe(8, camera=given, actual=actual), SETTINGS).sensors["laser"]
    assert found.verdict == "weak" and words in " ".join(found.advice)


def test_a_bent_edge_gives_supports_that_lie_on_it():
    """The lens has 0.04 more of k1 than it is given, which bends this edge by three pixels."""
    given = replace(LENS, distortion=(-0.18, *LENS.distortion[1:]))
    ends = unit(np.array([[-0.6, 0.35, 1], [0.6, 0.35, 1]]))
    pixels = np.stack(np.meshgrid(np.arange(800.0), np.arange(500.0)), -1)
    normal = unit(cross(*ends))
    grey = (120 + 40 * np.tanh(LENS.focal * dot(LENS.unproject(pixels), normal))).astype(np.uint8)
    rows = line_rows(grey, given, given.unproject(LENS.project(ends))[None], 0.005)
    rays = LENS.unproject(rows[:, table.PIXEL])
    assert np.abs(LENS.focal * rays @ normal).max() < 0.1 and abs(rays[1, 0] - rays[0, 0]) > 0.5


def test_one_more_view_moves_the_pose_by_less_than_its_sigma(stills):
    poses = [solve(until(stills, 2 * count), SETTINGS).sensors["laser"] for count in (18, 19, 20)]
    moves = list(map(sigmas_apart, poses, poses[1:]))
    assert poses[0].views < poses[1].views < poses[2].views
    assert np.mean(moves) < 0.5 and max(moves) < 1


def test_saving_the_images_again_moves_the_pose_by_well_under_its_sigma(rng):
    scenario = staged(8, actual=OFF)
    observed = detect(replace(scenario, sensors=scenario.sensors[:1]), SETTINGS, rng)
    first, second = (
        solve(each, SETTINGS).sensors["laser"] for each in resaved(scenario, observed, SETTINGS, rng)
    )
    assert first.views == second.views == 8 and sigmas_apart(first, second) < 0.3
