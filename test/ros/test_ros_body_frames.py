"""What goes on TF for a camera whose images name its body."""

import pytest
from helpers import assert_close

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.scenarios import LENS, at


@pytest.mark.slow
def test_the_drivers_optical_frame_gets_the_calibrated_pose(robot):
    pose, rig = at(0.3, 0.1, 0, yaw=20) @ T_LINK_OPTICAL, {"body": Sensor("body", "camera", "/image", LENS)}
    (robot.folder / "c.yaml").write_text(
        calibration_yaml(Calibration("lidar", {"body": SensorResult("good", pose)}, rig=rig))
    )
    robot.publish_static(Link("body", "optical", T_LINK_OPTICAL))
    robot.start("publisher", calibration=str(robot.folder / "c.yaml"))
    listener = robot.listener()
    robot.wait(lambda: (heard := listener.lookup("lidar", "optical")) and heard.is_near(pose, 1e-3))
    assert_close(listener.lookup("lidar", "body"), at(0.3, 0.1, 0, yaw=20), 0.01, 0.001)
