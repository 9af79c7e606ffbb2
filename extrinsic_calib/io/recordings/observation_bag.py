"""Reads a bag of the detectors' `observations` topic."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.io.messages.header import frame_of
from extrinsic_calib.io.messages.observations import delay_of, labelled_sensor, observation_from
from extrinsic_calib.io.messages.topics import CLOUD, TF
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.io.recordings.bags.discovery import bag_files, reading
from extrinsic_calib.io.recordings.bags.stream import BagStream, RawMessage
from extrinsic_calib.io.recordings.gathering import Gathering
from extrinsic_calib.model.observation import ObservationSet, Sampler
from extrinsic_calib.model.sensor import Sensor, check_source


class ObservationBag:
    """It needs the `sensors` topic too only if its observations have no labels."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._notes: list[str] = []
        with reading(path):
            files = bag_files(path, self._notes)
        if not files:
            raise InputError(f"{path} holds no observations.jsonl, no journal.jsonl and no bag")
        self._bag = BagStream(files, self._notes)
        self._topic = _observations_topic(self._bag, path)
        self._descriptions = f"{self._topic.removesuffix('observations')}sensors"
        self._described: dict[str, Sensor] = {}

    def read(self, method: str, columns: Sequence[str], sampler: Sampler | None) -> ObservationSet:
        """With the static TF, if that was recorded. Messages that cannot be read are counted in a note."""
        static = [name for name, kind in self._bag.types.items() if kind == TF and name.endswith("tf_static")]
        gathering, faults = Gathering(ObservationSet(method), sampler), []
        for raw in self._bag.messages([self._descriptions]):  # they may come after the first observations
            with suppress(InputError):
                sensor = parse_sensor(raw.message().data)
                self._described.setdefault(sensor.frame, sensor)
        for raw in self._bag.messages([self._topic, self._descriptions, *static]):
            try:
                self._take(raw, columns, gathering)
            except InputError as error:
                faults.append(f"{raw.topic}: {error}")
        if not gathering.observed.observations:
            raise InputError(f"{self._path}: {faults[0] if faults else f'{self._topic} is empty'}")
        skipped = [f"Skipped {len(faults)} messages; the first was on {each}." for each in faults[:1]]
        return replace(gathering.observed, notes=(*self._notes, *skipped))

    def _take(self, raw: RawMessage, columns: Sequence[str], gathering: Gathering) -> None:
        message, observed = raw.message(), gathering.observed
        if raw.topic == self._descriptions:
            described = parse_sensor(message.data)
            self._described[described.frame] = described
        elif raw.topic == self._topic:
            if (sensor := labelled_sensor(message) or self._described.get(frame_of(message))) is None:
                raise InputError(f"nothing describes {frame_of(message)}; record {self._descriptions} too")
            observation = observation_from(message, raw.received - delay_of(message), columns)
            check_source(observed.sensors, sensor)
            observed.describe(sensor)
            gathering.add(observation)
        else:
            links = filter(None, (link_from(each, True) for each in message.transforms))
            observed.tree.links |= {link.child: link for link in links}


def _observations_topic(bag: BagStream, path: Path) -> str:
    topics = [
        name
        for name, kind in bag.types.items()
        if kind == CLOUD and name.rpartition("/")[2] == "observations"
    ]
    if not topics:
        raise InputError(f"{path} has no observations topic; for a bag of the sensors, use `calibrate`")
    if topics[1:]:
        raise InputError(f"{path} holds several runs, on {' and '.join(topics)}; give a bag of one")
    return topics[0]
