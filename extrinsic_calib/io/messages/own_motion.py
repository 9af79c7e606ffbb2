"""Decodes what a robot feels of its own motion, which is wheel odometry and an IMU's readings."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.header import frame_of, stamp_of
from extrinsic_calib.io.messages.names import is_robots_frame, is_worlds_frame, words_of
from extrinsic_calib.model.frame_tree import is_base
from extrinsic_calib.model.measurement import InertialReading, WheelPose
from extrinsic_calib.model.sensor import Kind, Sensor
from extrinsic_calib.model.settings import Settings

ODOMETRY, IMU, TF = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu", "tf2_msgs/msg/TFMessage"
OWN_MOTION_TYPES: dict[str, Kind] = {ODOMETRY: "odometry", IMU: "imu"}
_OF_WHEELS = {"wheel", "wheels", "encoder", "encoders", "diff", "drive", "controller"}
_FUSED = {"filtered", "ekf", "fused", "combined", "global", "gps", "visual", "vio", "lio", "slam", "truth"}
_NORM_TOLERANCE = 0.05  # how far from 1 a quaternion's length may be


def own_motion_kind(topic: str, type_name: str) -> Kind | None:
    """A robot that publishes no odometry message still has its odometry on /tf."""
    is_moving_tf = type_name == TF and topic.rpartition("/")[2] == "tf"
    return "odometry" if is_moving_tf else OWN_MOTION_TYPES.get(type_name)


def own_motion_sensor(topic: str, type_name: str, message: Any, settings: Settings) -> Sensor | None:
    """None if the message is of neither. The odometry stands for the reference, and takes its frame."""
    if type_name == IMU:
        named = {source.strip("/"): frame.strip().lstrip("/") for source, frame in settings.frames.items()}
        frame = frame_of(message)
        # An IMU that reports in the robot's frame has no frame of its own to be placed.
        frame = frame if frame and not is_robots_frame(frame) else topic.strip("/")
        return Sensor(named.get(topic.strip("/")) or frame, "imu", topic)
    children = [each.child_frame_id.lstrip("/") for each in _odometry_in(type_name, message)]
    if not children:
        return None
    reference = settings.reference.strip("/")
    frame = reference if is_base(reference) else children[0] or "base_link"
    return Sensor(frame, "odometry", topic).with_quirks(
        child_frame=children[0] if children[0] != frame else ""
    )


def decode_own_motion(sensor: Sensor, type_name: str, message: Any) -> WheelPose | InertialReading:
    if type_name == IMU:
        force, rate = (
            np.array([each.x, each.y, each.z], float)
            for each in (message.linear_acceleration, message.angular_velocity)
        )
        if not np.isfinite([force, rate]).all():
            raise InputError("the IMU's reading is not made of numbers")
        return InertialReading(stamp_of(message), force, rate)
    own = (sensor.quirks.child_frame or sensor.frame, "")
    found = next((x for x in _odometry_in(type_name, message) if x.child_frame_id.lstrip("/") in own), None)
    if found is None:
        return WheelPose(0, None)
    if type_name == TF:
        at, q = found.transform.translation, found.transform.rotation
    else:
        at, q = found.pose.pose.position, found.pose.pose.orientation
    if not math.isfinite(at.x + at.y) or not abs(math.hypot(q.x, q.y, q.z, q.w) - 1) < _NORM_TOLERANCE:
        raise InputError("the odometry's pose is not one")
    heading = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
    return WheelPose(stamp_of(found), (float(at.x), float(at.y), heading))


def best_of_own_motion(found: Sequence[Sensor], taken: Collection[str], notes: list[str]) -> list[Sensor]:
    """One odometry, which is the wheels' own if the names tell, and one IMU for each frame not `taken`."""

    def rank(sensor: Sensor) -> tuple[Any, ...]:
        words = words_of(sensor.source)
        is_ours = is_base(sensor.quirks.child_frame or sensor.frame)
        return not is_ours, bool(words & _FUSED), "tf" in words, not words & _OF_WHEELS, len(sensor.source)

    chosen: dict[str, Sensor] = {}
    for each in sorted(found, key=rank):
        best = chosen.get("" if each.kind == "odometry" else each.frame)
        if each.kind == "imu" and each.frame in taken:
            notes.append(
                f"{each.source} is left out: another sensor has its frame, {each.frame}; "
                f"give it one of its own with --frames {each.source}=NAME."
            )
        elif best is None:
            chosen["" if each.kind == "odometry" else each.frame] = each
        elif "tf" not in words_of(each.source):
            notes.append(f"{each.source} is left out: {best.source} stands for its frame.")
    return list(chosen.values())


def _odometry_in(type_name: str, message: Any) -> list[Any]:
    """The message itself, or those transforms of it that go from odom to the robot."""
    if type_name != TF:
        return [message]
    return [
        each
        for each in message.transforms
        if is_worlds_frame(frame_of(each)) and "odom" in frame_of(each) and is_base(each.child_frame_id)
    ]
