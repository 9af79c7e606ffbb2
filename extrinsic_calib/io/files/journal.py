"""Gathers live observations and writes each to disk as it comes, so that a killed run can resume."""

import bisect
import fcntl
import os
from dataclasses import replace
from pathlib import Path

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files import observations as lines
from extrinsic_calib.io.files.text import read_bytes, write_atomically
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor

_COVERED = SECOND // 4  # a stamp this near one from before a jump back is a repeat
_BACKLOG = 3 * SECOND  # how long a detector may take to send again what it sent before a restart


class Journal:
    """Takes up the journal at `path` if there is one. What it replaces moves to `aside`."""

    def __init__(self, path: Path, aside: Path, method: str) -> None:
        self._path, self._aside = path, aside
        self._earlier: dict[str, list[int]] = {}
        self._first_heard: dict[str, int] = {}
        self._unwritten = b""
        self.jumps = 0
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
            self.observed = lines.read_observations(path) if path.exists() else ObservationSet(method)
        except InputError as error:
            raise InputError(f"{error}; move it away to start afresh") from error
        if self.observed.method != method:
            raise InputError(
                f"{path} is an unfinished run of the {self.observed.method} method; move it away"
            )
        self._resumed = dict(self.observed.latest)
        for frame in self.observed.sensors:
            self._earlier[frame] = [each.stamp for each in self.observed.of(frame)]
        self._rewrite()

    def describe(self, sensor: Sensor) -> None:
        known = self.observed.sensors.get(sensor.frame)
        if known != sensor:
            self.observed.describe(sensor)
            self._earlier[sensor.frame] = []
            self._append(lines.sensor_line(sensor))

    def add(self, observation: Observation, wanted: bool = True) -> bool:
        """Returns whether it was kept. A looping bag can fill gaps; its repeats are no new data."""
        frame, stamp, latest = observation.frame, observation.stamp, self.observed.latest
        heard_for = observation.received - self._first_heard.setdefault(frame, observation.received)
        if frame in self._resumed and stamp <= self._resumed[frame] and heard_for < _BACKLOG:
            return False
        if stamp == latest.get(frame):
            return False
        if stamp < latest.get(frame, stamp) - _COVERED:
            self._earlier[frame] = [each.stamp for each in self.observed.of(frame)]
            self.jumps += 1
        latest[frame] = stamp
        earlier = self._earlier[frame]
        index = bisect.bisect_left(earlier, stamp - _COVERED)
        repeated = index < len(earlier) and earlier[index] <= stamp + _COVERED and stamp <= earlier[-1]
        if repeated or not wanted:
            self._append(lines.skipped_line(frame, stamp))
            return False
        self.observed.observations.append(observation)
        self._append(lines.observation_line(observation))
        return True

    def snapshot(self) -> ObservationSet:
        """A copy that another thread may read."""
        return ObservationSet(
            self.observed.method, dict(self.observed.sensors), list(self.observed.observations)
        )

    def reset(self) -> None:
        if self.observed.observations:
            write_atomically(self._aside, read_bytes(self._path))
        self.observed = replace(self.observed, observations=[])
        self._earlier, self.jumps = {frame: [] for frame in self._earlier}, 0
        self._rewrite()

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

    def _rewrite(self) -> None:
        marks = (lines.skipped_line(*each) for each in self.observed.latest.items())
        write_atomically(self._path, "".join([*lines.observation_lines(self.observed), *marks]).encode())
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
