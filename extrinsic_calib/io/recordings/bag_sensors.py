"""Finds a bag's sensors, and what its CameraInfo topics say of each."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.io.files.rig_file import names_a_file
from extrinsic_calib.io.messages.examination import examine_topic, frames_in
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.intrinsics import (
    NoIntrinsicsError,
    camera_from_info,
    given_source,
    has_baseline,
    is_rectified,
    read_intrinsics,
)
from extrinsic_calib.io.messages.names import camera_namespace, info_ranks, is_among
from extrinsic_calib.io.messages.own_motion import own_motion_kind, own_motion_sensor
from extrinsic_calib.io.messages.topics import CAMERA_INFO, CLOUD, SCAN, SENSOR_TYPES, TF, why_unusable
from extrinsic_calib.io.recordings.bags.stream import BagStream
from extrinsic_calib.io.recordings.recording import Window, noting
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Kind, Sensor
from extrinsic_calib.model.settings import Settings

# The lengths of the runs of consecutive messages that are examined, from the start to the end of the window.
_RUNS = {SCAN: (30,) * 5, CLOUD: (12, 1, 1), CAMERA_INFO: (12, 1, 1)}
_IMAGES = (12,)
_OF_TF = 300  # messages among which the odometry's must be
_CHANGED = 1.0  # pixels by which a CameraInfo must change to be mentioned


class BagSensors:
    """`found` has every sensor, whether it is wanted or not, without intrinsics."""

    def __init__(
        self,
        stream: BagStream,
        window: Window,
        settings: Settings,
        kinds: Collection[Kind],
        tree: FrameTree,
        notes: list[str],
    ) -> None:
        self._stream, self._window, self._settings, self._notes = stream, window, settings, notes
        self._infos = self._samples([CAMERA_INFO])
        self.found: list[Findings] = []
        for topic, (firsts, runs) in self._samples(SENSOR_TYPES).items():
            self._check_files(topic, firsts, runs[0])
            self.found += examine_topic(topic, stream.types[topic], runs, settings, tree)
        self._check_other_topics()
        self.found += map(Findings, self.own_motion(kinds))
        for each in self.found:
            each.sensor = self._off_its_partners_frame(each.sensor)
            if each.sensor.depth and not (
                self.info_ranks(each.sensor) or given_source(each.sensor, settings)
            ):
                each.unusable = "it holds depth images, and has no CameraInfo"

    def own_motion(self, kinds: Collection[Kind]) -> list[Sensor]:
        """The odometries and the IMUs, as far as they are among the `kinds`."""
        found: list[Sensor] = []
        for topic, name in self._stream.types.items():
            if own_motion_kind(topic, name) in kinds:
                run = self._stream.run(
                    topic, self._window.start, self._window.stop, _OF_TF if name == TF else 1
                )[0]
                sensors = (own_motion_sensor(topic, name, each, self._settings) for each in run)
                found += islice(filter(None, sensors), 1)
        return found

    def info_ranks(self, sensor: Sensor) -> dict[str, tuple[int, ...]]:
        """Empty if the user has named the source of its intrinsics."""
        if given_source(sensor, self._settings):
            return {}
        frames = {topic: frame_of(self._info_messages(topic, sensor)[0]) for topic in self._infos}
        return info_ranks(sensor.source, sensor.frame, frames)

    def with_intrinsics(self, sensor: Sensor) -> Sensor:
        source = self._info_topic(sensor)
        if source and names_a_file(source):
            return sensor.with_lens(read_intrinsics(source, sensor, self._settings, self._notes))
        remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
        if not source:
            raise NoIntrinsicsError(f"{sensor.source} has no CameraInfo")
        if source not in self._infos:
            raise InputError(f"{sensor.source} has no CameraInfo on {source}; {remedy}")
        try:
            cameras = self._cameras(self._info_messages(source, sensor), sensor)
            firsts = [] if sensor.quirks.is_shared else self._infos[source][0]
            is_changed = len(firsts) > 1 and len({*self._cameras(firsts, sensor)}) > 1
        except NoIntrinsicsError as error:
            raise NoIntrinsicsError(f"{source}: {error}") from error
        except InputError as error:
            raise InputError(f"{source}: {error}; or {remedy}") from error
        if is_changed:
            raise InputError(f"{source} differs from one file to another; {remedy}")
        if (apart := max(pixels_apart(cameras[0], each) for each in {*cameras})) > _CHANGED:
            doubt = f"{source} changes by {apart:.0f} px, or has two publishers. Its first is used; {remedy}."
            sensor = sensor.with_quirks(doubt=doubt)
        return sensor.with_lens(cameras[0])

    def _cameras(self, messages: list[Any], sensor: Sensor) -> list[Camera]:
        """Some drivers send zeros until they have loaded their file."""
        cameras, rectified = [], is_rectified(sensor, self._settings)
        for each in messages:
            with suppress(NoIntrinsicsError):
                cameras.append(camera_from_info(each, rectified))
        return cameras or [camera_from_info(messages[0], rectified)]

    def _info_topic(self, sensor: Sensor) -> str:
        """Or the file that the user gave."""
        given = given_source(sensor, self._settings)
        return given or sensor.quirks.info or next(iter(self.info_ranks(sensor)), "")

    def _info_messages(self, topic: str, sensor: Sensor) -> list[Any]:
        """Those in its frame, where several cameras share the topic."""
        messages = [each for run in self._infos[topic][1] for each in run]
        return [each for each in messages if frame_of(each) == sensor.frame] or messages

    def _samples(self, type_names: Collection[str]) -> dict[str, tuple[list[Any], list[list[Any]]]]:
        """For each topic, the first message of each file, and runs of consecutive ones."""
        samples, faults = {}, list[str]()
        for topic, name in self._stream.types.items():
            if name in type_names:
                with noting(faults):
                    firsts = self._stream.firsts(topic, self._window.start, self._window.stop)
                    samples[topic] = firsts, self._runs(topic, _RUNS.get(name, _IMAGES)) or [firsts[:1]]
        self._notes += [f"{each}; the topic is left out." for each in faults]
        return samples

    def _runs(self, topic: str, lengths: tuple[int, ...]) -> list[list[Any]]:
        """Spread over the window, and without a message in common."""
        start, stop = (
            self._window.start,
            min(self._window.stop, max(p.span[1] for p in self._stream.parts) + 1),
        )
        runs = []
        places = [start + (stop - start) * i // len(lengths) for i in range(len(lengths))]
        for length, place in zip(lengths, places, strict=True):
            run, start = self._stream.run(topic, max(start, place), stop, length)
            runs += [run] * bool(run)
        return runs

    def _check_files(self, topic: str, firsts: list[Any], run: list[Any]) -> None:
        own = frames_in(run)
        other = next((frame for each in firsts if (frame := frame_of(each)) and frame not in own), "")
        if other and len(own) == 1 and topic.strip("/") not in {x.strip("/") for x in self._settings.frames}:
            raise InputError(
                f"{topic} has the frame '{own[0]}' in one file and '{other}' in another; "
                f"if it is one sensor, give --frames {topic}={own[0]}"
            )

    def _check_other_topics(self) -> None:
        topics, types = self._stream.topics, self._stream.types
        others = [name for name in topics if types.get(name) not in SENSOR_TYPES]
        unusable = [why_unusable(name, topics[name].type, topics[name].encoding) for name in others]
        if not self.found:
            held = ", ".join(f"{topic} ({each.type})" for topic, each in list(topics.items())[:5])
            nothing = f"{self._stream.parts[0].path} has no images, clouds or scans; it holds {held}"
            raise InputError(
                next(filter(None, unusable), ". ".join([nothing, *self._notes[-1:]]).rstrip("."))
            )
        has_cloud = any(each.sensor.kind != "camera" for each in self.found)  # which is then the driver's
        self._notes += [f"{each}." for each in unusable if each and not (has_cloud and "raw packets" in each)]

    def _off_its_partners_frame(self, sensor: Sensor) -> Sensor:
        """A stereo pair's second camera often names the first's frame, and has its own place only in P.

        Its pose under that name would have the baseline counted twice.
        """
        topic = self._info_topic(sensor) if sensor.kind == "camera" else ""
        if topic not in self._infos or is_among(sensor, self._settings.frames):
            return sensor
        firsts = (firsts[0] for firsts, _ in self._infos.values())
        has_partner = any(frame_of(each) == sensor.frame and not has_baseline(each) for each in firsts)
        if not (has_partner and has_baseline(self._info_messages(topic, sensor)[0])):
            return sensor
        frame = (camera_namespace(sensor.source) or sensor.source).strip("/")
        self._notes.append(
            f"{sensor.source} names its stereo partner's frame, {sensor.frame}; its own is called {frame}."
        )
        return replace(sensor, frame=frame)
