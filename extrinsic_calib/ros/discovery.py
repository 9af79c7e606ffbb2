"""Finds the sensors on a live graph, or in the bag that is about to be played."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files import plain_name, write_atomically
from extrinsic_calib.io.images import holds_depth
from extrinsic_calib.io.inputs import open_recording
from extrinsic_calib.io.measurements import Sensor
from extrinsic_calib.io.messages import SENSOR_TYPES, is_called, sensor_of
from extrinsic_calib.io.recording import select
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.solving import choose_reference
from extrinsic_calib.program import GOOD, INTERRUPTED
from extrinsic_calib.ros.runtime import Process, process
from extrinsic_calib.ros.topics import Feed, topic_types
from extrinsic_calib.settings import Settings

_SETTLED = 2.5  # seconds without a new sensor
_REMIND = 5.0


def main() -> int:
    """For the launch files: writes what it found to the file `result`."""
    with process("discover") as running:
        settings = running.settings()
        bag, result = running.parameter("bag", "look in this bag"), running.parameter("result", "a JSON file")
        if bag:
            sensors = open_recording(Path(bag), settings, method_for(settings).detectors).sensors
        else:
            sensors = discover(running, settings)
        if running.stopping:
            return INTERRUPTED
        found = {
            "reference": choose_reference(sensors, settings),
            "sensors": [[s.frame, s.kind, s.source] for s in sensors],
        }
        if result:
            write_atomically(Path(result), json.dumps(found).encode())
        running.log.info(f"Using {', '.join(sensor.source for sensor in sensors)}.")
    return GOOD


def discover(running: Process, settings: Settings) -> list[Sensor]:
    """Waits for every sensor that the settings name, or else for at least two, and for the reference."""
    kinds, names = method_for(settings).detectors, [*settings.sensors, *filter(None, [settings.reference])]
    feeds: dict[str, Feed] = {}
    heard: dict[str, Sensor | None] = {}
    news = reminded = time.monotonic()

    def receive(topic: str, message: Any) -> None:
        sensor = sensor_of(topic, feeds[topic].type, message)
        heard[topic] = None if sensor.kind == "camera" and holds_depth(message, topic) else sensor

    while not running.stopping:
        known = len(feeds) + len(heard)
        for topic, name in topic_types(running.node).items():
            if name in SENSOR_TYPES and topic not in heard and _may_be_a_sensor(topic, running):
                feeds.setdefault(topic, Feed(running.node, topic, partial(receive, topic))).refresh(name)
        running.spin(0.25)
        for topic in heard:
            feeds[topic].close()
        found, now = [sensor for sensor in heard.values() if sensor], time.monotonic()
        news = now if len(feeds) + len(heard) != known else news
        missing = [name for name in names if not any(is_called(sensor, name) for sensor in found)]
        enough = settings.sensors or len({sensor.frame for sensor in found if sensor.kind in kinds}) >= 2
        if enough and not missing and now - news > (0 if settings.sensors else _SETTLED):
            notes = [
                f"{topic} is left out: it is silent."
                for topic in feeds
                if topic not in heard and not settings.sensors
            ]
            sensors = select(found, replace(settings, intrinsics={}), kinds, notes)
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


def check_distinct(topics: Sequence[str]) -> None:
    names: dict[str, str] = {}
    for topic in topics:
        if names.setdefault(plain_name(topic), topic) != topic:
            raise InputError(
                f"{names[plain_name(topic)]} and {topic} would share a detector's name; remap one"
            )


def _may_be_a_sensor(topic: str, running: Process) -> bool:
    # Asking image_transport for compressed depth of a colour image fills the driver's log with errors.
    ours = topic.startswith(f"{running.node.get_namespace()}/")
    return not ours and not topic.endswith(("/compressedDepth", "/zstd"))
