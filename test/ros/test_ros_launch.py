"""The launch files under `ros2 launch`, which needs a distribution and this package built in it."""

import os
import shutil
import signal
import subprocess
from dataclasses import replace

import bags
import pytest
from rcl_interfaces.srv import GetParameters
from robot import NS
from test_ros_solver import rig
from tf2_msgs.msg import TFMessage

from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.scenarios import at

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("ros2"), reason="needs `ros2 launch`")]
LAUNCH = ["ros2", "launch", "--noninteractive"]
SPHERE = ["method:=sphere", "radius:=0.25"]
PARENT = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetRemap

def ours(name, **arguments):
    path = f"{get_package_share_directory('extrinsic_calib')}/launch/{name}.launch.py"
    return IncludeLaunchDescription(path, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([
        DeclareLaunchArgument("config", default_value="the_robots_own.yaml"),
        DeclareLaunchArgument("rviz", default_value="the_robots_own.rviz"),
        DeclareLaunchArgument("namespace", default_value="one"),
        ExecuteProcess(cmd=["sleep", "600"]),
        %s,
        DeclareLaunchArgument("reference", default_value="the robot's own"),
        LogInfo(msg=["reference is ", LaunchConfiguration("reference")]),
    ])
"""


def parent(robot, actions):
    (robot.folder / "robot.launch.py").write_text(PARENT % actions)
    return robot.run([*LAUNCH, robot.folder / "robot.launch.py"], cwd=robot.folder)


def test_included_it_keeps_to_the_group_and_restarts_its_solver(robot):
    robot.lidar("/one/top", "top"), robot.lidar("/one/rear", "rear"), robot.lidar("/two/top", "top")
    group = """GroupAction([
        PushRosNamespace(LaunchConfiguration("namespace")), SetRemap("/tf_static", "tf_static"),
        OpaqueFunction(function=lambda _: [ours("calibrate", method="sphere", radius="0.25", colour="red")]),
    ])"""
    launch = parent(robot, group)
    expected = {"supervisor", "solver", "overlay", "detector_one_top", "detector_one_rear"}
    robot.wait(lambda: robot.nodes(f"/one{NS}") == expected and robot.node.count_publishers("/one/tf_static"))
    request = GetParameters.Request(names=["radius"])
    assert robot.ask(GetParameters, f"/one{NS}/solver/get_parameters", request).values[0].double_value == 0.25
    robot.says("solver", "Gathering")
    os.kill(first := robot.descendant(launch.pid, "calib_solver"), signal.SIGKILL)
    robot.wait(lambda: robot.descendant(launch.pid, "calib_solver") not in (None, first))
    robot.says("solver", "Gathering")
    assert robot.descendant(launch.pid, "sleep") and not robot.nodes(NS)
    assert "unknown argument 'colour'" in robot.log() and "reference is the robot's own" in robot.log()
    robot.interrupt(launch)


def test_included_no_failure_ends_the_parent(robot):
    failing = 'ours("publish"), ours("publish", calibration="missing.yaml"), ours("monitor", max_shift="far")'
    launch = parent(robot, failing)
    reasons = ("publish needs calibration", "the publisher ended with", "the supervisor ended with")
    robot.wait(lambda: launch.poll() is not None or all(each in robot.log() for each in reasons))
    robot.spin(1)
    assert launch.poll() is None and robot.descendant(launch.pid, "sleep")
    assert robot.interrupt(launch) == 0


@pytest.mark.parametrize(
    "arguments", ["publish.launch.py calibration:=missing", "calibrate.launch.py radius:=9"]
)
def test_alone_a_failure_is_the_exit_status(robot, arguments):
    assert robot.finished(robot.run([*LAUNCH, "extrinsic_calib", *arguments.split()])) == 1


def test_alone_a_weak_result_is_no_death(robot):
    observed, _ = rig()
    observed.sensors = {frame: replace(each, source=f"/{frame}") for frame, each in observed.sensors.items()}
    names = ",".join(sensor.source for sensor in observed.sensors.values())
    arguments = [*SPHERE, f"sensors:={names}", "translation_limit:=0.0001", f"out:={robot.out}"]
    launch = robot.run([*LAUNCH, "extrinsic_calib", "calibrate.launch.py", *arguments])
    robot.send(observed)
    robot.holds(240)
    assert robot.interrupt(launch) == 0 and "process has died" not in robot.log()
    assert {each.verdict for each in read_calibration(robot.out).others.values()} == {"weak"}


def test_replay_takes_a_namespace_and_ends_with_the_bag(robot):
    bags.write(robot.folder / "bag", bags.rig_messages(20))
    arguments = [*SPHERE, f"bag:={robot.folder / 'bag'}", "speed:=2", "namespace:=one", f"out:={robot.out}"]
    launch = robot.run([*LAUNCH, "extrinsic_calib", "replay.launch.py", *arguments])
    robot.wait(lambda: launch.poll() is not None or "solver" in robot.nodes(f"/one{NS}"))
    assert robot.finished(launch) == 1  # the bag has no ball
    assert set(read_calibration(robot.out).sensors) == {"top", "eye"} and "[WARN]" not in robot.log()


def test_a_robots_own_tf_is_used_on_request(robot):
    result = Calibration("lidar", {"eye": SensorResult("good", at(0.1, 0, 0))}, "sphere")
    (robot.folder / "calibration.yaml").write_text(calibration_yaml(result))
    heard = robot.collect(TFMessage, "/fleet/one/tf_static", latched())
    own = 'ours("publish", calibration="calibration.yaml", namespace="one", namespaced_tf="true")'
    launch = parent(robot, f'GroupAction([PushRosNamespace("fleet"), {own}])')
    assert robot.wait(lambda: heard)[0].transforms[0].child_frame_id == "eye"
    assert robot.nodes(f"/fleet/one{NS}") == {"publisher"} and not robot.node.count_publishers("/tf_static")
    assert robot.interrupt(launch) == 0 and "[ERROR] [calib_" not in robot.log()


def test_an_xml_parent_gives_a_parameters_file(robot):
    robot.lidar("/one/top", "top"), robot.lidar("/one/rear", "rear")
    (robot.folder / "all.yaml").write_text(
        "/**: {ros__parameters: {wheel_base: 0.4}}\n"
        "/one/extrinsic_calib/solver: {ros__parameters: {method: sphere, radius: 0.2}}"
    )
    (robot.folder / "robot.launch.xml").write_text("""<launch>
        <arg name="radius" default="the robot's own"/>
        <group>
          <push-ros-namespace namespace="one"/>
          <include file="$(find-pkg-share extrinsic_calib)/launch/calibrate.launch.py">
            <arg name="config" value="all.yaml"/>
          </include>
        </group>
    </launch>""")
    launch = robot.run([*LAUNCH, robot.folder / "robot.launch.xml"], cwd=robot.folder)
    request = GetParameters.Request(names=["radius"])
    assert robot.ask(GetParameters, f"/one{NS}/solver/get_parameters", request).values[0].double_value == 0.2
    assert "WARN" not in robot.log()
    robot.interrupt(launch)


def test_ros2_param_shows_the_settings_and_its_dump_starts_a_solver(robot):
    def param(*words):
        command = ["ros2", "param", words[0], "--no-daemon", "--spin-time", "3", f"{NS}/solver", *words[1:]]
        return robot.wait(lambda: subprocess.run(command, capture_output=True, text=True, check=False).stdout)

    arguments = [*SPHERE, "sensors:=/a,/b", "sector_deg:=-40,40", "frames:=/a=top", f"out:={robot.out}"]
    launch = robot.run([*LAUNCH, "extrinsic_calib", "calibrate.launch.py", *arguments])
    robot.says("solver", "Gathering")
    assert "Double value is: 0.25" in param("get", "radius")
    about = param("describe", "max_range")
    assert all(words in about for words in ("metres", "Max value: 200", "Read only"))
    (file := robot.folder / "dump.yaml").write_text(dump := param("dump"))
    robot.interrupt(launch)
    robot.run(["ros2", "run", "extrinsic_calib", "calib_solver", "--ros-args", "--params-file", file])
    robot.says("solver", "Gathering")
    assert param("dump") == dump and load_settings(file, {}).sector_deg == [-40, 40]
