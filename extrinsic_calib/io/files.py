"""Reading text and YAML as people save them, and writing files whole or not at all."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

import yaml

from extrinsic_calib.errors import InputError, first_line


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {first_line(error)}") from error


def read_text(path: Path) -> str:
    data = read_bytes(path)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 or UTF-16 text; save it as UTF-8") from error


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, where PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[Any, Any]:
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, path: str) -> dict[Any, Any]:
    """Keys and values; an empty text has none. `path` names the text in errors."""
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{where}: not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {first_line(error)}") from error
    if not isinstance(content, dict | None):
        raise InputError(f"{path} should hold lines of the form 'key: value'")
    return content or {}


def write_atomically(path: Path, data: bytes) -> None:
    """A reader, or a crash, meets either the old file or the whole new one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {first_line(error)}") from error


def plain_name(name: str) -> str:
    """A frame or topic name as one harmless word, fit for a file or a ROS name."""
    word = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:100]
    return word if word[:1].isalpha() else f"sensor_{word}".rstrip("_")
