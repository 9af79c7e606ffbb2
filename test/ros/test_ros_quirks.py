"""A live detector reads a driver's faults as a bag's are read."""

import array
import os
import shutil
import subprocess
import sys
import time
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np
import pytest
from bags import LIVOX_POINT, LIVOX_SWEEP
from helpers import EYE, camera, lidar, still_at
from quirks import BARREL, PINHOLE, bars, encoded, walls
from robot import NS, camera_info
from sensor_msgs.msg import CameraInfo, CompressedImage, LaserScan, PointCloud2
from std_msgs.msg import String

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.methods.sphere.table import COLUMNS
from extrinsic_calib.model.frame_tree import Link
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.scenarios import at, ball
from extrinsic_calib.sim.world import Room, Scene

HERE = np.array([2.5, 0.0, 1.3])
SCENE = Scene(
    [Room(at(0, 0, 1.5), (6, 5, 1.5), (0.5, 0.5, 0.5)), ball(still_at(*HERE), colour=(0.1, 0.1, 0.95))]
)
MOUNT = Pose.from_rpy([0.4, -0.1, 1.1], [0.02, 0.15, 0.7])


@pytest.fixture(scope="module")
def cloud():
    return lidar(columns=600).capture(SCENE, 0, np.random.default_rng(0))


def sees_the_ball(seen, frame):
    rows = [
        row
        for each in seen
        if each.header.frame_id == frame
        for row in wire.observation_from(each, 0, COLUMNS).table
    ]
    return any(norm(row[:3] - (2.5, 0, 0)) < 0.02 for row in rows)


def test_sectors_in_millimetres_in_base_link_and_another_frame_on_the_same_topic(robot, cloud):
    """The ball lies on the border between two sectors."""
    seen, publisher = (
        robot.collect(PointCloud2, f"{NS}/observations", 100),
        robot.node.create_publisher(PointCloud2, "/points", 50),
    )
    robot.publish_static(Link("base_link", "top", MOUNT))
    robot.start("detector", topic="/points")
    part = (np.arctan2(cloud.points[:, 1], cloud.points[:, 0]) // (np.pi / 3)).astype(int) % 6
    moved = [cloud.where(part == index) for index in range(6)]

    def turn():
        now = time.time_ns()
        for index, each in enumerate(moved):
            rings = {"ring": each.ring.astype(np.uint32)}
            publisher.publish(wire.cloud_message("thin", now + index * 10**7, 1000 * each.points, rings))
            time.sleep(0.01)
        publisher.publish(wire.cloud_message("base_link", now, MOUNT.apply(cloud.points), {}))
        time.sleep(0.03)

    def assumed():
        return robot.statuses.get("detector /points", ("", {}))[1].get("assumed", "")

    robot.wait(lambda: all(each in assumed() for each in ("millimetres", "sectors", "own frame, top")), turn)
    seen.clear()
    robot.wait(lambda: sees_the_ball(seen, "top") and sees_the_ball(seen, "thin"), turn)


def test_a_scans_increment_is_corrected_and_an_images_edges_overrule_its_name(robot):
    described = robot.collect(String, f"{NS}/sensors", latched(10))
    scans = robot.node.create_publisher(LaserScan, "/scan", 2)
    picture = wire.image_message(EYE, 0, cv2.cvtColor(bars(BARREL), cv2.COLOR_GRAY2BGR))
    images = robot.node.create_publisher(type(picture), "/c/image_rect", 2)
    info = camera_info(EYE, BARREL)
    info.p = [PINHOLE.fx, 0.0, PINHOLE.cx, 0.0, 0.0, PINHOLE.fy, PINHOLE.cy, 0.0, 0.0, 0.0, 1.0, 0.0]
    robot.node.create_publisher(CameraInfo, "/c/camera_info", latched()).publish(info)
    for topic in ("/scan", "/c/image_rect"):
        robot.start("detector", topic=topic, method="board", board="9x6", square=0.08)
    scan = LaserScan(angle_min=-2.0, angle_max=2.0, angle_increment=0.98 * 4 / 720, range_max=30.0)
    scan.header, scan.ranges = wire.header("laser", 0), walls(np.linspace(-2, 2, 721)).tolist()

    robot.wait(lambda: len(described) >= 2, lambda: (scans.publish(scan), images.publish(picture)))
    sensors = {each.frame: each for each in (parse_sensor(message.data) for message in described)}
    assert sensors["laser"].quirks.by_limits and sensors[EYE].camera == BARREL
    robot.wait(lambda: "makes the walls straight" in robot.log() and "despite their name" in robot.log())


def test_video(robot, rng):
    eye = camera(camera=PINHOLE)
    packets = cycle(encoded([eye.capture(SCENE, 0, rng).colour] * 10, g="10", bf="0"))
    seen, publisher = (
        robot.collect(PointCloud2, f"{NS}/observations"),
        robot.node.create_publisher(CompressedImage, "/c/h264", 20),
    )
    robot.node.create_publisher(CameraInfo, "/c/camera_info", latched()).publish(camera_info(EYE, PINHOLE))
    robot.start("detector", topic="/c/h264")

    def send():
        data = array.array("B", next(packets)[1])
        publisher.publish(CompressedImage(header=wire.header(EYE, time.time_ns()), format="h264", data=data))

    found = robot.wait(
        lambda: [row for each in seen for row in wire.observation_from(each, 0, COLUMNS).table], send
    )
    assert norm(unit(found[0][:3]) - unit(eye.pose.inverse().apply(HERE))) * PINHOLE.focal < 0.5


_DRIVER = """
import sys, time, numpy, rclpy
from livox_ros_driver2.msg import CustomMsg, CustomPoint
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
publisher = rclpy.create_node("livox").create_publisher(CustomMsg, "/livox/lidar", 2)
sweep = CustomMsg(points=[CustomPoint(x=x, y=y, z=z) for x, y, z in numpy.load(sys.argv[1]).tolist()])
sweep.header.frame_id = "livox_frame"
while True:
    sweep.timebase = time.time_ns()
    publisher.publish(sweep)
    time.sleep(0.2)
"""


def livox_workspace(folder):
    """Generates the driver's messages as those of tf2_msgs are, and gives the environment that has them."""
    venv, template = Path(sys.prefix), Path(__file__).parents[2] / "scripts/tf2_msgs"
    environment = os.environ | {"PATH": f"{venv}/bin:{os.environ['PATH']}"}
    if "ROS_DISTRO" in os.environ or not all(
        shutil.which(x, path=environment["PATH"]) for x in ("cmake", "c++")
    ):
        pytest.skip("it generates messages for a ROS runtime from wheels, with cmake and a C++ compiler")
    (folder / "msg").mkdir(parents=True)
    (folder / "msg/CustomPoint.msg").write_text(LIVOX_POINT)
    (folder / "msg/CustomMsg.msg").write_text(LIVOX_SWEEP)
    for name in ("CMakeLists.txt", "package.xml.in"):
        text = (template / name).read_text().replace("tf2_msgs", "livox_ros_driver2")
        text = text.replace(
            "msg/TFMessage.msg DEPENDENCIES geometry_msgs",
            "msg/CustomPoint.msg msg/CustomMsg.msg DEPENDENCIES std_msgs",
        )
        (folder / name.removesuffix(".in")).write_text(text)
    building = environment | dict.fromkeys(("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"), str(venv))
    options = [
        f"-DCMAKE_INSTALL_PREFIX={folder}",
        f"-DPython3_EXECUTABLE={sys.executable}",
        "-DBUILD_TESTING=OFF",
    ]
    for command in (["-S", ".", "-B", "build", *options], ["--build", "build", "--target", "install"]):
        subprocess.run(["cmake", *command], cwd=folder, env=building, check=True, capture_output=True)
    packages = next(folder.glob("lib/python*/*-packages"))
    added = {"PYTHONPATH": packages, "LD_LIBRARY_PATH": folder / "lib"}
    return {name: ":".join(filter(None, [str(path), os.getenv(name)])) for name, path in added.items()}


@pytest.mark.slow
def test_livoxs_own_message(robot, cloud, tmp_path, monkeypatch):
    seen, workspace = robot.collect(PointCloud2, f"{NS}/observations"), livox_workspace(tmp_path / "livox")
    np.save(tmp_path / "points.npy", cloud.points[cloud.points[:, 0] > 2 * np.abs(cloud.points[:, 1])])
    robot.run([sys.executable, "-c", _DRIVER, tmp_path / "points.npy"], env=os.environ | workspace)
    without = robot.start("detector", topic="/livox/lidar")
    robot.says("detector /livox/lidar", "livox_ros_driver2 is not installed here; source its workspace")
    robot.interrupt(without)
    for name, value in workspace.items():
        monkeypatch.setenv(name, value)
    robot.start("detector", topic="/livox/lidar")
    robot.wait(lambda: sees_the_ball(seen, "livox_frame"))
