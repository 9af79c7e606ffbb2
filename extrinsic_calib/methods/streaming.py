"""Runs the detectors over a recording of any length, handing on each observation as it comes."""

import copy
import heapq
import queue
import signal
from collections.abc import Collection, Iterator
from typing import Any

import cv2

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.observations import Observation
from extrinsic_calib.io.recording import Recording
from extrinsic_calib.methods.detection import observe, process_context
from extrinsic_calib.settings import Settings

_AHEAD = 100  # observations that the second process may be ahead by


def stream(recording: Recording, settings: Settings, faults: dict[str, list[str]]) -> Iterator[Observation]:
    """In order of arrival. The range sensors get a process of their own."""
    cameras = [each.frame for each in recording.sensors if each.camera]
    others = [each.frame for each in recording.sensors if not each.camera]
    context = process_context()
    channel = context.Queue(_AHEAD)
    own = copy.deepcopy(recording)  # which opens its own files; a forked process would share their offsets
    worker = context.Process(target=_send, args=(own, settings, others, channel), daemon=True)
    worker.start()
    try:
        parts = observe(recording, settings, cameras, faults), _received(channel, worker, faults)
        yield from heapq.merge(*parts, key=lambda each: each.received)
    finally:
        worker.kill()
        worker.join()


def _send(recording: Recording, settings: Settings, frames: Collection[str], channel: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cv2.setNumThreads(1)
    faults: dict[str, list[str]] = {}
    try:
        for observation in observe(recording, settings, frames, faults):
            channel.put(observation)
        channel.put(faults)
    except InputError as error:
        channel.put(error)


def _received(channel: Any, worker: Any, faults: dict[str, list[str]]) -> Iterator[Observation]:
    while True:
        try:
            item = channel.get(timeout=1.0)
        except queue.Empty:
            if not worker.is_alive() and channel.empty():
                raise RuntimeError(f"a detector's process ended with status {worker.exitcode}") from None
            continue
        if isinstance(item, InputError):
            raise item
        if isinstance(item, dict):
            faults.update(item)
            return
        yield item
