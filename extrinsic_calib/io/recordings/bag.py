"""Recordings that are rosbag2 or ROS 1 bags."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.rig_file import names_a_file
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.intrinsics import (
    NoIntrinsicsError,
    camera_from_info,
    given_source,
    has_baseline,
    is_rectified,
    read_intrinsics,
)
from extrinsic_calib.io.messages.topics import (
    CAMERA_INFO,
    SENSOR_TYPES,
    TF,
    camera_namespace,
    decode_for,
    info_topic_for,
    sensor_of,
    why_unusable,
)
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.io.recordings.bags.stream import BagStream, RawMessage
from extrinsic_calib.io.recordings.lenses import add_lenses
from extrinsic_calib.io.recordings.recording import Entry, Window, noting
from extrinsic_calib.io.recordings.selection import check_every_name, is_among, one_of, select
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.measurement import FOREVER, Measurement
from extrinsic_calib.model.sensor import Kind, Sensor
from extrinsic_calib.model.settings import Settings

_MOVING_MESSAGES = 1000


class Bag:
    """A recording made of one or more bags, with their sensors, intrinsics and TF."""

    def __init__(
        self,
        files: Sequence[Path],
        settings: Settings,
        kinds: Collection[Kind],
        notes: list[str],
        problems: list[str] | None = None,
    ) -> None:
        """With a list for `problems`, faults go there, and sensors that have them are kept."""
        self.notes, self.stream = notes, BagStream(files, notes)
        self._types = self.stream.types
        self._window = Window.of((part.span for part in self.stream.parts), settings)
        infos = self._firsts([CAMERA_INFO])
        found = self._found(infos, settings)
        check_every_name(found, settings)
        found = [each for each in found if self._is_usable(each, infos, settings)]
        if problems is not None:
            found = _apart(found, settings, problems)
        self.sensors = select(found, settings, kinds, notes)
        self.counts = {
            each.frame: math.ceil(self.stream.topics[each.source].count * self._window.share)
            for each in self.sensors
        }
        add_lenses(self, partial(self._with_intrinsics, infos=infos, settings=settings), problems)

    def read(self, frames: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[Entry]:
        sensors = {sensor.source: sensor for sensor in self.sensors if sensor.frame in frames}
        for raw in self.stream.messages(sensors, *self._window.within(start, stop)):
            sensor = sensors[raw.topic]
            yield Entry(sensor, raw.received, raw.topic, partial(self._load, sensor, raw))

    def static_tree(self) -> FrameTree:
        """From every file, whatever the window: it is sent only once."""
        links = self._links("tf_static", None)
        tree = FrameTree({link.child: link for link in links})
        for link in links:
            if (parent := tree.links[link.child].parent) != link.parent:
                self._note(
                    f"Static TF gives {link.child} two parents, {link.parent} and {parent}; the last counts."
                )
        return tree

    def moving_tree(self) -> FrameTree:
        """As the first messages on /tf have it."""
        return FrameTree({link.child: link for link in self._links("tf", _MOVING_MESSAGES)})

    def first_message(self, topic: str) -> Any:
        return self._first_of_each_file(topic)[0]

    def _links(self, name: str, most: int | None) -> list[Link]:
        topics = [t for t, kind in self._types.items() if kind == TF and t.rpartition("/")[2] == name]
        links = []
        for raw in islice(self.stream.messages(topics), most):
            try:
                links += [link_from(each, name == "tf_static") for each in raw.message().transforms]
            except InputError as error:
                self._note(f"{raw.topic}: {error}.")
        return [link for link in links if link]

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _load(self, sensor: Sensor, raw: RawMessage) -> Measurement:
        measurement = decode_for(sensor, self._types[sensor.source], raw.message())
        return replace(measurement, stamp=measurement.stamp + raw.shift) if measurement.stamp else measurement

    def _first_of_each_file(self, topic: str) -> list[Any]:
        """Within the window, if there is any there."""
        for times in ((self._window.start, self._window.stop), ()):
            if found := [each for part in self.stream.parts if (each := part.first(topic, *times))]:
                return found
        raise InputError(f"{topic} is listed in the bag, but has no messages")

    def _firsts(self, type_names: Collection[str]) -> dict[str, list[Any]]:
        firsts, faults = {}, list[str]()
        for topic, name in self._types.items():
            if name in type_names:
                with noting(faults):
                    firsts[topic] = self._first_of_each_file(topic)
        self.notes += [f"{each}; the topic is left out." for each in faults]
        return firsts

    def _found(self, infos: dict[str, list[Any]], settings: Settings) -> list[Sensor]:
        found = []
        for topic, messages in self._firsts(SENSOR_TYPES).items():
            sensor, *again = (sensor_of(topic, self._types[topic], each, settings) for each in messages)
            if other := next((each.frame for each in again if each.frame != sensor.frame), ""):
                raise InputError(
                    f"{topic} has the frame '{sensor.frame}' in one file and '{other}' in another; "
                    f"if it is one sensor, give --frames {topic}={sensor.frame}"
                )
            found.append(self._off_its_partners_frame(sensor, infos, settings))
        unusable = [
            why_unusable(topic, each.type)
            for topic, each in self.stream.topics.items()
            if self._types.get(topic) not in SENSOR_TYPES
        ]
        if not found:
            held = ", ".join(f"{topic} ({each.type})" for topic, each in list(self.stream.topics.items())[:5])
            nothing = f"{self.stream.parts[0].path} has no images, clouds or scans; it holds {held}"
            raise InputError(next(filter(None, unusable), ". ".join([nothing, *self.notes[-1:]])))
        if all(each.kind == "camera" for each in found):  # else the driver's cloud is there as well
            self.notes += [f"{each}." for each in unusable if each]
        return found

    def _off_its_partners_frame(
        self, sensor: Sensor, infos: dict[str, list[Any]], settings: Settings
    ) -> Sensor:
        """A stereo pair's second camera often names the first's frame, and has its own place only in P.

        Its pose under that name would have the baseline counted twice.
        """
        own = infos.get(_info_topic(sensor, infos, settings) or "")
        if (
            sensor.kind != "camera"
            or not own
            or not has_baseline(own[0])
            or is_among(sensor, settings.frames)
        ):
            return sensor
        if not any(
            frame_of(each[0]) == sensor.frame and not has_baseline(each[0]) for each in infos.values()
        ):
            return sensor
        frame = (camera_namespace(sensor.source) or sensor.source).strip("/")
        self.notes.append(
            f"{sensor.source} names its stereo partner's frame, {sensor.frame}; its own is called {frame}."
        )
        return replace(sensor, frame=frame)

    def _is_usable(self, sensor: Sensor, infos: dict[str, list[Any]], settings: Settings) -> bool:
        if not sensor.depth or _info_topic(sensor, infos, settings) or is_among(sensor, settings.sensors):
            return True
        self.notes.append(f"{sensor.source} is left out: it holds depth images, and has no CameraInfo.")
        return False

    def _with_intrinsics(self, sensor: Sensor, infos: dict[str, list[Any]], settings: Settings) -> Sensor:
        source = _info_topic(sensor, infos, settings)
        if source and names_a_file(source):
            return sensor.with_lens(read_intrinsics(source, sensor, settings, self.notes))
        remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
        if not source:
            raise NoIntrinsicsError(f"{sensor.source} has no CameraInfo")
        if source not in infos:
            raise InputError(f"{sensor.source} has no CameraInfo on {source}; {remedy}")
        try:
            cameras = {camera_from_info(each, is_rectified(sensor, settings)) for each in infos[source]}
        except NoIntrinsicsError as error:
            raise NoIntrinsicsError(f"{source}: {error}") from error
        except InputError as error:
            raise InputError(f"{source}: {error}; or {remedy}") from error
        if len(cameras) > 1:
            raise InputError(f"{source} differs from one file to another; {remedy}")
        return sensor.with_lens(cameras.pop())


def _info_topic(sensor: Sensor, infos: dict[str, list[Any]], settings: Settings) -> str | None:
    """Or the file that the user gave."""
    frames = {topic: frame_of(messages[0]) for topic, messages in infos.items()}
    return given_source(sensor, settings) or info_topic_for(sensor.source, sensor.frame, frames)


def _apart(found: list[Sensor], settings: Settings, problems: list[str]) -> list[Sensor]:
    """Sensors that wrongly share a frame are named by their topics instead."""
    wanted = [each for each in found if not settings.sensors or is_among(each, settings.sensors)]
    shared = set()
    for frame in sorted({each.frame for each in wanted}):
        count = len(problems)
        with noting(problems):
            one_of([each for each in wanted if each.frame == frame], [])
        shared |= {frame} if len(problems) > count else set()
    return [replace(each, frame=each.source.strip("/")) if each.frame in shared else each for each in found]
