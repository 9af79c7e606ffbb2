"""Recordings that are a rosbag2 or a ROS 1 bag."""

import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.frame_tree import FrameTree, link_from
from extrinsic_calib.io.images import holds_depth
from extrinsic_calib.io.intrinsics import camera_from_info, given_source, read_camera_info
from extrinsic_calib.io.measurements import Kind, Measurement, Sensor, frame_of
from extrinsic_calib.io.messages import CAMERA_INFO, SENSOR_TYPES, decode_for, info_topic_for, sensor_of
from extrinsic_calib.io.recording import Entry, select
from extrinsic_calib.io.rig_file import names_a_file
from extrinsic_calib.settings import Settings

BAG_SUFFIXES = (".mcap", ".db3", ".bag")
_TF = "tf2_msgs/msg/TFMessage"


class BagFile:
    """Raw messages. The standard types are built in, so a bag needs no message definitions."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_ros1 = path.suffix == ".bag" and path.is_file()
        self.types: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        self._reader: Any = None
        with self._opened() as reader:
            for connection in reader.connections:
                if connection.msgcount:
                    topic = connection.topic
                    self.types[topic] = connection.msgtype
                    self.counts[topic] = self.counts.get(topic, 0) + connection.msgcount

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_reader": None}

    def messages(
        self, topics: Collection[str], start: int | None = None, stop: int | None = None
    ) -> Iterator[tuple[str, int, bytes]]:
        """Topic, time of arrival and bytes."""
        with self._opened() as reader:
            wanted = [connection for connection in reader.connections if connection.topic in topics]
            for connection, received, raw in reader.messages(wanted, start, stop) if wanted else ():
                yield connection.topic, received, raw

    def first_messages(self, topics: Collection[str]) -> dict[str, Any]:
        first = {}
        with self._opened() as reader:
            for topic in topics:
                connections = [each for each in reader.connections if each.topic == topic]
                for _, _, raw in reader.messages(connections):
                    first[topic] = self.deserialize(topic, raw)
                    break
        return first

    def deserialize(self, topic: str, raw: bytes) -> Any:
        try:
            store = typestore(self.is_ros1)
            return (store.deserialize_ros1 if self.is_ros1 else store.deserialize_cdr)(raw, self.types[topic])
        except Exception as error:  # rosbags passes on whatever struct and NumPy raise
            raise InputError(f"a message on {topic} is damaged: {first_line(error)}") from error

    def as_cdr(self, topic: str, raw: bytes) -> bytes:
        """The message as ROS 2 sends it."""
        if not self.is_ros1:
            return bytes(raw)
        name = self.types[topic].replace("tf/msg/tfMessage", _TF)
        return bytes(typestore(False).ros1_to_cdr(raw, name))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            if self._reader is None:  # opening reads the whole index, so do it once
                reader = (rosbag1.Reader if self.is_ros1 else rosbag2.Reader)(self.path)
                reader.open()
                weakref.finalize(self, reader.close)
                self._reader = reader
            yield self._reader
        except InputError:
            raise
        except Exception as error:  # so do its storage back ends, on a damaged file
            raise InputError(f"cannot read the bag {self.path}: {self._diagnosis(error)}") from error

    def _diagnosis(self, error: Exception) -> str:
        with suppress(OSError), self.path.open("rb") as file:
            if file.read(11) == b"#ROSRECORD ":
                return "it is in rosrecord's format 1; convert it with ROS 1's `rosbag fix`"
        return first_line(error)


@cache
def typestore(ros1: bool) -> Any:
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)


class Bag:
    def __init__(self, path: Path, settings: Settings, kinds: Collection[Kind]) -> None:
        self.notes: list[str] = []
        self._file = BagFile(path)
        types = self._file.types
        first = self._file.first_messages(
            [topic for topic in types if types[topic] in (*SENSOR_TYPES, CAMERA_INFO)]
        )
        infos = {topic: first.pop(topic) for topic in list(first) if types[topic] == CAMERA_INFO}
        if not first:
            raise InputError(_no_sensors(path, types))
        found = []
        for topic, message in first.items():
            sensor = sensor_of(topic, types[topic], message)
            if sensor.kind == "camera" and holds_depth(message, topic):
                self.notes.append(f"{topic} is left out: it holds depth images.")
            else:
                found.append(sensor)
        chosen = select(found, settings, kinds, self.notes)
        self.sensors = [_with_intrinsics(sensor, infos, settings) for sensor in chosen]
        self.counts = {sensor.frame: self._file.counts[sensor.source] for sensor in chosen}

    def read(
        self, frames: Collection[str], start: int | None = None, stop: int | None = None
    ) -> Iterator[Entry]:
        sensors = {sensor.source: sensor for sensor in self.sensors if sensor.frame in frames}
        for topic, received, raw in self._file.messages(sensors, start, stop):
            yield Entry(sensors[topic], received, topic, partial(self._load, sensors[topic], raw))

    def static_tree(self) -> FrameTree:
        topics = [topic for topic in self._file.types if topic.endswith("tf_static")]
        messages = (
            typestore(False).deserialize_cdr(self._file.as_cdr(topic, raw), _TF)
            for topic, _, raw in self._file.messages(topics)
        )
        try:
            links = [link_from(each, True) for message in messages for each in message.transforms]
        except InputError:
            raise
        except Exception as error:  # as in `BagFile.deserialize`
            raise InputError(f"a message on {topics[0]} is damaged: {first_line(error)}") from error
        return FrameTree({link.child: link for link in links if link})

    def _load(self, sensor: Sensor, raw: bytes) -> Measurement:
        message = self._file.deserialize(sensor.source, raw)
        return decode_for(sensor, self._file.types[sensor.source], message)


def _no_sensors(path: Path, types: dict[str, str]) -> str:
    for topic, name in types.items():
        if "Packet" in name or name.endswith(("VelodyneScan", "PandarScan")):
            return (
                f"{topic} holds raw packets ({name}); play the bag through the LiDAR's driver "
                "and record its PointCloud2"
            )
    held = ", ".join(f"{topic} ({name})" for topic, name in list(types.items())[:5])
    return f"{path} has no images, clouds or scans; it holds {held or 'no messages'}"


def _with_intrinsics(sensor: Sensor, infos: dict[str, Any], settings: Settings) -> Sensor:
    if sensor.kind != "camera":
        return sensor
    frames = {topic: frame_of(info) for topic, info in infos.items()}
    source = given_source(sensor, settings) or info_topic_for(sensor.source, sensor.frame, frames)
    if source and names_a_file(source):
        return replace(sensor, camera=read_camera_info(Path(source), sensor.source))
    remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
    if source not in infos:
        raise InputError(f"{sensor.source} has no CameraInfo{f' on {source}' * bool(source)}; {remedy}")
    try:
        return replace(sensor, camera=camera_from_info(infos[source], sensor.source))
    except InputError as error:
        raise InputError(f"{source}: {error}; or {remedy}") from error
