"""Merges the observations of several processes, holding only a few seconds of them."""

import copy
import heapq
import multiprocessing
import os
import queue
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import cv2

from extrinsic_calib.errors import InputError
from extrinsic_calib.model.observation import Observation

Faults = dict[str, list[str]]  # what could not be read, by frame
Job = Callable[[Faults, Callable[[], object]], Iterator[Observation]]  # the second counts a measurement

_AHEAD = 200  # observations that a process may be ahead by


def merged(
    own: Job | None, others: Sequence[Job], faults: Faults, progress: Callable[[int], object]
) -> Iterator[Observation]:
    """The jobs' observations, in order of arrival.

    Each of `others` gets a process. `own` runs in this one, which hides their start-up time.
    """
    # Forking saves a second of imports, but is only safe where there are no other threads.
    alone = sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    context: Any = multiprocessing.get_context("fork" if alone else "spawn")
    done = context.RawArray("q", len(others) + 1) if others else [0]

    def tick() -> None:
        done[-1] += 1
        progress(sum(done))

    source, ahead = own(faults, tick) if own else iter(()), deque[Observation]()

    def work_ahead() -> bool:
        found = list(islice(source, len(ahead) < _AHEAD))
        ahead.extend(found)
        return bool(found)

    def own_part() -> Iterator[Observation]:
        while ahead or work_ahead():
            yield ahead.popleft()

    def part_of(worker: Any, channel: Any) -> Iterator[Observation]:
        while True:
            while channel.empty() and work_ahead():
                pass
            progress(sum(done))
            try:
                item = channel.get(timeout=0.2)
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

    workers = []
    try:
        for index, job in enumerate(others):
            channel = context.Queue(_AHEAD)
            # A copy of a recording opens its own files; a forked process would share their offsets.
            worker = context.Process(
                target=_send, args=(copy.deepcopy(job), channel, done, index), daemon=True
            )
            worker.start()
            workers.append((worker, channel))
        parts = own_part(), *(part_of(*each) for each in workers)
        yield from heapq.merge(*parts, key=lambda each: each.received)
    finally:
        for worker, _ in workers:
            worker.kill()
            worker.join()


def _send(job: Job, channel: Any, done: Any, index: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cv2.setNumThreads(1)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    faults: Faults = {}

    def tick() -> None:
        done[index] += 1

    try:
        for observation in job(faults, tick):
            channel.put(observation)
        channel.put(faults)
    except InputError as error:
        channel.put(error)


def _end_with_the_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)
