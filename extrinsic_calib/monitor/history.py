"""The calibrations that the monitor has applied, and its log. Both are on disk before they take effect."""

import json
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.calibration import CALIBRATION, calibration_yaml, read_calibration
from extrinsic_calib.io.files.earlier_results import PREVIOUS, good_sensors, keep_earlier
from extrinsic_calib.io.files.text import read_bytes, write_atomically
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.output import REPORT, RESULT_FILES, announcement
from extrinsic_calib.report.page import report_html

EVENTS, APPLIED = "events.jsonl", "applied"
_BESIDE = "monitor"  # the folder for a verdict that must not take the place of the result in force


@dataclass(frozen=True)
class Event:
    """One line of events.jsonl."""

    stamp: float  # of the newest data, in seconds
    frame: str
    event: str
    message: str = ""


class History:
    """An undo stack on disk: applied/ holds the initial calibration as 0000.yaml, and then each update."""

    def __init__(self, settings: Settings, initial: Calibration, resume: bool) -> None:
        """It resumes from what the folder holds only if that has the same initial calibration.

        Sensors come and go, so that is judged by those that both have.
        """
        folder = Path(settings.out)
        self._folder, self._settings, self.initial = folder, settings, initial
        stored = sorted((folder / APPLIED).glob("[0-9][0-9][0-9][0-9].yaml"))
        self.depth = len(stored) - 1
        if resume and stored and _same_start(first := read_calibration(stored[0]), initial):
            write_atomically(stored[0], calibration_yaml(_joined(initial, first)).encode())
            self.current = self._watched(read_calibration(stored[-1]))
            return
        for path in (*stored, folder / EVENTS):
            self._set_aside(path)
        self.depth, self.current = 0, initial
        write_atomically(self._path(0), calibration_yaml(initial).encode())
        write_atomically(folder / EVENTS, b"")

    def apply(self, calibration: Calibration) -> None:
        whole = _joined(calibration, read_calibration(self._path(self.depth)))
        write_atomically(self._path(self.depth + 1), calibration_yaml(whole).encode())
        self.depth, self.current = self.depth + 1, calibration
        self._replace_result(calibration)

    def undo(self) -> None:
        if not self.depth:
            raise InputError("there is nothing to roll back: the calibration is the one that it started with")
        earlier = self._watched(read_calibration(self._path(self.depth - 1)))
        self._set_aside(self._path(self.depth))
        self.depth, self.current = self.depth - 1, earlier
        self._replace_result(earlier)

    def write_result(self, calibration: Calibration) -> None:
        """Saves the verdict at the end of a run. A robot boots from the result in the folder, so the verdict
        goes beside it if that is another method's, or has a good pose that this would take away.
        """
        in_force = self._in_force()
        doubted = {frame for frame, each in calibration.others.items() if each.verdict != "good"}
        if in_force and (in_force.method != calibration.method or doubted & good_sensors(self._folder)):
            self._write(self._folder / _BESIDE, calibration)
        else:
            self._replace_result(calibration)

    def log(self, event: Event) -> None:
        try:
            with (self._folder / EVENTS).open("a", encoding="utf-8") as file:
                print(json.dumps(asdict(event), ensure_ascii=False), file=file, flush=True)
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._folder / EVENTS}: {first_line(error)}") from error

    def _path(self, depth: int) -> Path:
        return self._folder / APPLIED / f"{depth:04d}.yaml"

    def _watched(self, stored: Calibration) -> Calibration:
        """The stored poses of the sensors that are watched now. One that has joined has its initial pose."""
        whole = _joined(stored, self.initial)
        sensors = {frame: whole.sensors[frame] for frame in self.initial.sensors}
        return replace(whole, sensors=sensors, rig={f: each for f, each in whole.rig.items() if f in sensors})

    def _in_force(self) -> Calibration | None:
        try:
            return read_calibration(self._folder / CALIBRATION)
        except InputError:
            return None

    def _replace_result(self, calibration: Calibration) -> None:
        """Sensors that the monitor does not watch, such as a 2D range finder, stay in the result."""
        in_force = self._in_force()
        keep_earlier(self._folder, RESULT_FILES)
        self._write(self._folder, _joined(calibration, in_force) if in_force else calibration)
        for name in (CALIBRATION, REPORT):
            self._set_aside(self._folder / _BESIDE / name)

    def _write(self, folder: Path, calibration: Calibration) -> None:
        write_atomically(folder / CALIBRATION, calibration_yaml(calibration).encode())
        write_atomically(folder / REPORT, report_html(calibration, self._settings).encode())

    def _set_aside(self, path: Path) -> None:
        """Moves a file into previous/."""
        if path.is_file():
            write_atomically(self._folder / PREVIOUS / path.relative_to(self._folder), read_bytes(path))
            path.unlink()


def closing_words(calibration: Calibration, settings: Settings) -> str:
    """The table of what `write_result` has just saved, and where that is."""
    folder = Path(settings.out)
    if not (folder / _BESIDE / CALIBRATION).is_file():
        return announcement(calibration, settings)
    beside = announcement(calibration, replace(settings, out=str(folder / _BESIDE)))
    return f"{beside}\nThe result in force, {folder / CALIBRATION}, is left as it was."


def _joined(first: Calibration, second: Calibration) -> Calibration:
    """The first, with the sensors that only the second has, if their poses are in the same frame."""
    if first.reference != second.reference:
        return first
    return replace(
        first,
        sensors=second.sensors | first.sensors,
        rig=second.rig | first.rig,
        tree=FrameTree(second.tree.links | first.tree.links),
    )


def _same_start(a: Calibration, b: Calibration) -> bool:
    """Whether the sensors that they share have the same poses, which hold for the same lenses."""
    shared = [(each, b.sensors[frame]) for frame, each in a.sensors.items() if frame in b.sensors]
    return a.reference == b.reference and all(
        x.pose and y.pose and x.pose.is_near(y.pose) and x.camera == y.camera for x, y in shared
    )
