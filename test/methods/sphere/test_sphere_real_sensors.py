"""The sphere method with imperfect sensors: lenses, shutters and beams, and no cliffs."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from helpers import EYE, assert_close, camera, chi_squared, lidar, solve, until
from real_sensors import FISHEYE, OFF, WIDE, resaved, sigmas_apart

from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods.sphere import METHOD
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.flaws import flawed
from extrinsic_calib.sim.scenarios import LENS, Scenario, ball, wander, workshop
from extrinsic_calib.sim.sphere_detections import sphere_observations
from extrinsic_calib.sim.world import Scene

SETTINGS = Settings(method="sphere", radius=0.25, reference="lidar")
TRUE = lidar().pose.inverse() @ camera().pose


def all_over(times, ahead=3.0):
    """Into the corners of the image."""
    depth = ahead * (1 + 0.3 * np.sin(0.45 * times))
    return np.stack([depth, 1.6 * np.sin(0.8 * times), 1.3 + 0.9 * np.sin(1.25 * times + 1)], 1)


def observe(sensors, path=all_over, seconds=15):
    return sphere_observations(sensors, [path], seconds, np.random.default_rng(1))


@pytest.mark.parametrize("readout", [0.03, -0.02])
def test_the_lens_and_the_shutter_are_found(readout):
    calibration = solve(observe([lidar(), camera(actual=OFF, readout=readout)]), SETTINGS)
    found = calibration.sensors[EYE]
    assert found.verdict == "good" and chi_squared(found, TRUE) < 22.5
    assert_close(found.pose, TRUE, 8, 0.15)
    assert pixels_apart(OFF, found.camera, 0.7) < 1.5 < 5 < pixels_apart(OFF, LENS, 0.7)
    assert found.readout == pytest.approx(readout, abs=0.005)
    assert found.time_offset == pytest.approx(0, abs=0.002)


def test_beams_with_offsets_of_their_own_are_inside_the_error_bars():
    squares = []
    for rng in map(np.random.default_rng, range(3)):
        found = solve(observe([flawed(lidar(), rng), flawed(camera(), rng)], seconds=10), SETTINGS)
        squares.append(chi_squared(found.sensors[EYE], TRUE))
    assert 1.5 < np.mean(squares) < 10


def test_each_beams_offsets_are_learnt_from_the_ball(rng):
    biases, droops = (tuple(rng.normal(0, sigma, 16)) for sigma in (0.01, 0.04))
    sensor = lidar(beam_biases=biases, beam_droops_deg=droops, noise=0.005)
    scene, times = Scene([ball(all_over)]), sensor.times(8)
    clouds = [sensor.capture(scene, time, rng) for time in times]

    def scatter_in_height(settings):
        detector = METHOD.detectors["lidar"](sensor.sensor, settings)
        found = [(time, detector.detect(cloud)) for time, cloud in zip(times, clouds, strict=True)]
        rows = np.array([(time, *rows[0]) for time, rows in found if rows is not None and len(rows)])
        true = sensor.pose.inverse().apply(all_over(rows[:, 0] + rows[:, 4]))
        return np.std((rows[:, 3] - true[:, 2])[len(rows) // 2 :])

    exact = replace(SETTINGS, range_tolerance=0.0, beam_tolerance_deg=0.0)
    assert scatter_in_height(SETTINGS) < 0.6 * scatter_in_height(exact)


@pytest.mark.parametrize("start", [12, 21, 27])
def test_the_carriers_chest_teaches_the_beams_nothing(start, workshop_bag):
    recording = open_recording(workshop_bag[0], SETTINGS)
    entries = list(islice(recording.read(["lidar"]), start, start + 30))
    exact = replace(SETTINGS, range_tolerance=0.0, beam_tolerance_deg=0.0)  # as this LiDAR is
    learning, knowing = (METHOD.detectors["lidar"](entries[0].sensor, each) for each in (SETTINGS, exact))
    apart = []
    for cloud in (each.load() for each in entries):
        found, true = learning.detect(cloud), knowing.detect(cloud)
        balls = true[np.abs(true[:, 4] - 0.25) < 0.01]
        apart += [np.linalg.norm(found[:, :3] - each[:3], axis=1).min() for each in balls]
    assert len(apart) > 25 and np.quantile(apart, 0.8) < 0.002


def test_a_focal_length_a_tenth_off_is_found():
    found = solve(observe([lidar(), camera(focal_error=-0.1)]), SETTINGS).sensors[EYE]
    assert found.corrections["focal_error"] == pytest.approx(-0.1, abs=0.002)
    assert found.views == 150 and chi_squared(found, TRUE) < 22.5


def test_kept_intrinsics_give_the_pose_that_makes_up_for_them():
    shifted = replace(LENS, cx=LENS.cx + 5)
    observed = observe([lidar(), camera(actual=shifted)])
    found = solve(observed, replace(SETTINGS, keep_intrinsics=True)).sensors[EYE]
    assert found.camera is None and not found.corrections
    points = lidar().pose.inverse().apply(all_over(np.arange(15.0)))
    misses = LENS.project(found.pose.inverse().apply(points)) - shifted.project(TRUE.inverse().apply(points))
    assert np.sqrt(np.mean(misses**2)) < 0.7 and chi_squared(found, TRUE) < 22.5


@pytest.mark.parametrize(
    ("given", "actual", "reach", "words"),
    [
        (replace(FISHEYE, model="plumb_bob"), FISHEYE, 1.2, "looks like a fisheye"),
        (WIDE, replace(WIDE, distortion=()), 0.85, "look undistorted already"),
    ],
    ids=["fisheye", "undistorted"],
)
@pytest.mark.parametrize("verdict", ["weak", "failed"])
def test_a_lens_of_another_kind_is_named(given, actual, reach, words, verdict):
    """It fails where the ball keeps to the rim of the image, since no three places then agree."""

    def round_the_rim(times):
        depth = 3 + 1.5 * np.sin(0.37 * times)
        across, up = reach * depth * [np.sin(0.23 * times), 0.58 * np.cos(0.23 * times)]
        return np.stack([depth, across, 1.2 + up], 1)

    rate, path, seconds = (10, all_over, 8) if verdict == "weak" else (0.1, round_the_rim, 80)
    observed = observe([lidar(rate=rate), camera(camera=given, actual=actual, rate=rate)], path, seconds)
    found = solve(observed, SETTINGS).sensors[EYE]
    assert found.verdict == verdict and words in " ".join(found.advice)


def test_one_more_view_moves_the_pose_by_less_than_its_sigma(rng):
    sensors = [flawed(lidar(rate=0.1), rng), flawed(camera(rate=0.1), rng)]
    observed = observe(sensors, lambda times: all_over(0.17 * times), 240)
    poses = [solve(until(observed, 10 * count), SETTINGS).sensors[EYE] for count in range(20, 25)]
    moves = list(map(sigmas_apart, poses, poses[1:]))
    assert np.mean(moves) < 0.5 and max(moves) < 1


def test_saving_the_images_again_moves_the_pose_by_well_under_its_sigma(rng):
    scene = Scene([*workshop(rng), ball(lambda times: wander(np.random.default_rng(3), 1.7)(times // 10))])
    scenario = Scenario(scene, [lidar(rate=0.1), camera(rate=0.1, actual=OFF)], 80)
    observed = detect(replace(scenario, sensors=scenario.sensors[:1]), SETTINGS, rng)
    first, *others = (
        solve(each, SETTINGS).sensors[EYE] for each in resaved(scenario, observed, SETTINGS, rng)
    )
    assert first.views == 8 and max(sigmas_apart(first, each) for each in others) < 0.3
