"""The detector node, with a camera that has no intrinsics."""

import numpy as np
from robot import NS, camera_info
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import String

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched

LENS = Camera(64, 48, 50.0, 50.0, 32.0, 24.0, distortion=(0.0,) * 5)


def test_a_detector_goes_on_without_intrinsics_and_takes_them_when_they_come(robot):
    described = robot.collect(String, f"{NS}/sensors", latched(10))
    images = robot.node.create_publisher(Image, "/cam/image_raw", 2)
    robot.start("detector", topic="/cam/image_raw", method="board", board="9x6", square=0.08)

    def frames():
        now = robot.node.get_clock().now().nanoseconds
        images.publish(wire.image_message("eye", now, np.zeros((48, 64, 3), np.uint8)))

    def latest():
        return parse_sensor(described[-1].data)

    robot.says("detector /cam/image_raw", "its lens is calibrated too", frames)
    robot.wait(lambda: described, frames)
    assert not latest().has_intrinsics and (latest().camera.width, latest().camera.height) == (64, 48)
    info = robot.node.create_publisher(CameraInfo, "/cam/camera_info", latched())
    info.publish(camera_info("eye", LENS))
    robot.wait(lambda: latest().has_intrinsics and latest().camera.fx == LENS.fx, frames)
    zero = CameraInfo()
    zero.header.frame_id = "eye"
    info.publish(zero)
    robot.wait(lambda: not latest().has_intrinsics, frames)
