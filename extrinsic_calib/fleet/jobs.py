"""Reads jobs.yaml."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from extrinsic_calib.errors import InputError, printable, suggestion
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.files.text import parse_yaml, read_small_text
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.frame_tree import is_base
from extrinsic_calib.model.settings import Settings

TABLE, PAGE = "fleet.csv", "fleet.html"
COMMANDS = ("calibrate", "check")
_TEXT = ("name", "vehicle", "input", "config", "initial")  # 007 and 2026-12-01 stay as they are typed
_LONGEST_PART = 200  # bytes of a folder's name


@dataclass(frozen=True)
class Job:
    """`after` names the job whose result is this one's initial calibration."""

    name: str
    vehicle: str
    command: str
    inputs: tuple[str, ...]
    settings: Settings
    after: str = ""

    @property
    def digest(self) -> str:
        """Of what it asks for. Settings at their defaults are left out, so that a new one changes nothing."""
        defaults = asdict(Settings())
        given = {
            name: x for name, x in asdict(self.settings).items() if x != defaults[name] and name != "out"
        }
        return hashlib.sha256(
            json.dumps([self.command, self.inputs, given], sort_keys=True).encode()
        ).hexdigest()


def read_jobs(path: Path, out: Path) -> list[Job]:
    """Every job is checked before any is run. Paths are relative to the file."""
    content = parse_yaml(read_small_text(path), str(path), _TEXT)
    for key in content.keys() - {"jobs", "defaults"}:
        raise InputError(f"{path}: unknown key '{key}'; {suggestion(str(key), ['jobs', 'defaults'])}")
    listed, defaults = content.get("jobs"), content.get("defaults") or {}
    if not isinstance(listed, list) or not listed:
        raise InputError(f"{path} needs `jobs:`, a list in which each has a name, an input and a command")
    if not isinstance(defaults, dict):
        raise InputError(f"{path}: `defaults` should hold lines of the form 'key: value'")
    jobs = []
    for number, entry in enumerate(listed, 1):
        try:
            if not isinstance(entry, dict):
                raise InputError("it should hold lines of the form 'key: value'")
            jobs.append(_job(entry, defaults, path.parent, out))
        except InputError as error:
            called = (
                f" ({printable(str(entry['name']))})" if isinstance(entry, dict) and "name" in entry else ""
            )
            raise InputError(f"{path}, job {number}{called}: {error}") from error
    _check_apart(jobs, path)
    return _in_order(jobs, path)


def _job(entry: Mapping[Any, Any], defaults: Mapping[Any, Any], folder: Path, out: Path) -> Job:
    values = {str(key).replace("-", "_"): value for each in (defaults, entry) for key, value in each.items()}
    name, command, inputs, vehicle, config = (
        values.pop(key, None) for key in ("name", "command", "input", "vehicle", "config")
    )
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if (
        not isinstance(inputs, list)
        or not inputs
        or not all(isinstance(x, str) and x and "\0" not in x for x in inputs)
    ):
        raise InputError("it needs an `input`: a bag or a folder, or a list of them")
    if command not in COMMANDS:
        raise InputError(f"its `command` is {command!r:.40}; {suggestion(str(command), COMMANDS)}")
    if "out" in values:
        raise InputError("it cannot have an `out`; its result goes to a folder of its name, under --out")
    _check_name(name)
    rig_file = folder / os.path.expanduser(str(config)) if config else None
    settings = replace(load_settings(rig_file, values, folder), out=str(out / name))
    # Defaults and rig files serve both commands, and each takes from them what it can use.
    if command == "check":
        reference = "" if is_base(settings.reference) and "reference" not in entry else settings.reference
        settings = replace(settings, method="refine", imu=False, without_views=[], reference=reference)
    elif settings.method != "refine" and "initial" not in entry:
        settings = replace(settings, initial="")
    if method_for(settings).solve is None:
        raise InputError("the monitor cannot be a job; use the command check")
    paths = tuple(os.path.abspath(folder / os.path.expanduser(each)) for each in inputs)
    return Job(name, str(vehicle or name.rpartition("/")[0] or name), command, paths, settings)


def _check_name(name: Any) -> None:
    if not isinstance(name, str) or not name.strip():
        raise InputError("it needs a `name`")
    for part in name.split("/"):
        if not part or part.startswith(".") or not part.isprintable() or len(part.encode()) > _LONGEST_PART:
            raise InputError(
                "its name must do as a folder under --out: no part may be empty or start with a dot"
            )
    if name.partition("/")[0].casefold() in (TABLE, PAGE):
        raise InputError(f"{TABLE} and {PAGE} cannot be names")


def _check_apart(jobs: Sequence[Job], path: Path) -> None:
    """Some file systems ignore case."""
    taken: dict[str, str] = {}
    for job in sorted(jobs, key=lambda each: len(each.name)):
        folded = PurePosixPath(job.name.casefold())
        if other := next(filter(None, (taken.get(str(each)) for each in (folded, *folded.parents))), None):
            raise InputError(f"{path}: the jobs '{other}' and '{job.name}' would share a folder; rename one")
        taken[str(folded)] = job.name


def _in_order(jobs: Sequence[Job], path: Path) -> list[Job]:
    places = {os.path.realpath(each.settings.out): index for index, each in enumerate(jobs)}
    ordered = []
    for index, job in enumerate(jobs):
        initial = job.settings.initial
        place = places.get(initial, places.get(os.path.dirname(initial))) if initial else None
        if place is not None and (place >= index or jobs[place].command != "calibrate"):
            raise InputError(
                f"{path}: the `initial` of '{job.name}' must be the result of an earlier calibrate job"
            )
        ordered.append(job if place is None else replace(job, after=jobs[place].name))
    return ordered
