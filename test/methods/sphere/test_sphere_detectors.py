"""The detectors, on rendered images and clouds."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import camera, lidar, still_at

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.scan_lines import scan_lines
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.methods.sphere import METHOD, table
from extrinsic_calib.methods.sphere.camera_finder import CameraFinder
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import at, ball, carrier, wander, workshop
from extrinsic_calib.sim.world import Cylinder, Room, Scene

SMALL = Camera(480, 320, 340.0, 340.0, 243.0, 158.0, "plumb_bob", (-0.2, 0.06, 0.001, -0.001, 0.0))
FISHEYE = Camera(480, 360, 170.0, 170.0, 240.0, 180.0, "equidistant", (-0.03, 0.01, 0.0, 0.0))
HERE = (2.4, 0.6, 1.4)


def detector(sensor, radius=0.25):
    return METHOD.detectors[sensor.sensor.kind](sensor.sensor, Settings(radius=radius))


def scene(*solids):
    return Scene([*workshop(np.random.default_rng(0)), *solids])


def nearest(rows, centre):
    assert len(rows), "no ball was found"
    return rows[norm(rows[:, :3] - centre).argmin()]


def look(sensor, world, position, rng, radius=0.25):
    true = sensor.pose.inverse().apply(np.array(position, float))
    return nearest(detector(sensor, radius).detect(sensor.capture(world, 0, rng)), true), true


@pytest.mark.parametrize(
    ("lens", "position", "look_of_ball", "held", "pixels"),
    [
        pytest.param(SMALL, HERE, {}, False, 0.15, id="white"),
        pytest.param(SMALL, HERE, {"colour": (0.05, 0.05, 0.05)}, False, 0.15, id="black"),
        pytest.param(SMALL, HERE, {"colour": (0.1, 0.2, 0.9), "gloss": 1.0}, False, 0.3, id="shiny"),
        pytest.param(SMALL, HERE, {}, True, 0.2, id="hand-held"),
        pytest.param(SMALL, (2.0, 1.65, 1.3), {}, False, 0.4, id="cut by the border"),
        pytest.param(SMALL, (0.9, 0.3, 1.2), {}, False, 0.3, id="very near"),
        pytest.param(SMALL, (6.0, 0.0, 2.2), {"colour": (0.1, 0.1, 0.1)}, False, 0.2, id="far"),
        pytest.param(FISHEYE, (0.8, -1.2, 1.5), {}, False, 0.2, id="border of a fisheye"),
    ],
)
def test_a_camera_places_the_ball_to_a_fraction_of_a_pixel(lens, position, look_of_ball, held, pixels, rng):
    path = still_at(*position)
    world = scene(ball(path, **look_of_ball), *(carrier(path) if held else ()))
    row, true = look(camera(camera=lens), world, position, rng)
    assert norm(unit(row[:3]) - unit(true)) * lens.focal < pixels
    assert abs(0.25 / norm(row[:3]) - 0.25 / norm(true)) * lens.focal < 0.5


def test_a_ball_as_bright_as_its_background_is_found_by_colour(rng):
    sensor, eye = camera(camera=SMALL), camera(camera=SMALL).pose.inverse().apply(np.array(HERE))
    image = sensor.capture(Scene([ball(still_at(*HERE), colour=(0, 0, 0))]), 0, rng)
    cover = np.clip(1 - image.grey[..., None] / np.median(image.grey), 0, 1)
    pixels = ((1 - cover) * (60, 150, 60) + cover * (60, 70, 217)).astype(np.uint8)
    flat = replace(image, decode=lambda colour: pixels if colour else np.full_like(image.grey, 113))
    assert norm(unit(nearest(detector(sensor).detect(flat), eye)[:3]) - unit(eye)) * SMALL.focal < 0.3


def test_the_slope_predicts_what_a_longer_focal_length_would_give(rng):
    position = (2.0, 1.1, 1.7)
    row, true = look(camera(camera=SMALL, focal_error=0.02), scene(ball(still_at(*position))), position, rng)
    assert norm(unit(row[:3]) - unit(true)) * SMALL.focal > 2.5
    assert norm(unit(row[:3] + 0.02 * row[table.SLOPE]) - unit(true)) * SMALL.focal < 0.25


@pytest.mark.parametrize(
    "sensor", [camera(camera=SMALL), lidar(), lidar(rosette=True)], ids=["camera", "lidar", "livox"]
)
def test_walls_cabinets_and_a_pillar_as_wide_as_the_ball_are_no_balls(sensor, rng):
    pillar = Cylinder(at(4, 0.5, 1.7), (0.25, 0.25, 1.7), (0.9, 0.9, 0.9))
    assert len(detector(sensor).detect(sensor.capture(scene(pillar), 0, rng))) == 0


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_nearly_empty_cloud_has_no_ball(count, rng):
    assert len(detector(lidar()).detect(Cloud(1, rng.normal(3, 1, (count, 3)).astype(np.float32)))) == 0


@pytest.mark.parametrize("order", ["rings", "shuffled", "tilted", "livox"])
def test_a_lidar_finds_a_hand_held_ball_with_or_without_scan_lines(order, rng):
    sensor, path = (
        lidar(pose=at(0, 0, 1.3, yaw=0 if order == "livox" else 194), rosette=order == "livox"),
        still_at(*HERE),
    )
    cloud = sensor.capture(scene(ball(path), *carrier(path)), 0, rng)
    turn = at(0, 0, 0, pitch=25 * (order == "tilted"))
    if order in ("shuffled", "tilted"):
        cloud = Cloud(cloud.stamp, turn.apply(rng.permutation(cloud.points)).astype(np.float32))
    assert (scan_lines(cloud.points, cloud.ring) is None) == (order in ("tilted", "livox"))
    true = (turn @ sensor.pose.inverse()).apply(np.array(HERE))
    assert norm(nearest(detector(sensor).detect(cloud), true)[:3] - true) < 0.008


@pytest.mark.parametrize("nominal", [0.21, 0.3])
def test_a_lidar_measures_a_radius_that_was_given_roughly(nominal, rng):
    row, true = look(lidar(), scene(ball(still_at(*HERE))), HERE, rng, nominal)
    assert row[table.RADIUS] == pytest.approx(0.25, abs=0.006)
    assert norm(row[:3] + (0.25 - row[table.RADIUS]) * row[table.SLOPE] - true) < 0.005


def test_the_fit_along_the_beam_is_unbiased_and_knows_its_error(rng):
    sensor, position = lidar(noise=0.02), np.array([3.0, 0.0, 1.3])
    world = Scene([Room(at(0, 0, 1.5), (8, 8, 1.5), (0.5, 0.5, 0.5)), ball(still_at(*position))])
    exact_beams = Settings(radius=0.25, range_tolerance=0.0, beam_tolerance_deg=0.0)
    tracker = METHOD.detectors["lidar"](sensor.sensor, exact_beams)
    rows = np.concatenate([tracker.detect(sensor.capture(world, 2.0 * i, rng)) for i in range(60)])
    errors = rows[:, :3] + (0.25 - rows[:, [table.RADIUS]]) * rows[:, table.SLOPE] - (3, 0, 0)
    assert len(rows) == 60 and norm(errors.mean(0)) < 0.001
    assert errors.std(0) == pytest.approx(np.sqrt(np.diag(table.covariances(rows).mean(0))), rel=0.35)


def test_a_fast_ball_is_deskewed_within_a_livox_cloud(rng):
    sensor, path = lidar(rosette=True), wander(rng, 1.5)
    world, tracker = scene(ball(path)), detector(sensor)
    for time in sensor.times(1.0):
        rows = tracker.detect(sensor.capture(world, time, rng))
    true = sensor.pose.inverse().apply(path(time + rows[:1, table.TIME]))[0]
    assert norm(rows[0, :3] + (0.25 - rows[0, table.RADIUS]) * rows[0, table.SLOPE] - true) < 0.006


def test_a_camera_tracks_between_searches_and_finds_a_ball_that_comes_back(rng, monkeypatch):
    searches, search = [], CameraFinder.search
    monkeypatch.setattr(CameraFinder, "search", lambda *args: searches.append(1) or search(*args))
    sensor, path = camera(camera=SMALL), wander(rng)
    world = scene(ball(lambda t: path(t) - np.outer((t > 2.5) & (t < 3.2), [0, 0, 9])))
    tracker, seen = detector(sensor), []
    for time in sensor.times(5):
        rows = tracker.detect(sensor.capture(world, time, rng))
        true = sensor.pose.inverse().apply(path(np.array([time])))
        if rows is not None and np.any(norm(unit(rows[:, :3]) - unit(true)) * SMALL.focal < 1):
            seen.append(time)
    gaps = np.sort(np.diff([0, *seen, 5]))
    assert gaps[-1] < 1.5 and gaps[-2] < 0.31 and len(searches) <= 8
