"""Runs a method's detectors over a recording of any length, on several cores if allowed."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.recordings.clock_jumps import without_jumps
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods.base import DetectorFactory, Method
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Kind
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.workers import Faults, merged

_HOPELESS = 20  # unreadable measurements, before any readable one, that end the run


def detect_all(
    method: Method,
    recording: Recording,
    settings: Settings,
    workers: int = 1,
    progress: Callable[[int], object] = lambda done: None,
) -> tuple[ObservationSet, list[str]]:
    """The observations that the method keeps, and notes on measurements that could not be read."""
    faults: Faults = {}
    observations = method.subsample(stream(method, recording, settings, faults, workers, progress))
    observations.sort(key=lambda each: (each.received, each.frame))
    observations, notes = without_jumps(observations)
    observed = ObservationSet(settings.method, {s.frame: s for s in recording.sensors}, observations)
    return observed, [*fault_notes(faults), *notes]


def stream(
    method: Method,
    recording: Recording,
    settings: Settings,
    faults: Faults,
    workers: int,
    progress: Callable[[int], object] = lambda done: None,
    is_busy: bool = False,
) -> Iterator[Observation]:
    """Observations in order of arrival. This process detects too, unless it `is_busy` with them."""
    # Dealing the sensors out by kind gives each worker a like share of the work.
    order = sorted(recording.sensors, key=lambda s: (s.kind, recording.counts[s.frame]))
    groups = [[s.frame for s in order[i::workers]] for i in range(min(workers, len(order)))]
    jobs = [partial(_observe, method.detectors, recording, settings, group) for group in groups]
    return merged(None if is_busy else jobs.pop(0), jobs, faults, progress)


def fault_notes(faults: Mapping[str, list[str]]) -> list[str]:
    return [
        f"{frame}: skipped {len(each)} unreadable; the first was {each[0]}."
        for frame, each in sorted(faults.items())
    ]


def _observe(
    factories: Mapping[Kind, DetectorFactory],
    recording: Recording,
    settings: Settings,
    frames: Collection[str],
    faults: Faults,
    tick: Callable[[], object],
) -> Iterator[Observation]:
    readable = set()
    detectors = {s.frame: factories[s.kind](s, settings) for s in recording.sensors if s.frame in frames}
    for entry in recording.read(frames):
        frame = entry.sensor.frame
        try:
            measurement = entry.load()
            stamp = measurement.stamp or entry.received  # some drivers leave the stamp at zero
            measurement = replace(measurement, stamp=stamp)
            if frame not in readable and isinstance(measurement, Image):
                _ = measurement.grey  # a detector may pass over an image without decoding it
            table = detectors[frame].detect(measurement)
        except InputError as error:
            faults.setdefault(frame, []).append(f"{entry.name}: {error}")
            if frame not in readable and len(faults[frame]) >= _HOPELESS:
                raise InputError(faults[frame][0]) from error
        else:
            readable.add(frame)
            if table is not None:
                yield Observation(frame, stamp, entry.received, table, entry.stem)
        tick()
    for frame in sorted(faults.keys() & set(frames) - readable):
        raise InputError(faults[frame][0])
