"""A scanner is placed on base_link by the nodes, over DDS."""

import pytest
from helpers import COMMAND, assert_close, distance

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.wheeled_scenarios import wheeled_robot


@pytest.mark.slow
def test_a_tf_listener_gets_a_scanners_pose_on_base_link(robot):
    scenario, bag, listener = wheeled_robot(), robot.folder / "bag", robot.listener()
    record(scenario, bag)
    flags = ["--method", "motion", "--reference", "base_link", "--use-sim-time", "--out", robot.out]
    live, true = robot.run([*COMMAND, "live", *flags]), scenario.sensors[1].pose
    robot.run([*COMMAND, "play", bag, "--loop"])
    robot.says("detector /odom", "Follows the robot's motion")
    robot.wait(
        lambda: (heard := listener.lookup("base_link", "laser_calibrated")) and distance(heard, true)[0] < 8
    )
    assert_close(listener.lookup("base_link", "laser_calibrated"), true, 8, 0.5)
    assert robot.interrupt(live) == 0 and read_calibration(robot.out).sensors["laser"].kept == (
        "z",
        "rx",
        "ry",
    )
