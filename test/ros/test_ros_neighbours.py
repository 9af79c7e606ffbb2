"""The nodes among a robot's other software, and beside another robot."""

import os
import signal
import sys
from dataclasses import replace

import bags
import numpy as np
import pytest
import yaml
from helpers import COMMAND, EYE, SPHERE, assert_close
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from robot import NS, camera_info
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import String
from test_ros_solver import rig

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.observations import parse_sensor, read_observations
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.scenarios import at

pytestmark = pytest.mark.slow


def test_a_run_keeps_to_its_robot_starts_quietly_and_takes_a_late_camera(robot):
    for name in ("one", "two"):
        robot.lidar(f"/{name}/top/points", "top"), robot.lidar(f"/{name}/rear/points", "rear")
    own = f"/two{NS}"
    described = robot.collect(String, f"{own}/sensors", latched(10))
    remap = ["--ros-args", "-r", "/tf_static:=tf_static"]
    live = robot.run([*COMMAND, "live", *SPHERE, "--namespace", "two", "--out", robot.out, *remap])

    def sensors():
        return {each.source: each for each in (parse_sensor(message.data) for message in described)}

    robot.wait(lambda: len(sensors()) == 2 and "solver" in robot.nodes(own))
    robot.says("detector /two/top/points", "No ball found")
    robot.says("solver", "Gathering")
    assert robot.node.count_publishers("/two/tf_static") == 1 and not robot.node.count_publishers(
        "/tf_static"
    )

    info = robot.camera("/two/front", "front")
    robot.wait(info.get_subscription_count)
    info.publish(camera_info("front", bags.TINY))  # once, and before its detector exists
    robot.wait(lambda: len(sensors()) == 3)
    assert set(sensors()) == {"/two/top/points", "/two/rear/points", "/two/front/image_raw"}
    assert sensors()["/two/front/image_raw"].camera == bags.TINY
    robot.says("detector /two/front/image_raw", "No ball found")
    assert "[WARN]" not in robot.log() and not robot.nodes(NS)

    solver = robot.descendant(live.pid, "__node:=solver")
    os.kill(live.pid, signal.SIGKILL)  # its nodes must not stay behind
    robot.wait(lambda: (robot.out / "calibration.yaml").exists() and not robot.nodes(own) - {"supervisor"})
    assert solver and set(read_calibration(robot.out).sensors) == {"top", "rear", "front"}


def test_a_detector_listens_for_the_camera_info_before_the_first_image(robot):
    described = robot.collect(String, f"{NS}/sensors", latched())
    images = robot.node.create_publisher(Image, "/cam/image_raw", 2)
    info = robot.node.create_publisher(CameraInfo, "/cam/camera_info", 1)
    robot.start("detector", topic="/cam/image_raw")
    robot.wait(images.get_subscription_count)
    robot.wait(info.get_subscription_count, seconds=20)
    info.publish(camera_info("eye", bags.TINY))
    picture = wire.image_message("eye", 1, np.zeros((48, 64, 3), np.uint8))
    assert (
        parse_sensor(robot.wait(lambda: described, lambda: images.publish(picture))[0].data).camera
        == bags.TINY
    )


def test_a_solver_takes_only_its_own_sensors_even_where_the_frames_are_the_same(robot):
    def on(name, observed):
        return replace(
            observed,
            sensors={f: replace(each, source=f"/{name}/{f}") for f, each in observed.sensors.items()},
        )

    (other, _), (own, true) = rig(), rig(at(0.2, -0.3, 1.1, yaw=5))
    solver = robot.start("solver", sensors=["/two/lidar", f"/two/{EYE}"])
    robot.send(on("one", other), labelled=True)
    robot.wait(robot.sender(on("one", other).sensors[EYE]).get_subscription_count)
    robot.says("solver", "Gathering")
    robot.send(on("two", own), labelled=True)
    robot.holds(240)
    assert robot.says(f"sensor {EYE}", "good") and robot.interrupt(solver) == 0
    assert read_calibration(robot.out).rig[EYE].source == f"/two/{EYE}" and "[WARN]" not in robot.log()
    assert_close(read_calibration(robot.out).sensors[EYE].pose, true, 5, 0.08)


def test_the_settings_in_force_are_parameters_and_their_dump_gives_them_again(robot):
    def dumped(node):
        service = f"{NS}/{node}"
        names = robot.ask(ListParameters, f"{service}/list_parameters", ListParameters.Request()).result.names
        values = robot.ask(
            GetParameters, f"{service}/get_parameters", GetParameters.Request(names=names)
        ).values
        plain = [parameter_value_to_python(each) for each in values]
        return {n: list(x) if hasattr(x, "typecode") else x for n, x in zip(names, plain, strict=True)}

    (robot.folder / "rig.yaml").write_text("max_range: 9\nsector_deg: [-40, 40]")
    given = ["-p", "frames.points:=top", "-p", "max_rnge:=3"]
    solver = robot.start("solver", *given, config=str(robot.folder / "rig.yaml"))
    robot.says("solver", "Gathering")
    first = dumped("solver_0")
    assert (first["max_range"], first["radius"], first["rotation_limit_deg"]) == (9.0, 0.25, 0.3)
    assert (first["frames"], first["sensors"], first["square"]) == (["points=top"], [], None)
    request = DescribeParameters.Request(names=["max_range"])
    (about,) = robot.ask(DescribeParameters, f"{NS}/solver_0/describe_parameters", request).descriptors
    assert about.read_only and about.floating_point_range[0].to_value == 200 and "metres" in about.description
    assert "Ignoring the parameter 'max_rnge'; did you mean 'max_range'?" in robot.log()
    robot.interrupt(solver)

    dump = robot.folder / "dump.yaml"
    dump.write_text(yaml.safe_dump({f"{NS}/solver": {"ros__parameters": first | {"config": ""}}}))
    robot.run([sys.executable, "-m", "extrinsic_calib.ros", "solver", "--ros-args", "--params-file", dump])
    robot.says("solver", "Gathering")
    assert dumped("solver") == first | {"config": ""}
    assert load_settings(dump, {}).frames == {"points": "top"}


def test_replay_falls_back_on_our_player_at_the_speed_given(robot):
    """The `ros2` here refuses the bag, as Humble's does one that a later distribution recorded."""
    tools = robot.folder / "tools"
    (tools / "ros2bag").mkdir(parents=True)
    (tools / "ros2").write_text('#!/bin/sh\necho "cannot open: $*"\nexit 1\n')
    (tools / "ros2").chmod(0o755)
    bags.write(robot.folder / "bag", bags.rig_messages(20))
    paths = {name: os.pathsep.join([str(tools), os.environ.get(name, "")]) for name in ("PATH", "PYTHONPATH")}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in paths.items():
            patch.setenv(name, value)
        replay = robot.start("supervisor", bag=str(robot.folder / "bag"), speed=0.5, weak_is_success=True)
    assert robot.finished(replay) == 3  # the bag has no ball, and a failed sensor is a failure
    assert "cannot open: bag play" in robot.log() and "--rate 0.5" in robot.log()
    observed = read_observations(robot.out / "observations.jsonl")
    assert observed.of("top") and observed.of("eye") and observed.sensors["eye"].camera == bags.TINY
