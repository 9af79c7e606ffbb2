"""What the solver tells the person at the robot, other than on the page."""

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from helpers import EYE, camera, lidar
from rcl_interfaces.srv import SetParametersAtomically
from robot import NS, camera_info
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Float64, String

from extrinsic_calib.io.files.calibration import parse_calibration
from extrinsic_calib.io.messages.images import decode_image
from extrinsic_calib.report.live.progress import Progress, progress_json
from extrinsic_calib.report.live.steps import DONE
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.scenarios import LENS, wander
from extrinsic_calib.sim.sphere_detections import sphere_observations


def test_the_sigmas_and_the_residual_are_numbers_and_the_log_has_one_short_line(robot):
    rng = np.random.default_rng(4)
    shifts, turns = (robot.collect(Vector3Stamped, f"{NS}/{EYE}/{x}_sigma") for x in ("position", "rotation"))
    residuals = robot.collect(Float64, f"{NS}/{EYE}/residual")
    estimates = robot.collect(String, f"{NS}/calibration", latched())
    robot.start("solver")
    robot.send(sphere_observations([lidar(rate=5), camera(rate=5)], [wander(rng)], 12, rng))
    robot.holds(120)
    assert robot.call("solve").success

    def agree():
        result = parse_calibration(estimates[-1].data, "").sensors[EYE]
        vectors = shifts[-1].vector, turns[-1].vector
        plotted = [*(getattr(each, axis) for each in vectors for axis in "xyz"), residuals[-1].data]
        return result.verdict == "good" and plotted == pytest.approx(
            [*result.sigmas, result.left_out_error], rel=0.02
        )

    robot.wait(lambda: shifts and turns and residuals and estimates and agree())
    robot.wait(lambda: "[##########] 100% Done.\n" in robot.log())
    assert shifts[-1].header.frame_id == "lidar" and "failed" not in robot.log()
    answer = robot.ask(SetParametersAtomically, f"{NS}/use_view", SetParametersAtomically.Request()).result
    assert not answer.successful and "one view's key" in answer.reason


def test_the_detections_image_keeps_its_size_and_shows_the_step(robot):
    message = wire.image_message(EYE, 0, np.zeros((LENS.height, LENS.width, 3), np.uint8))
    images = robot.node.create_publisher(Image, "/cam/image_raw", 2)
    robot.node.create_publisher(CameraInfo, "/cam/camera_info", latched()).publish(camera_info(EYE, LENS))
    progress = String(data=progress_json(Progress(DONE, share=1.0), {}))
    robot.node.create_publisher(String, f"{NS}/progress", latched()).publish(progress)
    pictures = robot.collect(Image, f"{NS}/cam_image_raw/detections")
    robot.start("detector", topic="/cam/image_raw")
    robot.wait(lambda: pictures and decode_image(pictures[-1]).colour.any(), lambda: images.publish(message))
    picture = decode_image(pictures[-1]).colour
    assert picture.shape == (LENS.height, LENS.width, 3) and picture[-1, 0].argmax() == 1
    assert not picture[: 3 * LENS.height // 4].any()
