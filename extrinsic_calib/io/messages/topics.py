"""Which message types carry sensor data, and which topics belong together."""

import re
from collections.abc import Callable
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages import foxglove, own_motion
from extrinsic_calib.io.messages.cloud_checks import corrected
from extrinsic_calib.io.messages.clouds import decode_cloud
from extrinsic_calib.io.messages.depth import decode_depth, holds_depth
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.images import checked_against, decode_image
from extrinsic_calib.io.messages.livox import is_livox
from extrinsic_calib.io.messages.scans import decode_scan
from extrinsic_calib.model.measurement import Cloud, Image, Measurement
from extrinsic_calib.model.sensor import NO_LENS_YET, SEEING, Kind, Sensor
from extrinsic_calib.model.settings import Settings

CAMERA_INFO, CLOUD, TF = "sensor_msgs/msg/CameraInfo", "sensor_msgs/msg/PointCloud2", own_motion.TF
SCAN = "sensor_msgs/msg/LaserScan"
SENSOR_TYPES: dict[str, tuple[Kind, Callable[[Any], Image | Cloud]]] = {
    "sensor_msgs/msg/Image": ("camera", decode_image),
    "sensor_msgs/msg/CompressedImage": ("camera", decode_image),
    CLOUD: ("lidar", decode_cloud),
    SCAN: ("range_finder", decode_scan),
}


def kind_of(topic: str, type_name: str) -> Kind | None:
    """Of the sensor that a topic may carry."""
    return (
        SENSOR_TYPES[type_name][0]
        if type_name in SENSOR_TYPES
        else own_motion.own_motion_kind(topic, type_name)
    )


def standard_type(type_name: str) -> str:
    """The type that a message of Livox's or Foxglove's is read as. Any other is its own."""
    if schema := foxglove.schema_of(type_name):
        return foxglove.standard_name(schema)
    return CLOUD if is_livox(type_name) else type_name


def why_unusable(topic: str, type_name: str, encoding: str = "") -> str:
    """For a topic that comes from a sensor, but not in a type that we read. A live one has no `encoding`."""
    if ("Packet" in type_name and not re.search("imu|gps", topic, re.IGNORECASE)) or type_name.endswith(
        ("VelodyneScan", "PandarScan")
    ):
        if not re.search("ffmpeg|theora", type_name, re.IGNORECASE):
            return (
                f"{topic} holds raw packets ({type_name}); play the bag through the LiDAR's driver "
                "and record its PointCloud2"
            )
        return f"{topic} holds video ({type_name}); republish it as images with image_transport"
    if standard_type(type_name) in SENSOR_TYPES and encoding:
        return f"{topic} is encoded as {encoding}, which is not read; convert it to CDR or Protobuf"
    if standard_type(type_name) in SENSOR_TYPES:
        package = type_name.partition("/")[0]
        return f"{topic} is a {type_name}, but {package} is not installed here; source its workspace"
    if type_name.endswith("CompressedPointCloud2"):
        return f"{topic} holds compressed clouds; republish them raw with point_cloud_transport"
    if type_name.endswith("MultiEchoLaserScan"):
        return f"{topic} holds several echoes; make a LaserScan of it with laser_proc"
    return ""


def sensor_of(topic: str, type_name: str, message: Any, settings: Settings) -> Sensor:
    """Named as the user says, else by its frame, else by its topic. It has no intrinsics yet."""
    named = {source.strip("/"): frame.strip().lstrip("/") for source, frame in settings.frames.items()}
    frame, kind = (
        named.get(topic.strip("/")) or frame_of(message) or topic.strip("/"),
        SENSOR_TYPES[type_name][0],
    )
    if kind == "camera" and holds_depth(message, topic):
        return Sensor(frame, "lidar", topic, depth=NO_LENS_YET)
    return Sensor(frame, kind, topic)


def decode_for(sensor: Sensor, type_name: str, message: Any) -> Measurement:
    """An image will refuse to decode to a size other than that of the sensor's intrinsics."""
    if sensor.kind not in SEEING:
        return own_motion.decode_own_motion(sensor, type_name, message)
    kind, decode = SENSOR_TYPES[type_name]
    if sensor.depth is not None:
        if kind != "camera":
            raise InputError(f"{sensor.source} no longer holds depth images")
        return corrected(decode_depth(message, sensor.depth), sensor)
    measurement = decode_scan(message, sensor.quirks) if type_name == SCAN else decode(message)
    if isinstance(measurement, Image):
        return checked_against(measurement, sensor)
    return corrected(measurement, sensor)
