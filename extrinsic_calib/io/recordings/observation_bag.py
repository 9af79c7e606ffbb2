"""Reads a bag of the detectors' `observations` topic."""

from collections.abc import Sequence
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.observations import parse_sensor
from extrinsic_calib.io.messages.observations import delay_of, labelled_sensor, observation_from
from extrinsic_calib.io.messages.topics import CLOUD, TF
from extrinsic_calib.io.messages.transforms import link_from
from extrinsic_calib.io.recordings.bags.discovery import bag_files, reading
from extrinsic_calib.io.recordings.bags.stream import BagStream
from extrinsic_calib.io.recordings.gathering import Gathering
from extrinsic_calib.model.observation import ObservationSet, Sampler
from extrinsic_calib.model.sensor import Sensor


def read_observation_bag(
    path: Path, method: str, columns: Sequence[str], sampler: Sampler | None
) -> ObservationSet:
    """With the static TF, if that was recorded too. Messages that cannot be read are counted in a note."""
    notes: list[str] = []
    with reading(path):
        files = bag_files(path, notes)
    if not files:
        raise InputError(f"{path} holds no observations.jsonl, no journal.jsonl and no bag")
    bag = BagStream(files, notes)
    topic = _observations_topic(bag, path)
    descriptions = f"{topic.removesuffix('observations')}sensors"
    static = [name for name, kind in bag.types.items() if kind == TF and name.endswith("tf_static")]
    gathering, faults = Gathering(ObservationSet(method), sampler), []
    described: dict[str, Sensor] = {}
    for raw in bag.messages([descriptions]):  # the recorder may have heard these after the first observations
        sensor = parse_sensor(raw.message().data)
        described.setdefault(sensor.frame, sensor)
    for raw in bag.messages([topic, descriptions, *static]):
        try:
            message = raw.message()
            if raw.topic == descriptions:
                described[(sensor := parse_sensor(message.data)).frame] = sensor
            elif raw.topic == topic:
                own = labelled_sensor(message)
                observation = observation_from(message, raw.received - delay_of(message), columns)
                if (own := own or described.get(observation.frame)) is None:
                    raise InputError(f"nothing describes {observation.frame}; record {descriptions} too")
                gathering.observed.check_source(own)
                gathering.observed.describe(own)
                gathering.add(observation)
            else:
                links = filter(None, (link_from(each, True) for each in message.transforms))
                gathering.observed.tree.links |= {link.child: link for link in links}
        except InputError as error:
            faults.append(f"{raw.topic}: {error}")
    if not gathering.observed.observations:
        raise InputError(f"{path}: {faults[0] if faults else f'{topic} is empty'}")
    if faults:
        notes.append(f"Skipped {len(faults)} messages; the first was on {faults[0]}.")
    gathering.observed.notes = tuple(notes)
    return gathering.observed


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
