"""Live overlays on a rig that turns during each sweep."""

from dataclasses import replace

import numpy as np
import pytest
from robot import NS
from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import String

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.io.messages.clouds import unpack_fields
from extrinsic_calib.io.messages.images import decode_image
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched

LENS = Camera(200, 100, 200.0, 200.0, 99.5, 49.5)
RATE, PERIOD, LATE = 1.0, 0.1, 0.04  # radians a second; seconds of a sweep, and from its stamp to the image's


@pytest.mark.slow
def test_a_pole_stands_straight_and_where_the_image_has_it(robot):
    """The pole is always dead ahead at a sweep's stamp, and is measured from its foot up."""
    top, eye = Sensor("lidar", "lidar", "/points"), Sensor("eye", "camera", "/image", LENS)
    times, heights = np.linspace(0, PERIOD, 40, dtype=np.float32), np.linspace(-1, 1, 40)
    skewed = np.column_stack([5 * np.cos(RATE * times), -5 * np.sin(RATE * times), heights])
    step = np.concatenate(
        [
            table.rows(table.STEP, np.zeros((1, 3)), PERIOD / 2, np.array([0, 0, RATE * PERIOD])),
            table.rows(table.SPAN, np.zeros((1, 3)), PERIOD / 2, np.array([PERIOD, 0.1, 0])),
        ]
    )
    results = {"lidar": SensorResult("good", Pose()), "eye": SensorResult("good", T_LINK_OPTICAL)}
    results["eye"] = replace(results["eye"], time_offset=LATE)
    robot.node.create_publisher(String, f"{NS}/calibration", latched()).publish(
        String(data=calibration_yaml(Calibration("lidar", results)))
    )
    steps, _ = robot.sender(top), robot.sender(eye)
    clouds, images = (
        robot.node.create_publisher(*each, 2) for each in ((PointCloud2, "/points"), (Image, "/image"))
    )
    coloured = robot.collect(PointCloud2, f"{NS}/points/coloured")
    pictures = robot.collect(Image, f"{NS}/image/overlay")
    robot.start("overlay", method="motion", overlay_rate=5)
    stamps = iter(range(10**9, 10**12, round(PERIOD * 10**9)))

    def sweep():
        stamp = next(stamps)
        steps.publish(wire.observation_message("lidar", stamp, step, table.COLUMNS))
        clouds.publish(wire.cloud_message("lidar", stamp, skewed, {"time": times}))
        images.publish(wire.image_message("eye", stamp, np.zeros((100, 200, 3), np.uint8)))

    def is_in_place():
        columns = np.nonzero(decode_image(pictures[-1]).grey)[1]
        return len(columns) and np.abs(columns - (LENS.cx + LENS.fx * np.tan(RATE * LATE))).max() < 4.5

    assert np.ptp(skewed[:, 1]) > 0.45  # which is 20 pixels
    robot.wait(lambda: coloured and np.abs(unpack_fields(coloured[-1])["y"]).max() < 0.01, sweep)
    robot.wait(lambda: pictures and is_in_place(), sweep)
