"""Writes a scenario as a real rosbag2."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.clouds import FIELD_TYPES
from extrinsic_calib.io.recordings.bags.deserialisation import typestore
from extrinsic_calib.model.measurement import SECOND, Cloud, Image, InertialReading, WheelPose
from extrinsic_calib.sim.depth_camera import SimulatedDepthCamera
from extrinsic_calib.sim.scenarios import Scenario
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera, SimulatedRangeFinder, SimulatedSensor
from extrinsic_calib.sim.world import Scene

_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _NEVER, _NEVER, QosLiveliness.AUTOMATIC, _NEVER, False,
)  # fmt: skip


def record(
    scenario: Scenario, path: Path, storage: str = "mcap", tick: Callable[[], object] = lambda: None
) -> None:
    write_bag(path, _messages(scenario, tick), storage)


def write_bag(path: Path, messages: Iterator[tuple[str, int, Any]], storage: str = "mcap") -> None:
    """Messages are (topic, time of arrival, message). An interrupted run leaves no bag behind."""
    if path.exists():
        raise InputError(f"{path} exists already")
    partial = path.with_name(f".{path.name}.partial") / path.name
    shutil.rmtree(partial.parent, ignore_errors=True)
    try:
        with Writer(partial, version=8, storage_plugin=StoragePlugin[storage.upper()]) as bag:
            connections: dict[str, Any] = {}
            for topic, received, each in messages:
                if topic not in connections:
                    qos = [_LATCHED] if topic == "/tf_static" else []
                    connections[topic] = bag.add_connection(
                        topic, each.__msgtype__, typestore=typestore(False), offered_qos_profiles=qos
                    )
                bag.write(
                    connections[topic], received, typestore(False).serialize_cdr(each, each.__msgtype__)
                )
        partial.rename(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {first_line(error)}") from error
    finally:
        shutil.rmtree(partial.parent, ignore_errors=True)


def message(name: str, *fields: Any) -> Any:
    return typestore(False).types[name.replace("/", "/msg/")](*fields)


def header(frame: str, stamp: int) -> Any:
    return message("std_msgs/Header", message("builtin_interfaces/Time", *divmod(stamp, SECOND)), frame)


def info_message(head: Any, camera: Camera) -> Any:
    k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    matrices = np.array(camera.distortion, float), k.ravel(), np.eye(3).ravel(), (k @ np.eye(3, 4)).ravel()
    whole = message("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    return message(
        "sensor_msgs/CameraInfo", head, camera.height, camera.width, camera.model, *matrices, 0, 0, whole
    )


def cloud_message(head: Any, table: Array) -> Any:
    """`table` is a structured array, [n] or [rows, columns]."""
    codes = {np.dtype(kind).str[1:]: code for code, kind in FIELD_TYPES.items()}
    layout: Any = table.dtype.fields
    fields = [message("sensor_msgs/PointField", n, f[1], codes[f[0].str[1:]], 1) for n, f in layout.items()]
    height, width = np.atleast_2d(table).shape
    big_endian = any(each[0].byteorder == ">" for each in layout.values())
    data = np.frombuffer(table.tobytes(), np.uint8)
    steps = table.itemsize, width * table.itemsize
    return message("sensor_msgs/PointCloud2", head, height, width, fields, big_endian, *steps, data, True)


def _messages(scenario: Scenario, tick: Callable[[], object]) -> Iterator[tuple[str, int, Any]]:
    rng = np.random.default_rng(0)
    links, reference = [], scenario.sensors[0].sensor.frame
    for sensor in scenario.sensors:
        mount, pose = sensor.sensor.frame, scenario.on_tf.get(sensor.sensor.frame)
        if isinstance(sensor, SimulatedCamera):
            mount, pose = f"{sensor.name}_link", pose and pose @ T_LINK_OPTICAL.inverse()
            links.append(link_message(mount, sensor.sensor.frame, T_LINK_OPTICAL))
        links += [link_message(reference, mount, pose)] if pose else []
    yield "/tf_static", EPOCH, message("tf2_msgs/TFMessage", links)
    frames = [(t, index) for index, each in enumerate(scenario.sensors) for t in each.times(scenario.seconds)]
    for time, index in sorted(frames):
        for topic, each in _capture(scenario.sensors[index], scenario.scene, time, rng):
            yield topic, EPOCH + round((time + 0.1) * SECOND), each
        tick()


def link_message(parent: str, child: str, pose: Pose) -> Any:
    shift, turn = (
        message("geometry_msgs/Vector3", *pose.translation),
        message("geometry_msgs/Quaternion", *pose.as_quaternion()),
    )
    return message(
        "geometry_msgs/TransformStamped",
        header(parent, EPOCH),
        child,
        message("geometry_msgs/Transform", shift, turn),
    )


def _capture(
    simulated: SimulatedSensor, scene: Scene, time: float, rng: np.random.Generator
) -> Iterator[tuple[str, Any]]:
    sensor = simulated.sensor
    if isinstance(simulated, SimulatedDepthCamera):
        head, depth = (
            header(sensor.frame, simulated.stamp(time, rng)),
            simulated.millimetres(scene, time, rng),
        )
        yield f"/{simulated.name}/depth/camera_info", info_message(head, simulated.camera)
        shape = *depth.shape, "16UC1", 0, depth[0].nbytes
        yield sensor.source, message("sensor_msgs/Image", head, *shape, depth.ravel().view(np.uint8))
        return
    measurement = simulated.capture(scene, time, rng)
    head = header(sensor.frame, measurement.stamp)
    if isinstance(measurement, Image):
        assert sensor.camera is not None
        jpeg = cv2.imencode(".jpg", measurement.colour, [cv2.IMWRITE_JPEG_QUALITY, 92])[1].ravel()
        yield f"/{simulated.name}/camera_info", info_message(head, sensor.camera)
        yield sensor.source, message("sensor_msgs/CompressedImage", head, "bgr8; jpeg compressed bgr8", jpeg)
    elif isinstance(measurement, WheelPose):
        yield sensor.source, odometry_message(measurement, sensor.frame)
    elif isinstance(measurement, InertialReading):
        yield sensor.source, imu_message(measurement, sensor.frame)
    elif isinstance(simulated, SimulatedRangeFinder):
        yield sensor.source, _scan_message(head, measurement, simulated)
    else:
        x, y, z = measurement.points.T
        columns = {"x": x, "y": y, "z": z, "intensity": measurement.intensity, "time": measurement.times}
        layout = [(name, "<f4") for name in columns]
        if measurement.ring is not None:
            columns["ring"] = measurement.ring
            layout.append(("ring", "<u2"))
        table = np.zeros(len(x), layout)
        for name, values in columns.items():
            table[name] = values
        yield sensor.source, cloud_message(head, table)


def odometry_message(now: WheelPose, child: str) -> Any:
    assert now.pose is not None
    (x, y, heading), zero = now.pose, message("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    turn = message("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(heading / 2), np.cos(heading / 2))
    pose = message("geometry_msgs/Pose", message("geometry_msgs/Point", x, y, 0.0), turn)
    return message(
        "nav_msgs/Odometry",
        header("odom", now.stamp),
        child,
        message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        message(
            "geometry_msgs/TwistWithCovariance", message("geometry_msgs/Twist", zero, zero), np.zeros(36)
        ),
    )


def imu_message(reading: InertialReading, frame: str) -> Any:
    rate, force = (message("geometry_msgs/Vector3", *each.tolist()) for each in (reading.rate, reading.force))
    unknown = message("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), -np.eye(1, 9)[0]
    return message(
        "sensor_msgs/Imu", header(frame, reading.stamp), *unknown, rate, np.zeros(9), force, np.zeros(9)
    )


def _scan_message(head: Any, scan: Cloud, finder: SimulatedRangeFinder) -> Any:
    assert scan.times is not None
    angles, tick = finder.angles, finder.delays[1]
    ranges = np.full(len(angles), np.inf, np.float32)
    ranges[np.round(scan.times / tick).astype(int)] = scan.ranges
    sweep = angles[0], angles[-1], angles[1] - angles[0], tick, 1 / finder.rate
    return message("sensor_msgs/LaserScan", head, *sweep, 0.05, 30.0, ranges, np.zeros(0, np.float32))
