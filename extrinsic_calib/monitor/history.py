"""The calibrations that the monitor has applied, and its log. Both are on disk before they take effect."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.calibration import CALIBRATION, calibration_yaml, read_calibration
from extrinsic_calib.io.files.text import read_bytes, write_atomically
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.output import PREVIOUS, REPORT
from extrinsic_calib.report.page import report_html

EVENTS, APPLIED = "events.jsonl", "applied"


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
        """It resumes from what the folder holds only if that has the same initial calibration."""
        folder = Path(settings.out)
        self._folder, self._settings, self.initial = folder, settings, initial
        stored = sorted((folder / APPLIED).glob("[0-9][0-9][0-9][0-9].yaml"))
        self.depth = len(stored) - 1
        if resume and stored and _same_start(read_calibration(stored[0]), initial):
            self.current = read_calibration(stored[-1])
            return
        for path in (*stored, folder / EVENTS, folder / REPORT, folder / CALIBRATION):
            self._set_aside(path, leave=path.name == CALIBRATION)  # which stays until there is a new one
        self.depth, self.current = 0, initial
        write_atomically(self._path(0), calibration_yaml(initial).encode())
        write_atomically(folder / EVENTS, b"")

    def apply(self, calibration: Calibration) -> None:
        write_atomically(self._path(self.depth + 1), calibration_yaml(calibration).encode())
        self.depth, self.current = self.depth + 1, calibration
        self.write_result(calibration)

    def undo(self) -> None:
        if not self.depth:
            raise InputError("there is nothing to roll back: the calibration is the one that it started with")
        earlier = read_calibration(self._path(self.depth - 1))
        self._set_aside(self._path(self.depth))
        self.depth, self.current = self.depth - 1, earlier
        self.write_result(earlier)

    def write_result(self, calibration: Calibration) -> None:
        write_atomically(self._folder / CALIBRATION, calibration_yaml(calibration).encode())
        write_atomically(self._folder / REPORT, report_html(calibration, self._settings).encode())

    def log(self, event: Event) -> None:
        try:
            with (self._folder / EVENTS).open("a", encoding="utf-8") as file:
                print(json.dumps(asdict(event), ensure_ascii=False), file=file, flush=True)
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._folder / EVENTS}: {first_line(error)}") from error

    def _path(self, depth: int) -> Path:
        return self._folder / APPLIED / f"{depth:04d}.yaml"

    def _set_aside(self, path: Path, leave: bool = False) -> None:
        """Moves a file into previous/, or with `leave` copies it."""
        if path.is_file():
            write_atomically(self._folder / PREVIOUS / path.relative_to(self._folder), read_bytes(path))
            if not leave:
                path.unlink()


def _same_start(a: Calibration, b: Calibration) -> bool:
    """Whether they have the same poses, which hold for the same lenses."""
    poses = [{frame: each.pose for frame, each in one.sensors.items() if each.pose} for one in (a, b)]
    return poses[0].keys() == poses[1].keys() and all(
        pose.is_near(poses[1][frame]) and a.sensors[frame].camera == b.sensors[frame].camera
        for frame, pose in poses[0].items()
    )
