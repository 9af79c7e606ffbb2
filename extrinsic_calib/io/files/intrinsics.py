"""Reads intrinsics as ROS (YAML or INI), Kalibr and OpenCV (YAML, JSON or XML) write them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.files.text import parse_yaml, read_small_text

# What programs call each part, in lower case and without separators. ROS's camera_info comes first.
_KEYS = {
    "k": ("cameramatrix", "k", "mtx", "cameramat", "intrinsicmatrix"),
    "d": ("distortioncoefficients", "distortion", "d", "dist", "distcoeffs", "distcoeff", "distortioncoeffs"),
    "r": ("rectificationmatrix", "rectification", "r"),
    "p": ("projectionmatrix", "projection", "p"),
    "width": ("imagewidth", "width"),
    "height": ("imageheight", "height"),
    "size": ("imagesize", "resolution"),
    "model": ("distortionmodel", "distmodel"),
    "fisheye": ("fisheyemodel",),
}
_KALIBR_MODELS = {
    "radtan": "plumb_bob",
    "none": "plumb_bob",
    "equidistant": "equidistant",
    "equi": "equidistant",
}


@dataclass(frozen=True)
class Lens:
    """CameraInfo's numbers. `r` and `p` are empty where a file has none."""

    width: int
    height: int
    model: str
    d: list[float]
    k: list[float]
    r: list[float]
    p: list[float]
    is_for_the_topic: bool = False  # the file names the images, so they are as it says, rectified or not


def read_lens(source: str, topic: str) -> Lens:
    """`source` is a path; for Kalibr's it may end in the camera's name, as in camchain.yaml:cam1."""
    named = re.fullmatch(r"(.*):(cam\d+)", source)
    path = Path(named[1] if named else source)
    text = read_small_text(path).lstrip()
    try:
        if text.startswith("<"):
            return _from_keys(_xml(text))
        if re.search(r"^\s*\[image\]", text, re.MULTILINE):
            return _from_keys(_ini(text))
        # OpenCV's first line and its tags are not YAML that a safe loader knows.
        content = parse_yaml(re.sub(r"\A%YAML:.*|!!opencv-[a-z-]+", "", text), str(path))
        cameras = {name: each for name, each in content.items() if re.fullmatch(r"cam\d+", str(name))}
        return _from_kalibr(cameras, named[2] if named else "", topic) if cameras else _from_keys(content)
    except KeyError as error:
        raise InputError(
            f"{path} has no {error}; it should be a ROS, Kalibr or OpenCV calibration"
        ) from error
    except (AttributeError, TypeError, ValueError, OverflowError, ElementTree.ParseError) as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from error


def _numbers(value: Any) -> list[float]:
    value = value["data"] if isinstance(value, dict) else value
    return [float(x) for x in (value.split() if isinstance(value, str) else np.ravel(value))]


def _from_keys(content: Mapping[Any, Any]) -> Lens:
    plain = {re.sub("[^a-z0-9]", "", str(key).lower()): value for key, value in content.items()}
    parts = {part: plain[key] for part, keys in _KEYS.items() for key in reversed(keys) if key in plain}
    for part, name in (("k", "camera_matrix"), ("d", "distortion_coefficients")):
        if part not in parts:
            raise KeyError(name)
    if "width" in parts and "height" in parts:
        parts["size"] = [parts["width"], parts["height"]]
    if "size" not in parts:
        raise ValueError("it does not say for which image size; add image_width and image_height")
    (width, height), d, model = _numbers(parts["size"]), _numbers(parts["d"]), parts.get("model")
    if not model and "fisheye" in parts:
        model = "equidistant" if float(parts["fisheye"]) else "plumb_bob"
    if not model and len(d) == 4 and any(d):
        raise ValueError(
            "four coefficients could be a fisheye's or not; add distortion_model: equidistant, or plumb_bob"
        )
    model = model or ("rational_polynomial" if len(d) > 5 else "plumb_bob")
    k, r, p = (_numbers(parts.get(each, [])) for each in "krp")
    return Lens(int(width), int(height), str(model), d, k, r, p)


def _from_kalibr(cameras: Mapping[str, Any], name: str, topic: str) -> Lens:
    def is_for_it(camera: Any) -> bool:
        topics = {
            str(each).strip("/").removesuffix("/compressed") for each in (camera.get("rostopic"), topic)
        }
        return len(topics) == 1

    fitting = [name] if name else [key for key, each in cameras.items() if is_for_it(each) or key == topic]
    if len(fitting := fitting or list(cameras)) > 1:
        raise ValueError(f"it does not say which of {', '.join(cameras)} is {topic}; write FILE:{fitting[0]}")
    if fitting[0] not in cameras:
        raise ValueError(f"it has no {name}; {suggestion(name, cameras)}")
    camera = cameras[fitting[0]]
    model = f"{camera['camera_model']}-{camera['distortion_model']}"
    if model.removeprefix("pinhole-") not in _KALIBR_MODELS:
        raise ValueError(f"ROS has no model like {model}; calibrate with pinhole-radtan or pinhole-equi")
    (fx, fy, cx, cy), (width, height) = _numbers(camera["intrinsics"]), _numbers(camera["resolution"])
    d, k = _numbers(camera.get("distortion_coeffs", [])), [fx, 0, cx, 0, fy, cy, 0, 0, 1]
    return Lens(
        int(width), int(height), _KALIBR_MODELS[camera["distortion_model"]], d, k, [], [], is_for_it(camera)
    )


def _xml(text: str) -> dict[str, str]:
    if "<!DOCTYPE" in text:
        raise ValueError("a DOCTYPE has no place in OpenCV's XML")
    return {
        each.tag: (each.findtext("data") or each.text or "").strip() for each in ElementTree.fromstring(text)
    }


def _ini(text: str) -> dict[str, str]:
    """Each name stands on a line of its own, above its numbers."""
    content: dict[str, str] = {}
    name = ""
    for whole in text.splitlines():
        line = re.split("[#;]", whole)[0].strip()
        if line[:1].isalpha():
            if (name := line) in content:
                raise ValueError("it holds two cameras; keep one camera's sections in each file")
            content[name] = ""
        elif name and not line.startswith("["):
            content[name] += f" {line}"
    return content
