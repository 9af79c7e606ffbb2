"""Which message types carry sensor data, and which topics belong together."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.clouds import decode_cloud, decode_scan
from extrinsic_calib.io.messages.depth import decode_depth, holds_depth
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.images import checked_against, decode_image
from extrinsic_calib.model.measurement import Image, Measurement
from extrinsic_calib.model.sensor import NO_LENS_YET, Kind, Sensor
from extrinsic_calib.model.settings import Settings

CAMERA_INFO, CLOUD, TF = "sensor_msgs/msg/CameraInfo", "sensor_msgs/msg/PointCloud2", "tf2_msgs/msg/TFMessage"
SENSOR_TYPES: dict[str, tuple[Kind, Callable[[Any], Measurement]]] = {
    "sensor_msgs/msg/Image": ("camera", decode_image),
    "sensor_msgs/msg/CompressedImage": ("camera", decode_image),
    CLOUD: ("lidar", decode_cloud),
    "sensor_msgs/msg/LaserScan": ("range_finder", decode_scan),
}


def is_livox(type_name: str) -> bool:
    """Of livox_ros_driver, livox_ros_driver2 or livox_interfaces, which all lay it out alike."""
    return type_name.startswith("livox") and type_name.endswith("/CustomMsg")


def why_unusable(topic: str, type_name: str) -> str:
    """For a topic that comes from a sensor, but not in a type that we read."""
    if "Packet" in type_name or type_name.endswith(("VelodyneScan", "PandarScan")):
        if not re.search("ffmpeg|theora", type_name, re.IGNORECASE):
            return (
                f"{topic} holds raw packets ({type_name}); play the bag through the LiDAR's driver "
                "and record its PointCloud2"
            )
        return f"{topic} holds video ({type_name}); republish it as images with image_transport"
    if is_livox(type_name):
        return (
            f"{topic} is a Livox CustomMsg, which is read from bags only; set the driver's xfer_format to 0"
        )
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
    kind, decode = SENSOR_TYPES[type_name]
    if sensor.depth is not None:
        if kind != "camera":
            raise InputError(f"{sensor.source} no longer holds depth images")
        return decode_depth(message, sensor.depth)
    measurement = decode(message)
    return checked_against(measurement, sensor) if isinstance(measurement, Image) else measurement


def looks_rectified(topic: str) -> bool:
    """No message says so; image_pipeline's naming is the only sign."""
    return bool({"rect", "rectified"} & set(re.split("[/_]", topic.lower())))


def camera_namespace(topic: str) -> str:
    """/left for /left/image_raw, and for /left/image_raw/compressed."""
    return topic.removesuffix("/compressed").removesuffix("/compressedDepth").rpartition("/")[0]


def info_topic_for(topic: str, frame: str, info_frames: Mapping[str, str]) -> str | None:
    """The CameraInfo topic beside an image topic, else the only one that names its frame."""
    for beside in (f"{topic}/camera_info", f"{camera_namespace(topic)}/camera_info"):
        if beside in info_frames:
            return beside
    same_frame = [info for info, other in info_frames.items() if frame and other == frame]
    return same_frame[0] if len(same_frame) == 1 else None
