"""Recordings that are rosbag2 or ROS 1 bags."""

import heapq
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.decoder import Decoder, needs_a_decoder
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.names import is_among
from extrinsic_calib.io.messages.sectors import LONGEST_SWEEP
from extrinsic_calib.io.messages.topics import TF, decode_for
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.io.recordings.bag_sensors import BagSensors
from extrinsic_calib.io.recordings.bags.stream import BagStream, RawMessage
from extrinsic_calib.io.recordings.lenses import add_lenses
from extrinsic_calib.io.recordings.recording import Entry, Window, noting
from extrinsic_calib.io.recordings.selection import check_every_name, choose, one_of, why_left_out
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.measurement import FOREVER, SECOND, Measurement
from extrinsic_calib.model.sensor import KIND_NAMES, Kind, Sensor
from extrinsic_calib.model.settings import Settings

_KEYFRAME_GAPS = (SECOND, 4 * SECOND, 16 * SECOND, 64 * SECOND)  # by which it goes back for one, in turn
_MOVING_MESSAGES = 1000
_TRIES = 5  # messages, to find one that is not damaged


class Bag:
    """A recording made of one or more bags, with their sensors, intrinsics and TF."""

    digest = ""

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
        self._static = self._static_tree()
        sensors = BagSensors(self.stream, self._window, settings, kinds, self._static, notes)
        self.own_motion = sensors.own_motion(KIND_NAMES) if problems is not None else []  # for an inspection
        check_every_name([each.sensor for each in sensors.found], settings)
        if problems is not None:
            _set_apart(sensors.found, settings, problems)
        chosen = choose(sensors.found, settings, kinds, notes)
        self.sensors = [each.sensor for each in chosen]
        self._frame_ids = {each.sensor.frame: each.frame_id for each in chosen}
        self.counts = {}
        for each in chosen:
            count = self.stream.topics[each.sensor.source].count * self._window.share * each.share
            self.counts[each.sensor.frame] = math.ceil(count)
            each.tell(notes, problems)
        add_lenses(self, sensors.with_intrinsics, problems, settings, sensors.info_ranks)

    def read(self, frames: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[Entry]:
        sensors, times = (
            [each for each in self.sensors if each.frame in frames],
            self._window.within(start, stop),
        )
        plain = self._entries([each for each in sensors if not needs_a_decoder(each)], *times)
        decoded = (self._decoded_entries(each, *times) for each in sensors if needs_a_decoder(each))
        return iter(heapq.merge(plain, *decoded, key=lambda each: each.received))

    def static_tree(self) -> FrameTree:
        return FrameTree(dict(self._static.links))

    def moving_tree(self) -> FrameTree:
        """As the first messages on /tf have it."""
        return FrameTree({link.child: link for link in self._links("tf", _MOVING_MESSAGES)})

    def first_message(self, sensor: Sensor) -> Any:
        messages = self._own([sensor], self._window.start, self._window.stop)
        for _, raw in islice(messages, _TRIES):
            with suppress(InputError):
                return raw.message()
        raise InputError(f"{sensor.source} has no messages that can be read")

    def _static_tree(self) -> FrameTree:
        """From every file, whatever the window: it is sent only once."""
        links = self._links("tf_static", None)
        tree = FrameTree({link.child: link for link in links})
        for link in links:
            if (parent := tree.links[link.child].parent) != link.parent:
                self._note(
                    f"Static TF gives {link.child} two parents, {link.parent} and {parent}; the last counts."
                )
        return tree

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

    def _own(self, sensors: Sequence[Sensor], start: int, stop: int) -> Iterator[tuple[Sensor, RawMessage]]:
        """The messages of these sensors. One that is damaged may be that of any sensor on its topic."""
        for raw in self.stream.messages({each.source for each in sensors}, start, stop):
            owners = [each for each in sensors if each.source == raw.topic]
            if owners[0].quirks.is_shared:
                with suppress(InputError):
                    frame = frame_of(raw.message())
                    owners = [each for each in owners if each.quirks.frame_id == frame]
            yield from ((each, raw) for each in owners)

    def _entries(self, sensors: Sequence[Sensor], start: int, stop: int) -> Iterator[Entry]:
        for sensor, raw in self._own(sensors, start, stop):
            yield Entry(sensor, raw.received, raw.topic, partial(self._load, sensor, raw))

    def _load(self, sensor: Sensor, raw: RawMessage) -> Measurement:
        return _shifted(decode_for(sensor, self._types[sensor.source], self._message(sensor, raw)), raw)

    def _message(self, sensor: Sensor, raw: RawMessage) -> Any:
        message, own = raw.message(), self._frame_ids[sensor.frame]
        if own and frame_of(message) not in (own, ""):
            raise InputError(
                f"it names the frame '{frame_of(message)}', not '{own}'; "
                f"if that is the same sensor, give --frames {sensor.source}={own}"
            )
        return message

    def _decoded_entries(self, sensor: Sensor, start: int, stop: int) -> Iterator[Entry]:
        """They are the same from wherever the bag is read, since it starts early and ends late."""
        first = next((each for _, each in self._own([sensor], start, stop)), None)
        if first is None:
            return
        beyond = min(stop + LONGEST_SWEEP * bool(sensor.quirks.sectors), FOREVER)
        for lead in _KEYFRAME_GAPS if sensor.quirks.video else [2 * LONGEST_SWEEP]:
            begin = max(first.received - lead, 0)
            entries = self._decoded(sensor, begin, beyond)
            found = next(entries, None)
            if (found and found.received <= first.received) or begin <= self.stream.parts[0].span[0]:
                break
        if found is None:
            fault = InputError(f"its {sensor.quirks.video} video is damaged, or has no keyframe")
            found = Entry(sensor, first.received, first.topic, partial(_raise, fault))
        yield from (each for each in chain([found], entries) if start <= each.received < stop)

    def _decoded(self, sensor: Sensor, start: int, stop: int) -> Iterator[Entry]:
        decoder = Decoder[RawMessage](sensor, self._types[sensor.source])

        def entries(done: list[tuple[RawMessage, Measurement]]) -> Iterator[Entry]:
            return (Entry(sensor, x.received, x.topic, partial(_shifted, each, x)) for x, each in done)

        # Some encoders describe their stream only in its first message.
        for _, raw in islice(self._own([sensor], 0, start), bool(sensor.quirks.video)):
            with suppress(InputError):
                decoder.prime(raw.message())
        for _, raw in self._own([sensor], start, stop):
            try:
                yield from entries(decoder.push(self._message(sensor, raw), raw))
            except InputError as error:
                decoder.interrupt()
                yield Entry(sensor, raw.received, raw.topic, partial(_raise, error))
        yield from entries(decoder.flush())


def _shifted(measurement: Measurement, raw: RawMessage) -> Measurement:
    return replace(measurement, stamp=measurement.stamp + raw.shift) if measurement.stamp else measurement


def _raise(error: InputError) -> Measurement:
    raise error


def _set_apart(found: Sequence[Findings], settings: Settings, problems: list[str]) -> None:
    """Sensors that wrongly share a frame are named by their topics instead."""
    wanted = [each for each in found if not settings.sensors or is_among(each.sensor, settings.sensors)]
    wanted = [each for each in wanted if not why_left_out(each, settings)]
    for frame in sorted({each.sensor.frame for each in wanted}):
        count, sharing = len(problems), [each for each in wanted if each.sensor.frame == frame]
        with noting(problems):
            one_of(sharing, [])
        for each in sharing if len(problems) > count else ():
            each.sensor = replace(each.sensor, frame=each.sensor.source.strip("/"))
