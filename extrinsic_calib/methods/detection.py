"""Runs a method's detectors over a recording, on several cores if allowed."""

import itertools
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass, field, replace
from typing import Any

import cv2

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.clocks import without_jumps
from extrinsic_calib.io.observations import Evidence, Observation
from extrinsic_calib.io.recording import Recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.settings import Settings

_HOPELESS = 20  # unreadable frames, before any readable one, that end the run
_shared: dict[str, Any] = {}  # in a worker: the count of frames done, and the signal to stop


@dataclass
class _Harvest:
    observations: list[Observation] = field(default_factory=list)
    faults: dict[str, list[str]] = field(default_factory=dict)


def detect_all(
    recording: Recording,
    settings: Settings,
    workers: int = 1,
    progress: Callable[[int], object] = lambda done: None,
) -> tuple[Evidence, list[str]]:
    """The observations, and notes on frames that could not be read."""
    # Dealing the sensors out by kind gives each worker a like share of the work.
    order = sorted(recording.sensors, key=lambda s: (s.kind, recording.counts[s.frame]))
    groups = [[s.frame for s in order[i::workers]] for i in range(min(workers, len(order)))]
    if len(groups) > 1:
        harvests = _in_parallel(recording, settings, groups, progress)
    else:
        done = itertools.count(1)
        harvests = [_detect(recording, settings, groups[0], lambda: progress(next(done)))]

    observations = [each for harvest in harvests for each in harvest.observations]
    observations.sort(key=lambda each: (each.received, each.frame))
    observations, notes = without_jumps(observations)
    evidence = Evidence(settings.method, {s.frame: s for s in recording.sensors}, observations)
    return evidence, [*fault_notes(dict(item for each in harvests for item in each.faults.items())), *notes]


def _detect(
    recording: Recording, settings: Settings, frames: Collection[str], tick: Callable[[], object]
) -> _Harvest:
    harvest = _Harvest()
    harvest.observations += observe(recording, settings, frames, harvest.faults, tick)
    return harvest


def observe(
    recording: Recording,
    settings: Settings,
    frames: Collection[str],
    faults: dict[str, list[str]],
    tick: Callable[[], object] = lambda: None,
) -> Iterator[Observation]:
    """Those of some sensors, in order of arrival. What cannot be read goes into `faults`, by frame."""
    method, readable = method_for(settings), set()
    detectors = {
        s.frame: method.detectors[s.kind](s, settings) for s in recording.sensors if s.frame in frames
    }
    for entry in recording.read(frames):
        frame = entry.sensor.frame
        try:
            measurement = entry.load()
            stamp = measurement.stamp or entry.received  # some drivers leave the stamp at zero
            table = detectors[frame].detect(replace(measurement, stamp=stamp))
        except InputError as error:
            faults.setdefault(frame, []).append(f"{entry.name}: {error}")
            if frame not in readable and len(faults[frame]) >= _HOPELESS:
                raise InputError(faults[frame][0]) from error
        else:
            readable.add(frame)
            if table is not None:
                yield Observation(frame, stamp, entry.received, table)
        tick()
    for frame in sorted(faults.keys() - readable):
        raise InputError(faults[frame][0])


def fault_notes(faults: Mapping[str, list[str]]) -> list[str]:
    return [
        f"{frame}: skipped {len(each)} unreadable; the first was {each[0]}."
        for frame, each in sorted(faults.items())
    ]


def process_context() -> Any:
    # Forking saves a second of imports, but is only safe where there are no other threads.
    alone = sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return multiprocessing.get_context("fork" if alone else "spawn")


def _in_parallel(
    recording: Recording, settings: Settings, groups: list[list[str]], progress: Callable[[int], object]
) -> list[_Harvest]:
    """This process takes the first group itself, which hides the others' start-up."""
    context = process_context()
    done, stop = context.Value("q", 0), context.Event()
    with ProcessPoolExecutor(len(groups) - 1, context, _start_worker, (done, stop)) as pool:
        futures = [pool.submit(_detect, recording, settings, group, _tick) for group in groups[1:]]

        def tick() -> None:
            with done.get_lock():
                done.value += 1
            progress(done.value)
            for future in futures:
                if future.done():
                    future.result()

        try:
            own = _detect(recording, settings, groups[0], tick)
            while wait(futures, 0.1).not_done:
                progress(done.value)
            progress(done.value)
            return [own, *(future.result() for future in futures)]
        finally:
            stop.set()


def _start_worker(done: Any, stop: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cv2.setNumThreads(1)
    _shared.update(done=done, stop=stop)


def _tick() -> None:
    if _shared["stop"].is_set():
        raise InterruptedError
    with _shared["done"].get_lock():
        _shared["done"].value += 1
