"""Which message types carry sensor data, and which topics belong together."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.clouds import decode_cloud, decode_scan
from extrinsic_calib.io.images import checked_against, decode_image
from extrinsic_calib.io.measurements import Image, Kind, Measurement, Sensor, frame_of

CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
SENSOR_TYPES: dict[str, tuple[Kind, Callable[[Any], Measurement]]] = {
    "sensor_msgs/msg/Image": ("camera", decode_image),
    "sensor_msgs/msg/CompressedImage": ("camera", decode_image),
    "sensor_msgs/msg/PointCloud2": ("lidar", decode_cloud),
    "sensor_msgs/msg/LaserScan": ("range_finder", decode_scan),
}


def sensor_of(topic: str, type_name: str, message: Any) -> Sensor:
    """Named by its frame, or by its topic if it gives none. A camera has no intrinsics yet."""
    return Sensor(frame_of(message) or topic.strip("/"), SENSOR_TYPES[type_name][0], topic)


def decode_for(sensor: Sensor, type_name: str, message: Any) -> Measurement:
    """An image will refuse to decode to a size other than that of the sensor's intrinsics."""
    measurement = SENSOR_TYPES[type_name][1](message)
    if isinstance(measurement, Image) and sensor.camera is not None:
        return checked_against(measurement, sensor.camera)
    return measurement


def is_rectified(topic: str) -> bool:
    """No message says so; image_pipeline's naming is the only sign."""
    return bool({"rect", "rectified"} & set(re.split("[/_]", topic.lower())))


def camera_namespace(topic: str) -> str:
    """/left for /left/image_raw, and for /left/image_raw/compressed."""
    return topic.removesuffix("/compressed").rpartition("/")[0]


def info_topic_for(topic: str, frame: str, info_frames: Mapping[str, str]) -> str | None:
    """The CameraInfo topic beside an image topic, else the only one that names its frame."""
    for beside in (f"{topic}/camera_info", f"{camera_namespace(topic)}/camera_info"):
        if beside in info_frames:
            return beside
    same_frame = [info for info, other in info_frames.items() if frame and other == frame]
    return same_frame[0] if len(same_frame) == 1 else None


def is_called(sensor: Sensor, name: str) -> bool:
    return name.strip("/") in (sensor.frame, sensor.source.strip("/"))


def check_names(names: Iterable[str], sensors: Collection[Sensor], setting: str) -> None:
    for name in names:
        if not any(is_called(sensor, name) for sensor in sensors):
            known = {word for sensor in sensors for word in (sensor.frame, sensor.source)}
            raise InputError(f"{setting}: there is no sensor '{name}'; {suggestion(name, known)}")


def one_per_frame(sensors: Iterable[Sensor]) -> list[Sensor]:
    """Of one camera's several image topics the least processed; any other sharing is an error."""
    kept: dict[str, Sensor] = {}
    for sensor in sorted(sensors, key=lambda s: (is_rectified(s.source), len(s.source), s.source)):
        first = kept.setdefault(sensor.frame, sensor)
        cameras = first.kind == sensor.kind == "camera"
        siblings = cameras and camera_namespace(first.source) == camera_namespace(sensor.source)
        if first is not sensor and not siblings:
            raise InputError(
                f"{first.source} and {sensor.source} both have the frame '{sensor.frame}'; "
                "name the topics to use with --sensors"
            )
    return sorted(kept.values(), key=lambda sensor: sensor.frame)
