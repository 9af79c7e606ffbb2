"""The detector and overlay nodes, fed with rendered frames."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from helpers import camera, lidar, still_at
from rclpy.qos import qos_profile_sensor_data
from robot import NS, camera_info
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.io.messages.clouds import unpack_fields
from extrinsic_calib.io.messages.images import decode_image
from extrinsic_calib.methods.sphere.table import COLUMNS
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.runtime import latched
from extrinsic_calib.sim.scenarios import Scenario, at, ball
from extrinsic_calib.sim.world import Room, Scene

HERE, EYE = np.array([2.5, 0.4, 1.3]), "camera_optical_frame"
ROOM = Room(at(0, 0, 1.5), (6, 5, 1.5), (0.5, 0.5, 0.5))
SCENE = Scene([ROOM, ball(still_at(*HERE), colour=(0.1, 0.1, 0.95))])
HALF = Camera(1000, 487, 600.0, 600.0, 499.5, 243.0)
FULL = Camera(2000, 974, 1200.0, 1200.0, 999.5, 486.5)


def repeater(robot, message, topic, qos, behind=0):
    publisher = robot.node.create_publisher(type(message), topic, qos)

    def publish():
        message.header.stamp = wire.time_message(robot.node.get_clock().now().nanoseconds - behind * 10**9)
        publisher.publish(message)

    publish.publisher = publisher
    return publish


def cloud_of(scene, rng):
    return wire.cloud_message("lidar", 0, lidar(columns=600).capture(scene, 0, rng).points, {})


def centres(messages):
    return [row[:3] for each in messages for row in wire.observation_from(each, 0, COLUMNS).table]


def test_a_detector_says_why_it_has_nothing_and_follows_its_publishers_qos(robot, rng):
    seen, markers = (
        robot.collect(PointCloud2, f"{NS}/observations"),
        robot.collect(MarkerArray, f"{NS}/points/markers"),
    )
    robot.start("detector", topic="/points")
    robot.says("detector /points", "Nothing publishes")
    empty = repeater(robot, cloud_of(Scene([ROOM]), rng), "/points", 5)
    assert robot.says("detector /points", "silent")["reliability"] == "reliable"
    robot.says("detector /points", "No ball found", empty)
    assert seen and not centres(seen)

    robot.node.destroy_publisher(empty.publisher)
    late = repeater(robot, cloud_of(SCENE, rng), "/points", qos_profile_sensor_data, behind=40)
    assert (
        robot.says("detector /points", "Sees a ball. Its stamps are 40.", late)["reliability"]
        == "best effort"
    )
    assert norm(centres(seen)[-1] - (HERE - (0, 0, 1.3))) < 0.015
    outline = robot.wait(lambda: [each for array in markers for each in array.markers if each.points], late)[
        0
    ]
    assert outline.points[0].x == pytest.approx(2.5, abs=0.1)


def test_six_megabyte_images_arrive_and_intrinsics_are_asked_for(robot, rng):
    sensor = camera(camera=HALF)
    pixels = cv2.resize(sensor.capture(SCENE, 0, rng).colour, None, fx=2, fy=2)
    message = wire.image_message(EYE, 0, pixels)
    assert len(message.data) > 5.8e6
    seen, pictures = (
        robot.collect(PointCloud2, f"{NS}/observations"),
        robot.collect(Image, f"{NS}/cam_image_raw/detections"),
    )
    robot.start("detector", topic="/cam/image_raw")
    frames = repeater(robot, message, "/cam/image_raw", 2)
    robot.says("detector /cam/image_raw", "No CameraInfo on /cam/camera_info", frames)
    info = robot.node.create_publisher(CameraInfo, "/cam/camera_info", latched())
    info.publish(camera_info(EYE, HALF))
    robot.says("detector /cam/image_raw", "its intrinsics are for 1000x487", frames)
    info.publish(camera_info(EYE, FULL))
    robot.wait(lambda: len(centres(seen)) >= 5 and len(pictures) >= 10, frames)
    true = sensor.pose.inverse().apply(HERE)
    assert norm(unit(centres(seen)[-1]) - unit(true)) * FULL.focal < 0.3
    # A ball at rest is only measured now and then, and its outline must not blink meanwhile.
    assert all(np.any(decode_image(each).colour != pixels) for each in pictures)


def test_a_detector_that_falls_behind_works_on_the_newest_frame(robot, rng):
    seen, message = robot.collect(PointCloud2, f"{NS}/observations", 200), cloud_of(SCENE, rng)
    robot.start("detector", topic="/points")
    frames = repeater(robot, message, "/points", 100)
    robot.wait(lambda: seen, frames)
    for second in range(1, 61):  # seconds apart, so that each needs a full search
        message.header.stamp = wire.time_message(2 * second * 10**9)
        frames.publisher.publish(message)
    robot.wait(lambda: seen[-1].header.stamp.sec == 120)
    assert sum(each.header.stamp.sec <= 120 for each in seen) < 40


def test_overlays_follow_the_estimate_and_rest_when_nobody_looks(robot, rng):
    top, eye = lidar(), camera(camera=HALF)
    image = wire.image_message(EYE, 0, eye.capture(SCENE, 0, rng).colour)
    feeds = [repeater(robot, cloud_of(SCENE, rng), "/lidar/points", 2), repeater(robot, image, "/image", 2)]
    robot.sender(top.sensor), robot.sender(replace(eye.sensor, source="/image"))
    estimate = robot.node.create_publisher(String, f"{NS}/calibration", latched())
    robot.start("overlay", overlay_rate=4)

    def play():
        for feed in feeds:
            feed()

    def listeners():
        return sum(feed.publisher.get_subscription_count() for feed in feeds)

    def red_points(message):
        fields = unpack_fields(message)
        red = (fields["rgb"] >> 16) > 3 * (fields["rgb"] & 255) + 20
        return np.column_stack([fields[axis] for axis in "xyz"])[red]

    def on_ball(message):
        return np.mean(norm(red_points(message) - (HERE - (0, 0, 1.3))) < 0.3)

    robot.wait(lambda: robot.node.count_publishers(f"{NS}/image/overlay"), play)
    robot.spin(1)
    assert listeners() == 0

    wrong = camera(pose=at(0.1, 0.25, 1.2, yaw=15))
    estimate.publish(String(data=calibration_yaml(Scenario(SCENE, [top, wrong], 0).truth)))
    clouds, pictures = (
        robot.collect(PointCloud2, f"{NS}/lidar_points/coloured"),
        robot.collect(Image, f"{NS}/image/overlay"),
    )
    assert on_ball(robot.wait(lambda: clouds, play)[0]) < 0.1
    estimate.publish(String(data=calibration_yaml(Scenario(SCENE, [top, eye], 0).truth)))
    robot.wait(lambda: on_ball(clouds[-1]) > 0.75 and len(red_points(clouds[-1])) > 50, play)
    pictures.clear()
    drawn = decode_image(robot.wait(lambda: pictures, play)[-1]).colour
    assert np.any(drawn != decode_image(image).colour, 2).sum() > 5000
    other_lens = Scenario(SCENE, [top, eye], 0).truth
    other_lens.sensors[EYE] = replace(other_lens.sensors[EYE], camera=replace(HALF, cx=HALF.cx + 200))
    estimate.publish(String(data=calibration_yaml(other_lens)))
    robot.wait(lambda: on_ball(clouds[-1]) < 0.1, play)

    for subscription in list(robot.node.subscriptions):
        robot.node.destroy_subscription(subscription)
    robot.wait(lambda: listeners() == 0, play)
