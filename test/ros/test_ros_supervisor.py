"""The supervisor, given what a launch file gives it. These need no `ros2 launch`."""

import os
import signal
import sys
from dataclasses import replace

import bags
import pytest
import yaml
from helpers import EYE
from rcl_interfaces.srv import GetParameters
from robot import NS, camera_info
from test_ros_solver import rig

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.sim.scenarios import at

pytestmark = pytest.mark.slow
SUPERVISOR = [sys.executable, "-m", "extrinsic_calib.ros", "supervisor", "--ros-args"]


def supervisor(robot, *arguments, **parameters):
    file = robot.folder / "parameters.yaml"
    parameters |= {"out": str(robot.out), "weak_is_success": True}
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    return robot.run([*SUPERVISOR, "--params-file", file, *arguments])


def fed(robot, **parameters):
    """A run whose solver holds a good recording's observations."""
    observed, _ = rig()
    observed.sensors = {frame: replace(each, source=f"/{frame}") for frame, each in observed.sensors.items()}
    run = supervisor(robot, method="sphere", radius=0.25, sensors=["/lidar", f"/{EYE}"], **parameters)
    robot.send(observed)
    robot.holds(240)
    return run


def restarts(robot, run, role):
    os.kill(first := robot.descendant(run.pid, f"__node:={role}"), signal.SIGKILL)
    robot.wait(lambda: robot.descendant(run.pid, f"__node:={role}") not in (None, first))


def test_a_killed_solver_comes_back_with_its_data_and_a_weak_result_is_no_death(robot):
    run = fed(robot, translation_limit=0.0001)
    restarts(robot, run, "solver")
    robot.holds(240)
    request = GetParameters.Request(names=["config", "radius"])  # a dump must not name the run's scratch file
    file, radius = robot.ask(GetParameters, f"{NS}/solver/get_parameters", request).values
    assert (file.string_value, radius.double_value) == ("", 0.25)
    os.kill(robot.descendant(run.pid, "detector_lidar"), signal.SIGSTOP)  # it must not hold up the saving
    assert robot.interrupt(run) == 0
    assert read_calibration(robot.out).sensors[EYE].verdict == "weak"


def test_a_run_that_ends_while_its_solver_is_down_says_how_to_get_the_result(robot):
    run = fed(robot)
    os.kill(robot.descendant(run.pid, "__node:=solver"), signal.SIGKILL)
    assert robot.interrupt(run) == 2 and f"solve {robot.out / 'journal.jsonl'}" in robot.log()


def test_names_are_remapped_as_for_the_robots_own_nodes_and_its_own_tf_is_pointed_out(robot):
    robot.lidar("/one/top/points", "top"), robot.lidar("/shared/rear", "rear")
    robot.publish_static(Link("top", "rear", at(1, 0, 0)), topic="/one/tf_static")
    rules = ["-r", "__ns:=/one", "-r", "front:=top/points", "-r", "back:=/shared/rear"]
    supervisor(robot, *rules, method="sphere", radius=0.25, sensors=["front", "back"])
    robot.says("detector /one/top/points", "No ball"), robot.says("detector /shared/rear", "No ball")
    robot.wait(lambda: "solver" in robot.nodes(f"/one{NS}"))
    robot.wait(lambda: "The robot publishes /one/tf_static, but this node uses /tf_static" in robot.log())


def test_the_monitor_waits_for_a_slow_camera_and_comes_back_when_it_is_killed(robot):
    robot.lidar("/top", "top"), robot.lidar("/rear", "rear")
    robot.publish_static(Link("top", "rear", at(1, 0, 0)), Link("top", "eye", at(0, 1, 0)))
    run = supervisor(robot, method="monitor")
    robot.wait(lambda: "Waiting for a camera to publish; heard so far: /" in robot.log())
    info = robot.camera("/front", "eye")
    robot.node.create_timer(0.2, lambda: info.publish(camera_info("eye", bags.TINY)))
    robot.says("sensor eye", "cannot tell")
    restarts(robot, run, "monitor")
    robot.says("sensor eye", "cannot tell")
    assert robot.interrupt(run) == 0


def test_bad_settings_are_refused_before_any_waiting(robot):
    assert (
        robot.finished(supervisor(robot, method="sphere", radius=9.0)) == 2 and "radius is 9" in robot.log()
    )
