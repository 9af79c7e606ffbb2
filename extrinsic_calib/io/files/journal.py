"""Gathers live observations and writes each to disk as it comes, so that a killed run can resume."""

import fcntl
import json
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files import observations as lines
from extrinsic_calib.io.files.text import read_bytes, write_atomically
from extrinsic_calib.io.recordings.gathering import Gathering
from extrinsic_calib.io.recordings.live_clocks import on_steady_clocks
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.observation import Observation, ObservationSet, Sampler
from extrinsic_calib.model.sensor import Sensor

JOURNAL = "journal.jsonl"
_BACKLOG = 3.0  # seconds that a detector may take to send again what it sent before a restart
_SKIPS = 100  # lines for skipped observations that weigh as much as one observation


class Journal:
    """Takes up the journal at `path` if there is one. What it replaces moves to `aside`.

    It also records the `settings` and the static TF, so that it can be solved by itself. With a `sampler`,
    both its memory and its file stay bounded.
    """

    def __init__(
        self,
        path: Path,
        aside: Path,
        method: str,
        settings: Mapping[str, Any] | None = None,
        sampler: Callable[[], Sampler] | None = None,
    ) -> None:
        self._path, self._aside = path, aside
        self._settings, self._sampler = settings, sampler
        self._first_heard: dict[str, float] = {}
        self._unwritten, self._skipped = b"", 0
        self.fault = ""  # why the file is behind, if it is
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path.parent, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"another solver is using {path.parent}; choose another --out") from error
        except OSError as error:
            raise InputError(f"cannot write {path}: {first_line(error)}") from error
        try:
            observed = lines.read_observations(path) if path.exists() else ObservationSet(method)
        except InputError as error:
            raise InputError(f"{error}; move it away to start afresh") from error
        if observed.method != method:
            raise InputError(f"{path} is an unfinished run of the {observed.method} method; move it away")
        self._resumed = dict(observed.latest)
        self._begin(observed)

    @property
    def observed(self) -> ObservationSet:
        return self._gathering.observed

    @property
    def jumps(self) -> int:
        """How often a sensor's stamps have gone back."""
        return self._gathering.repeats.jumps

    def describe(self, sensor: Sensor) -> None:
        if self.observed.sensors.get(sensor.frame) != sensor:
            self.observed.describe(sensor)
            self._append(lines.sensor_line(sensor))

    def note_tree(self, tree: FrameTree) -> None:
        known = self.observed.tree.links
        for link in tree.links.values():
            if link.is_static and known.get(link.child) is not link:
                known[link.child] = link
                self._append(lines.link_line("tf", link))

    def add(self, observation: Observation, wanted: bool = True, sensor: Sensor | None = None) -> bool:
        """Returns whether it was kept. `sensor` has the lens that it was made through, if that is known."""
        frame, stamp, gathering = observation.frame, observation.stamp, self._gathering
        heard_for = time.monotonic() - self._first_heard.setdefault(frame, time.monotonic())
        is_backlog = frame in self._resumed and heard_for < _BACKLOG
        if is_backlog and (stamp <= self._resumed[frame] or gathering.repeats.twin(observation)):
            return False
        if not gathering.add(observation, sensor, wanted):
            self._append(lines.skipped_line(frame, stamp, self.observed.is_replayed))
            self._skipped += 1
            self._compact()
            return False
        line, current = lines.observation_line(observation), self.observed.sensors[frame]
        if sensor and sensor != current:
            line = lines.sensor_line(sensor) + line + lines.sensor_line(current)
        self._append(line)
        self._compact()
        return True

    def snapshot(self) -> ObservationSet:
        """A copy that another thread may read, with the clocks' jumps taken out."""
        return on_steady_clocks(self.observed.copy())

    def reset(self) -> None:
        self.copy_aside()
        self._begin(replace(self.observed, observations=[], set_aside={}, is_replayed=False))

    def copy_aside(self) -> None:
        if self.observed.everything():
            write_atomically(self._aside, read_bytes(self._path))

    def sync(self) -> None:
        """Each line reaches the kernel at once; this guards against a power cut too."""
        try:
            with self._path.open("ab") as file:
                os.fsync(file.fileno())
        except OSError as error:
            self.fault = f"cannot write {self._path}: {first_line(error)}"

    def close(self, finished: bool) -> None:
        """A finished run leaves no journal, so that the next one starts afresh."""
        if finished:
            self._path.unlink(missing_ok=True)
        os.close(self._lock)

    def _begin(self, observed: ObservationSet) -> None:
        self._gathering = Gathering(observed, self._sampler() if self._sampler else None)
        self._rewrite()

    def _compact(self) -> None:
        """Once most of the file is of no more use."""
        if self._gathering.dropped + self._skipped // _SKIPS > len(self.observed.observations):
            self._gathering.dropped = self._skipped = 0
            try:
                self._rewrite()
            except InputError as error:
                self.fault = str(error)

    def _rewrite(self) -> None:
        observed = self.observed
        marks = (lines.skipped_line(*each, observed.is_replayed) for each in observed.latest.items())
        text = chain(lines.observation_lines(observed, settings=self._settings), marks)
        write_atomically(self._path, map(str.encode, text))
        self._unwritten = b""

    def _append(self, line: str) -> None:
        """On a full disk the lines wait in memory, in order."""
        self._unwritten += line.encode()
        try:
            with self._path.open("ab", buffering=0) as file:
                self._unwritten = self._unwritten[file.write(self._unwritten) :]
            self.fault = ""
        except OSError as error:
            self.fault = f"cannot write {self._path}: {first_line(error)}"


def recorded_header(path: Path) -> dict[str, Any]:
    """The first line of a file that `read_observations` has taken. Only a journal's has `settings`."""
    with path.open("rb") as file:
        header: dict[str, Any] = json.loads(file.readline())
    return header
