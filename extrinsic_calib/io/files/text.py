"""Reading text and YAML as people save them, and writing files whole or not at all."""

import json
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import yaml

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.limits import MOST_TEXT_BYTES, MOST_YAML_DEPTH, MOST_YAML_VALUES


def visible(folder: Path) -> list[Path]:
    return sorted(child for child in folder.iterdir() if not child.name.startswith("."))


def read_bytes(path: Path, most: int | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe, which may never end
            data = b"" if most and size > most else file.read(most + 1 if most and not size else -1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {first_line(error)}") from error
    if most and max(size, len(data)) > most:
        raise InputError(f"{path} is over the limit of {most >> 20} MB for such a file; is it the right one?")
    return data


def read_small_text(path: Path) -> str:
    """Of a file that people or programs write settings in."""
    return read_text(path, MOST_TEXT_BYTES)


def read_text(path: Path, most: int | None = None) -> str:
    if (text := text_of(read_bytes(path, most))) is None:
        raise InputError(f"{path} is not UTF-8 or UTF-16 text; save it as UTF-8")
    return text


def text_of(data: bytes) -> str | None:
    try:
        return data.decode(json.detect_encoding(data))  # by a byte-order mark, or by where the zeros are
    except UnicodeDecodeError:
        return None


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, where PyYAML would silently keep the last, and what is past the limits."""

    def __init__(self, text: str, as_typed: Collection[str]) -> None:
        super().__init__(text)
        self._as_typed = as_typed
        self._depth = self._values = 0
        self._sizes: dict[int, int] = {}

    def fetch_flow_collection_start(self, token: Any) -> None:
        self._check(self.flow_level)  # the scanner looks far ahead, at a cost that grows with this
        super().fetch_flow_collection_start(token)

    def compose_node(self, parent: Any, index: Any) -> Any:
        """An alias counts as all that it stands for, since a few lines of them can stand for billions."""
        self._check(self._depth)
        is_alias, before = self.check_event(yaml.AliasEvent), self._values
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._values += self._sizes.get(id(node), MOST_YAML_VALUES) if is_alias else 1
        self._sizes.setdefault(id(node), self._values - before)
        self._check(0)
        return node

    def _check(self, depth: int) -> None:
        if depth >= MOST_YAML_DEPTH or self._values > MOST_YAML_VALUES:
            limits = f"{MOST_YAML_DEPTH} levels or {MOST_YAML_VALUES:,} values"
            raise yaml.MarkedYAMLError(
                problem=f"it is over the limit of {limits}", problem_mark=self.get_mark()
            )

    def _keep_as_text(self, node: yaml.Node) -> None:
        for each in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if isinstance(each, yaml.ScalarNode) and not each.tag.endswith(":null"):
                each.tag = self.DEFAULT_SCALAR_TAG

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in self._as_typed:
                    self._keep_as_text(value)
                if key.value in seen:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[Any, Any]:
    return parse_yaml(read_small_text(path), str(path))


def parse_yaml(text: str, path: str, as_typed: Collection[str] = ()) -> dict[Any, Any]:
    """Keys and values; an empty text has none. `path` names the text in errors.

    The values of the keys `as_typed` stay text, even if they look like numbers or dates.
    """
    if len(text) > MOST_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_TEXT_BYTES >> 20} MB for YAML")
    try:
        # JSON may be indented with tabs, and `topic echo` ends with ---, after which YAML sees a second text.
        text = text.replace("\t", " ") if text.lstrip().startswith("{") else text
        # Text that is pasted from a web page has no-break spaces in its indents and after its colons.
        text = re.sub("(?m)^[ \xa0]+|:\xa0+", lambda each: each[0].replace("\xa0", " "), text)
        content = _Loader(re.sub(r"\n---\s*\Z", "\n", text), as_typed).get_single_data()
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        tabs = "; use spaces, not tabs" * ("'\\t'" in str(error.problem))
        raise InputError(f"{path}{where}: not valid YAML: {error.problem}{tabs}") from error
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid YAML: it holds a character, date or tag that cannot be read"
        ) from error
    if not isinstance(content, dict | None):
        raise InputError(f"{path} should hold lines of the form 'key: value'")
    return content or {}


def write_atomically(path: Path, data: bytes | Iterable[bytes]) -> None:
    """A reader, or a crash, meets either the old file or the whole new one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.writelines([data] if isinstance(data, bytes) else data)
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
