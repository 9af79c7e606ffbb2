"""Reads a file of intrinsics, in any of the usual syntaxes, and picks one of its cameras."""

import os
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from extrinsic_calib.errors import InputError, first_line, optional_library, suggestion
from extrinsic_calib.io.files.kitti import is_kittis, kitti_lenses
from extrinsic_calib.io.files.lens_keys import Lens, cameras_in, lens_from
from extrinsic_calib.io.files.numbers import numbers_in
from extrinsic_calib.io.files.text import parse_yaml, read_small_text
from extrinsic_calib.io.limits import MOST_YAML_DEPTH

__all__ = ["Lens", "NoSizeError", "file_and_camera", "read_lens"]

_STEREO = {"1": "left", "2": "right"}  # as OpenCV numbers a pair
_OFF_CENTRE = 0.15  # of the image's width or height; a principal point beyond it is for another size


class NoSizeError(InputError):
    """A file does not say for which size of image it is, and none was given."""


def read_lens(source: str, topic: str, size: tuple[int, int] | None = None) -> Lens:
    """`source` is a path, and may end in a camera's name as in camchain.yaml:cam1. `size` is the images'."""
    path, name = file_and_camera(source)
    if path.suffix.lower() == ".mat":
        raise InputError(
            f"{path}: MATLAB's binary files are not read; give the Calib_Results.m that Bouguet's toolbox "
            "saves with it, or write fx, fy, cx, cy, k1 and so on in a YAML file"
        )
    text = read_small_text(path)
    try:
        if is_kittis(text):
            lens = _from_kitti(kitti_lenses(text), name, topic, size)
        else:
            lens = _from_cameras(cameras_in(_content(text, str(path))), name, topic)
        return lens if lens.width and lens.height else _sized(lens, size)
    except InputError as error:
        raise type(error)(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from error


def file_and_camera(source: str) -> tuple[Path, str]:
    named = None if os.path.exists(source) else re.fullmatch(r"(.+):([\w-]+)", source)
    return (Path(named[1]), named[2]) if named else (Path(source), "")


def _content(text: str, path: str) -> Mapping[Any, Any]:
    if text.lstrip().startswith("<"):
        return _xml(text.lstrip())
    if re.search(r"^\s*\[image\]", text, re.MULTILINE):
        return _ini(text)
    if path.lower().endswith(".toml"):
        return _toml(text)
    if re.search(r"(?m)^[ \t]*fc *= *\[", text):
        return _bouguet(text)
    # OpenCV's first line and its tags are not YAML that a safe loader knows, nor are `topic echo`'s warnings.
    text = re.sub(
        r"(?m)\A\s*%YAML:.*|!!opencv-[a-z-]+|^(WARNING:|A message was lost|\ttotal count).*", "", text
    )
    # `topic echo` ends each message with ---, and may have been stopped in the middle of the last.
    messages = (each for each in re.split(r"(?m)^---[ \t\r]*$", text) if re.search(r"(?m)^\s*[^#%\s]", each))
    first = next(messages, "")
    return parse_yaml("\n" * text[: text.find(first)].count("\n") + first, path)


def _from_cameras(cameras: Mapping[str, Mapping[str, Any]], name: str, topic: str) -> Lens:
    def is_for_it(camera: Mapping[str, Any]) -> bool:
        topics = (
            str(each).strip("/").removesuffix("/compressed") for each in (camera.get("rostopic"), topic)
        )
        return len(set(topics)) == 1

    if not cameras:
        raise InputError("it has no 'camera_matrix', K or fx; it should be a camera's calibration")
    has_topics = any("rostopic" in each for each in cameras.values())
    fitting = [key for key, each in cameras.items() if is_for_it(each) or key == topic]
    chosen = _chosen(cameras, name, topic, fitting if fitting or has_topics else _named_in(topic, cameras))
    keys = cameras[chosen]
    if "intrinsics" in keys and keys.get("cameramodel", "pinhole") != "pinhole":  # Kalibr's
        model = f"{keys['cameramodel']}-{keys.get('distortionmodel', 'none')}"
        raise InputError(f"ROS has no model like {model}; calibrate with pinhole-radtan or pinhole-equi")
    lens = replace(lens_from(keys), is_for_the_topic=is_for_it(keys))
    if len(cameras) > 1 and not (name or fitting):
        return replace(lens, remarks=(*lens.remarks, f"its camera '{chosen}' is taken for {topic}"))
    return lens


def _from_kitti(lenses: Mapping[str, Lens], name: str, topic: str, size: tuple[int, int] | None) -> Lens:
    """The size of the images shows whether they are the rectified ones."""
    chosen = _chosen(lenses, name, topic, _named_in(topic, lenses))
    both = lenses[chosen], lenses.get(chosen.replace("image", "raw"), lenses[chosen])
    return next((each for each in both if (each.width, each.height) == size), both[0])


def _chosen(names: Collection[str], name: str, topic: str, fitting: list[str]) -> str:
    fitting = [name] if name else fitting or list(names)
    if len(fitting) != 1:
        example = next(iter(fitting), "NAME")
        raise InputError(f"it does not say which of {', '.join(names)} is {topic}; write FILE:{example}")
    if fitting[0] not in names:
        raise InputError(f"it has no {name}; {suggestion(name, names)}")
    return fitting[0]


def _named_in(topic: str, names: Collection[str]) -> list[str]:
    """Those that the topic has as whole words. A bare number could count from 0 or 1, and says nothing."""

    def words(text: str) -> str:
        found = re.findall(r"[a-z]+|[0-9]+", text.lower())
        return f" {' '.join(each.lstrip('0') or '0' for each in found)} "

    aliases = _STEREO if set(names) == set(_STEREO) else {}
    called = {name: aliases.get(name, name) for name in names}
    return [name for name, each in called.items() if not each.isdigit() and words(each) in words(topic)]


def _sized(lens: Lens, size: tuple[int, int] | None) -> Lens:
    if len(lens.k) != 9 or not any(lens.k[:6]):
        return lens  # its matrix is the fault to name
    if size is None:
        raise NoSizeError("it does not say for which image size; add image_width and image_height")
    (width, height), cx, cy = size, lens.k[2], lens.k[5]
    if not any(lens.k[6:8]) and max(abs(cx / width - 0.5), abs(cy / height - 0.5)) > _OFF_CENTRE:
        raise InputError(
            f"it gives no image size, and its principal point ({cx:.0f}, {cy:.0f}) is far from the middle of "
            f"the images' {width}x{height}; if it is for that size, add image_width and image_height"
        )
    remark = f"it gives no image size, so it is taken to be for the images' {width}x{height}"
    return replace(lens, width=width, height=height, remarks=(*lens.remarks, remark))


def _xml(text: str) -> dict[str, Any]:
    def content(element: ElementTree.Element, depth: int) -> Any:
        if depth > MOST_YAML_DEPTH:
            raise InputError(f"it is over the limit of {MOST_YAML_DEPTH} levels")
        return {each.tag: content(each, depth + 1) for each in element} or (element.text or "").strip()

    if "<!DOCTYPE" in text:
        raise InputError("a DOCTYPE has no place in OpenCV's XML")
    try:
        found = content(ElementTree.fromstring(re.sub(r"\A<\?xml[^>]*>", "", text)), 0)
    except ElementTree.ParseError as error:
        raise InputError(f"line {error.position[0]} is not valid XML") from error
    return found if isinstance(found, dict) else {}


def _toml(text: str) -> dict[str, Any]:
    toml = optional_library("tomllib" if sys.version_info >= (3, 11) else "tomli", "reading TOML")
    try:
        content = toml.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line [0-9]+", first_line(error))
        raise InputError(f"{place[0] if place else 'it'} is not valid TOML") from error
    if _depth(content) > MOST_YAML_DEPTH:
        raise InputError(f"it is over the limit of {MOST_YAML_DEPTH} levels")
    return dict(content)


def _depth(content: Any) -> int:
    depth, level = 0, [content]
    while level := [each for each in level if isinstance(each, dict | list)]:
        level = [inner for each in level for inner in (each.values() if isinstance(each, dict) else each)]
        depth += 1
    return depth


def _bouguet(text: str) -> dict[str, Any]:
    """Calib_Results.m, of the Camera Calibration Toolbox for Matlab. Its pixels count from 0, as OpenCV's."""
    values = dict(re.findall(r"(?m)^[ \t]*(\w+) *= *(\[[^\]\n]*\]|[^;\n]*)", text))
    (fx, fy), (cx, cy) = (numbers_in(values.get(key, ""), key, 2) for key in ("fc", "cc"))
    skew = fx * numbers_in(values.get("alpha_c", 0), "alpha_c", 1)[0]
    rest = {name: values[key] for name, key in (("d", "kc"), ("w", "nx"), ("h", "ny")) if key in values}
    return {"k": [fx, skew, cx, 0, fy, cy, 0, 0, 1], **rest}


def _ini(text: str) -> dict[str, str]:
    """Each name stands on a line of its own, above its numbers."""
    content: dict[str, str] = {}
    name = ""
    for whole in text.splitlines():
        line = re.split("[#;]", whole)[0].strip()
        if line[:1].isalpha():
            if (name := line) in content:
                raise InputError("it holds two cameras; keep one camera's sections in each file")
            content[name] = ""
        elif name and not line.startswith("["):
            content[name] += f" {line}"
    return content
