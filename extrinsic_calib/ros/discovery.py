"""Finds the sensors on a live graph, or in the bag that is about to be played."""

import json
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.text import plain_name, write_atomically
from extrinsic_calib.io.messages.topics import (
    CAMERA_INFO,
    SENSOR_TYPES,
    info_topic_for,
    is_livox,
    sensor_of,
    why_unusable,
)
from extrinsic_calib.io.recordings.bag import Bag
from extrinsic_calib.io.recordings.bags.discovery import METADATA
from extrinsic_calib.io.recordings.folder import Folder
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.io.recordings.selection import is_among, is_called, select
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import choose_reference
from extrinsic_calib.program import GOOD, INTERRUPTED
from extrinsic_calib.ros.runtime import Process, process
from extrinsic_calib.ros.topics import Feed, topic_types

_SETTLED = 2.5  # seconds without a new sensor
_REMIND = 5.0


def main() -> int:
    """For the launch files: writes what it found to the file `result`."""
    with process("discover") as running:
        settings = running.settings()
        bag, result = running.parameter("bag", "look in this bag"), running.parameter("result", "a JSON file")
        method = method_for(settings)
        if bag:
            recording = open_recording(Path(bag), settings, method.detectors)
            sensors, is_plain = recording.sensors, _suits_ros2_bag(Path(bag), recording)
            for note in recording.notes:
                running.log.warning(note)
        else:
            sensors, is_plain = discover(running, method, settings), False
        if running.stopping:
            return INTERRUPTED
        found = {
            "reference": choose_reference(method, sensors, settings),
            "sensors": [[s.frame, s.kind, s.source] for s in sensors],
            "is_plain": is_plain,
        }
        if result:
            write_atomically(Path(result), json.dumps(found).encode())
        running.log.info(f"Using {', '.join(sensor.source for sensor in sensors)}.")
    return GOOD


def discover(running: Process, method: Method, settings: Settings) -> list[Sensor]:
    """Waits for every sensor that the settings name, or else for at least two, and for the reference."""
    kinds, names = method.detectors, [*settings.sensors, *filter(None, [settings.reference])]
    feeds: dict[str, Feed] = {}
    heard: dict[str, Sensor] = {}
    warned: set[str] = set()
    news = reminded = time.monotonic()

    def receive(topic: str, message: Any) -> None:
        heard[topic] = sensor_of(topic, feeds[topic].type, message, settings)

    while not running.stopping:
        known = len(feeds) + len(heard)
        types = topic_types(running.node)
        for topic, name in types.items():
            if is_livox(name) and topic not in warned:
                warned.add(topic)
                running.log.warning(f"{why_unusable(topic, name)}.")
            if name in SENSOR_TYPES and topic not in heard and _may_be_a_sensor(topic, running):
                feeds.setdefault(topic, Feed(running.node, topic, partial(receive, topic))).refresh(name)
        running.spin(0.25)
        for topic in heard:
            feeds[topic].close()
        found, now = [each for each in heard.values() if _can_work(each, types, settings)], time.monotonic()
        news = now if len(feeds) + len(heard) != known else news
        missing = [name for name in names if not any(is_called(sensor, name) for sensor in found)]
        enough = settings.sensors or len({sensor.frame for sensor in found if sensor.kind in kinds}) >= 2
        if enough and not missing and now - news > (0 if settings.sensors else _SETTLED):
            notes = [
                f"{topic} is left out: it is silent."
                for topic in feeds
                if topic not in heard and not settings.sensors
            ]
            sensors = select(found, settings, kinds, notes)
            for note in notes:
                running.log.warning(note)
            check_distinct([sensor.source for sensor in sensors])
            return sensors
        if (missing or not enough) and now - reminded > _REMIND:
            reminded, so_far = now, ", ".join(sensor.source for sensor in found) or "none"
            running.log.info(
                f"Waiting for {', '.join(missing) or 'two sensors'} to publish; heard so far: {so_far}."
            )
    return []


def _suits_ros2_bag(path: Path, recording: Bag | Folder) -> bool:
    if not isinstance(recording, Bag):
        raise InputError(f"{path} is not a bag; for a folder of files, use `extrinsic-calib calibrate`")
    is_whole = (path / METADATA).is_file() and not any(each.storage.is_cut for each in recording.stream.parts)
    return is_whole and not any(is_livox(each.type) for each in recording.stream.topics.values())


def check_distinct(topics: Sequence[str]) -> None:
    names: dict[str, str] = {}
    for topic in topics:
        if names.setdefault(plain_name(topic), topic) != topic:
            raise InputError(
                f"{names[plain_name(topic)]} and {topic} would share a detector's name; remap one"
            )


def _can_work(sensor: Sensor, types: dict[str, str], settings: Settings) -> bool:
    """A depth image with no intrinsics is more often a by-product than a sensor to calibrate."""
    infos = {topic: "" for topic, name in types.items() if name == CAMERA_INFO}
    named = is_among(sensor, [*settings.sensors, *settings.intrinsics])
    return not sensor.depth or named or bool(info_topic_for(sensor.source, "", infos))


def _may_be_a_sensor(topic: str, running: Process) -> bool:
    # Asking image_transport for compressed depth of a colour image fills the driver's log with errors.
    ours = topic.startswith(f"{running.node.get_namespace()}/")
    return not ours and not topic.endswith(("/compressedDepth", "/zstd"))
