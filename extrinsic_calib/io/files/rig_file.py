"""Turns a rig file, flags and parameters into validated `Settings`."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from types import UnionType
from typing import Any, get_args

import pydantic
import yaml

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.files.text import read_yaml
from extrinsic_calib.model.settings import Settings

_FIELDS = {field.name: field for field in fields(Settings)}
_PAIRS = {"intrinsics": "NAME=FILE or NAME=TOPIC", "frames": "TOPIC=FRAME", "assume": "NAME=WORD"}
_OUR_NODES = re.compile(r"^(/\*+)+$|/extrinsic_calib\b|/(calib_)?(solver|monitor|supervisor)$")
_OF_NODES = (  # parameters that are no settings
    *("use_sim_time", "qos_overrides", "start_type_description_service"),
    *("config", "topic", "sensor_count", "weak_is_success", "bag", "speed", "loop", "rviz"),
)
_MISSPELT = 0.85  # the likeness to a setting's name from which an unknown parameter is taken for a slip
_PER_METRE = {"mm": 1000, "cm": 100}


def load_settings(rig_file: Path | None, overrides: Mapping[str, Any], folder: Path = Path()) -> Settings:
    """Overrides win over the file. The files that it names are relative to it, and theirs to `folder`."""
    values = {}
    if rig_file is not None:
        values = _validated(_settings_in(rig_file), f"{rig_file}: ")
        values["intrinsics"] = _anchored(values.get("intrinsics", {}), rig_file.parent)
        if values.get("initial"):
            values["initial"] = _resolved(values["initial"], rig_file.parent)
    given = _validated(overrides, "")
    if given.get("initial"):
        given["initial"] = _resolved(given["initial"], folder)
    intrinsics = {**values.get("intrinsics", {}), **_anchored(given.get("intrinsics", {}), folder)}
    frames = {**values.get("frames", {}), **given.get("frames", {})}
    return Settings(**{**values, **given, "intrinsics": intrinsics, "frames": frames})


def settings_yaml(settings: Settings) -> str:
    """A rig file that gives these settings, apart from where the results go."""
    values = {name: value for name, value in asdict(settings).items() if name != "out"}
    return yaml.safe_dump(values, sort_keys=False)


def settings_among(parameters: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The settings among ROS parameters, and the names of the others.

    ROS has a mapping's entries as `intrinsics.camera`, and reads the null of its own dumps as text.
    """
    given: dict[str, Any] = {}
    others = []
    for key, value in parameters.items():
        name, _, entry = key.partition(".")
        if entry and name in _PAIRS:
            given.setdefault(name, {})[entry] = value
        elif key in _FIELDS:
            given[key] = None if value == "null" else value
        else:
            others.append(key)
    return given, others


def meant_setting(parameter: str) -> str:
    """The one that it is a slip for, if any. A robot may set other parameters for all of its nodes."""
    return "".join(difflib.get_close_matches(parameter, _FIELDS, 1, _MISSPELT))


def plain_type(name: str) -> Any:
    """A setting's type without its `| None`, on which pydantic 1.8 cannot enforce bounds."""
    declared = _FIELDS[name].type
    return get_args(declared)[0] if isinstance(declared, UnionType) else declared


def names_a_file(source: str) -> bool:
    """Whether a source of intrinsics is a file. A topic's name cannot hold a dot."""
    return "." in source


def _settings_in(path: Path) -> dict[Any, Any]:
    """Of a rig file, or of a ROS parameters file. That may serve other nodes too, even by its wildcards."""
    content = read_yaml(path)
    if not (sections := _sections(content)):
        return content
    own = {node: each for node, each in sections.items() if _OUR_NODES.search(node) or len(sections) == 1}
    if not own:
        raise InputError(f"{path} has parameters for {', '.join(sections)}, but none for /** or the solver")
    values: dict[str, Any] = {}
    named: dict[str, Any] = {}
    for node, section in own.items():
        given, others = settings_among(section)
        slips = filter(meant_setting, others) if "*" in node else others  # they will be named
        given |= {key: section[key] for key in slips if key.partition(".")[0] not in _OF_NODES}
        if "*" in node:
            values |= given
        elif clash := [name for name in given if named.setdefault(name, given[name]) != given[name]]:
            raise InputError(f"{path} gives our nodes different values of {clash[0]}; give each run a file")
    return values | named


def _sections(content: Any, node: str = "") -> dict[str, dict[str, Any]]:
    """Each `ros__parameters` mapping, by the name of its node, which may be spelt out or nested."""
    found: dict[str, dict[str, Any]] = {}
    for key, value in content.items() if isinstance(content, dict) else ():
        if key == "ros__parameters" and isinstance(value, dict):
            found[node] = {str(name): each for name, each in value.items()}
        else:
            found |= _sections(value, f"{node}/{str(key).strip('/')}")
    return found


def _anchored(intrinsics: Mapping[str, str], folder: Path) -> dict[str, str]:
    return {
        name: _resolved(source, folder) if names_a_file(source) else source
        for name, source in intrinsics.items()
    }


def _resolved(path: str, folder: Path) -> str:
    return str((folder / Path(path).expanduser()).resolve())


def _validated(values: Mapping[Any, Any], where: str) -> dict[str, Any]:
    given = {str(key).replace("-", "_"): value for key, value in values.items() if value is not None}
    for name, value in given.items():
        if name not in _FIELDS:
            raise InputError(f"{where}unknown setting '{name}'; {suggestion(name, _FIELDS)}")
        if isinstance(value, bool) and _FIELDS[name].type is not bool:
            raise InputError(f"{where}{name} cannot be {str(value).lower()}")
    if isinstance(views := given.get("without_views"), int | list):  # YAML reads a name like 7 as a number
        given["without_views"] = [str(each) for each in (views if isinstance(views, list) else [views])]
    for name in given.keys() & {"sensors", "sector_deg", "raw", "rectified", "without_views"}:
        given[name] = _words(given[name])
    for name in _PAIRS:
        if isinstance(given.get(name), str | list):
            given[name] = _pairs(_words(given[name]), name, where)

    # Only calls that pydantic 1 and 2 share: Ubuntu 22.04 and 24.04 ship the first.
    declared: dict[str, Any] = {
        name: (plain_type(name), pydantic.Field(**_FIELDS[name].metadata["bounds"])) for name in given
    }
    try:
        return dict(pydantic.create_model("Given", **declared)(**given))
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        remedy = _in_metres(name, given[name]) or f"{fault['msg'].lower()} ({_FIELDS[name].metadata['help']})"
        raise InputError(f"{where}{name} is {given[name]!r:.80}: {remedy}") from error


def _in_metres(name: str, value: Any) -> str:
    """Advice for a length that seems to be in another unit, or has a decimal comma."""
    about = _FIELDS[name].metadata
    found = re.fullmatch(r"\s*([0-9]{1,9}(?:[.,][0-9]{1,9})?)\s*(mm|cm|m|)\s*", str(value))
    if about["metavar"] != "M" or not found:
        return ""
    number, bounds = float(found[1].replace(",", ".")), about["bounds"]
    if found[2] or "," in found[1]:
        return f"write it in metres, as {number / _PER_METRE.get(found[2], 1):g}"
    readings = [
        f"{number / count:g} for {number:g} {unit}"
        for unit, count in _PER_METRE.items()
        if number > bounds["le"] >= number / count >= bounds.get("ge", 0)
    ]
    return f"it is in metres; write {', or '.join(readings)}" if readings else ""


def _words(value: Any) -> Any:
    """Lists may also be written as text with commas, the only form a launch argument has."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        return value
    return [word.strip() for item in items for word in item.split(",") if word.strip()]


def _pairs(words: list[Any], name: str, where: str) -> dict[str, str]:
    for word in words:
        if not isinstance(word, str) or "=" not in word:
            raise InputError(f"{where}{name} has {word!r:.80}; write {_PAIRS[name]}")
    return dict(word.split("=", 1) for word in words)
