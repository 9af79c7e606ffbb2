"""What becomes of sensors that are mirrored, moved or in doubt, and of images that cannot be decoded."""

from dataclasses import replace

import numpy as np
import pytest
from bags import START, TINY, header, info_message, message, points, write
from helpers import EYE, assert_close, camera, chi_squared, lidar, solve
from quirks import in_order, series

from extrinsic_calib import api
from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.check import answers_for
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import held_board, held_poses, snapshots
from extrinsic_calib.sim.scenarios import Scenario, at, wander
from extrinsic_calib.sim.sphere_detections import sphere_observations
from extrinsic_calib.sim.world import Scene

BALL, BOARD = Settings(method="sphere", radius=0.25), Settings(method="board", board="9x6", square=0.08)
SECOND_EYE = camera("second", at(0.1, -0.2, 1.25))


def ball(*sensors):
    return sphere_observations(sensors, [wander(np.random.default_rng(3))], 15, np.random.default_rng(1))


def mirrored(observed, frame, settings):
    mirror, sensor = method_for(settings).mirrored, observed.sensors[frame]
    return observed.changed(
        lambda each: (
            replace(each, table=mirror(each.table, sensor, settings))
            if each.frame == frame and len(each.table)
            else each
        )
    )


def with_quirks(observed, frame, **quirks):
    return replace(
        observed, sensors=observed.sensors | {frame: observed.sensors[frame].with_quirks(**quirks)}
    )


def test_of_two_sensors_either_may_be_the_mirrored_one():
    found = solve(mirrored(ball(lidar(), camera()), "lidar", BALL), BALL).sensors[EYE]
    assert found.verdict == "failed" and found.pose is None
    assert "are flipped or the clouds of /lidar/points are left-handed" in found.advice[0]


def test_of_three_the_odd_one_is_named_and_the_others_keep_their_result():
    found = solve(mirrored(ball(lidar(), camera(), SECOND_EYE), EYE, BALL), BALL).sensors
    assert found[SECOND_EYE.sensor.frame].verdict == "good" and found[EYE].verdict == "failed"
    assert f"--assume {camera().sensor.source}=mirrored" in found[EYE].advice[0]


def test_a_flipped_image_of_a_board_is_named(rng):
    scenario = held_board(snapshots([camera(), SECOND_EYE]), held_poses(rng, 12))
    observed = mirrored(board_observations(scenario, BOARD, rng), SECOND_EYE.sensor.frame, BOARD)
    found = solve(observed, BOARD).sensors[SECOND_EYE.sensor.frame]
    assert found.verdict == "failed" and "flipped" in found.advice[0]


@pytest.mark.parametrize("frame", ["lidar", EYE])
def test_a_doubt_about_a_sensor_or_its_reference_keeps_it_from_being_good(frame):
    found = solve(with_quirks(ball(lidar(), camera()), frame, doubt="Its unit is unsure."), BALL).sensors[EYE]
    assert found.verdict == "weak" and found.advice[0] == "Its unit is unsure."


def test_poses_are_given_in_the_frame_into_which_the_reference_was_moved():
    mount, sensors = Pose.from_rpy([0.4, -0.1, 1.1], [0.3, 0.15, 1.5]), [lidar(), camera()]
    origin = (*mount.translation, *mount.as_quaternion())
    own = solve(ball(*sensors), BALL).sensors[EYE]
    found = solve(with_quirks(ball(*sensors), "lidar", frame_id="base_link", origin=origin), BALL)
    assert found.reference == "base_link" and found.is_good and found.sensors["lidar"].pose.is_near(mount)
    assert_close(found.sensors[EYE].pose, mount @ own.pose, 1e-6, 1e-6)
    true = Scenario(Scene([]), sensors, 0).truth.sensors[EYE].pose
    assert chi_squared(found.sensors[EYE], mount @ true) == pytest.approx(chi_squared(own, true))
    assert "not calibrated" in found.sensors["lidar"].advice[0]
    assert list(answers_for(FrameTree(), found, BALL)) == [EYE]


def test_a_camera_whose_images_are_all_damaged_is_named(tmp_path):
    def damaged(stamp):
        return message("sensor_msgs/CompressedImage", header("eye", stamp), "jpeg", np.zeros(99, np.uint8))

    info = [("/camera_info", START, info_message(header("eye", START), TINY))]
    rows = in_order(info, series("/image", damaged), series("/points", lambda t: points(header("top", t))))
    with pytest.raises(InputError, match=r"^/image: the image is damaged"):
        api.calibrate(write(tmp_path / "bag", rows), BALL)
