"""Finds a robot's sensors on a live graph, at the start and as they come later."""

import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.rig_file import names_a_file
from extrinsic_calib.io.files.text import plain_name
from extrinsic_calib.io.messages.examination import examine
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.names import info_topic_for, is_among, is_called
from extrinsic_calib.io.messages.own_motion import own_motion_sensor
from extrinsic_calib.io.messages.topics import (
    CAMERA_INFO,
    SENSOR_TYPES,
    kind_of,
    sensor_of,
    standard_type,
    why_unusable,
)
from extrinsic_calib.io.recordings.selection import choose
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import KIND_NAMES, Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros import graph
from extrinsic_calib.ros.runtime import Process
from extrinsic_calib.ros.topics import Feed, topic_types

_SETTLED = 2.5  # seconds without a new sensor
_REMIND = 5.0


class Discovery:
    """Listens to each sensor's topic until it has heard one message. Call its methods often.

    It looks under the robot's namespace, but not under that of another robot with a run of its own.
    """

    def __init__(self, running: Process, method: Method, settings: Settings) -> None:
        self._running, self._kinds, self._needs = running, method.detectors, method.needs
        self._given = self._settings = settings
        self._tree = None if method.needs_initial_poses else FrameTree()  # as a detector has it
        self._feeds: dict[str, Feed] = {}
        self._heard: dict[str, Findings] = {}
        self._used: dict[str, Sensor] = {}  # by frame
        self._decided: set[str] = set()
        self._news = self._reminded = time.monotonic()

    def first_sensors(self) -> list[Sensor]:
        """Empty until those that the settings name, or else enough for the method, are there."""
        found, is_named, now = self._look(), bool(self._given.sensors), time.monotonic()
        awaited = self._awaited(found)
        if not awaited and (is_named or now - self._news > _SETTLED):
            for topic in self._feeds.keys() - self._heard.keys():
                if is_named:
                    self._feeds[topic].close()
                else:
                    self._running.log.info(f"{topic} is silent; it joins if it starts.")
            return self._chosen(found)
        if awaited and now - self._reminded > _REMIND:
            self._reminded, so_far = now, ", ".join(sensor.source for sensor in found) or "none"
            where = f" under {self._running.robot}" if self._running.robot else ""
            self._running.log.info(f"Waiting for {awaited} to publish{where}; heard so far: {so_far}.")
        return []

    def late_sensors(self) -> list[Sensor]:
        """Those that have started since, in frames of their own. Each is given once."""
        new = [each for each in self._look() if each.source not in self._decided]
        if not new or time.monotonic() - self._news < _SETTLED:
            return []
        self._decided |= {each.source for each in new}
        for each in (each for each in new if each.frame in self._used):
            self._running.log.info(
                f"{each.source} is left out: {self._used[each.frame].source} has its frame."
            )
        try:
            return self._chosen([each for each in new if each.frame not in self._used])
        except InputError as error:  # no reason to end a run that is under way
            self._running.log.warning(f"{error}.")
            return []

    def _awaited(self, found: Sequence[Sensor]) -> str:
        names = [*self._settings.sensors, *filter(None, [self._settings.reference])]
        missing = [name for name in names if not any(is_called(sensor, name) for sensor in found)]
        if not self._settings.sensors:
            found = [each for each in found if not self._heard[each.source].unusable]
            lacking = [kinds for kinds in self._needs if not any(each.kind in kinds for each in found)]
            missing += [f"a {' or '.join(KIND_NAMES[kind] for kind in kinds)}" for kinds in lacking]
            if not missing and len({each.frame for each in found if each.kind in self._kinds}) < 2:
                return "two sensors"
        return " and ".join(missing)

    def _chosen(self, found: Sequence[Sensor]) -> list[Sensor]:
        notes: list[str] = []
        heard = [self._heard[each.source] for each in found]
        sensors = [each.sensor for each in choose(heard, self._settings, self._kinds, notes)]
        for note in notes:
            self._running.log.info(note)
        self._decided |= {each.source for each in found}
        self._used |= {each.frame: each for each in sensors}
        return sensors

    def _look(self) -> list[Sensor]:
        node, known = self._running.node, len(self._feeds)
        types = topic_types(node)
        self._settings = with_full_names(self._given, self._running, types)
        robots = {graph.robot_of(each) for _, each in node.get_node_names_and_namespaces()}
        for topic, name in types.items():
            lacks_its_package = name not in SENSOR_TYPES and standard_type(name) in SENSOR_TYPES
            if lacks_its_package and topic not in self._decided and self._is_ours_to_use(topic, robots):
                self._decided.add(topic)
                self._running.log.warning(f"{why_unusable(topic, name)}.")
            is_wanted = name in SENSOR_TYPES or kind_of(topic, name) in self._kinds
            if is_wanted and topic not in self._heard and self._is_ours_to_use(topic, robots):
                self._feeds.setdefault(topic, Feed(node, topic, partial(self._receive, topic))).refresh(name)
        for topic in self._heard:
            self._feeds[topic].close()
        if len(self._feeds) != known:
            self._news = time.monotonic()
        found = [each.sensor for topic, each in self._heard.items() if self._is_ours_to_use(topic, robots)]
        return [each for each in found if _can_work(each, types, self._settings)]

    def _receive(self, topic: str, message: Any) -> None:
        name = self._feeds[topic].type
        if name in SENSOR_TYPES:
            sensor = sensor_of(topic, name, message, self._settings)
            self._heard[topic] = examine(sensor, name, [[message]], self._settings, self._tree)
        elif own := own_motion_sensor(topic, name, message, self._settings):
            self._heard[topic] = Findings(own)
        else:
            return
        self._news = time.monotonic()

    def _is_ours_to_use(self, topic: str, robots: Collection[str]) -> bool:
        if topic in self._settings.sensors:
            return True
        # Asking image_transport for compressed depth of a colour image fills the driver's log with errors.
        if graph.is_ours(topic) or topic.endswith(("/compressedDepth", "/zstd")):
            return False
        owner = max((each for each in (*robots, "") if topic.startswith(f"{each}/")), key=len)
        own = self._running.robot
        return topic.startswith(f"{own}/") and owner in (own, "") and self._running.topic(topic) == topic


def with_full_names(settings: Settings, running: Process, topics: Collection[str]) -> Settings:
    """With its topics as they are in the graph: under the robot's namespace, and remapped.

    A relative name that is none of `topics` is left, since it may be a frame's.
    """

    def full(name: str) -> str:
        return (
            running.topic(name) if name.startswith("/") or (name and running.topic(name) in topics) else name
        )

    sources = {name: x if names_a_file(x) else running.topic(x) for name, x in settings.intrinsics.items()}
    return replace(
        settings,
        reference=full(settings.reference),
        sensors=list(map(full, settings.sensors)),
        raw=list(map(full, settings.raw)),
        rectified=list(map(full, settings.rectified)),
        frames={full(name): frame for name, frame in settings.frames.items()},
        assume={full(name): words for name, words in settings.assume.items()},
        intrinsics={full(name): source for name, source in sources.items()},
    )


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
