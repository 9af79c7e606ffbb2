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

_AHEAD = 100  # observations that a process may be ahead by


def stream(recording: Recording, settings: Settings, faults: dict[str, list[str]]) -> Iterator[Observation]:
    """In order of arrival. The cameras get one process and the range sensors another."""
    context, workers, parts = process_context(), [], []
    try:
        for cameras in (True, False):
            frames = [each.frame for each in recording.sensors if bool(each.camera) == cameras]
            own = copy.deepcopy(recording)  # which opens its own files; a forked process would share offsets
            channel = context.Queue(_AHEAD)
            worker = context.Process(target=_send, args=(own, settings, frames, channel), daemon=True)
            worker.start()
            workers.append(worker)
            parts.append(_received(channel, worker, faults))
        yield from heapq.merge(*parts, key=lambda each: each.received)
    finally:
        for worker in workers:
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
