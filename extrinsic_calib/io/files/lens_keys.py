"""Finds the cameras in a file's keys and values, under the names that programs and people give them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.numbers import numbers_in, plain_key

# What programs call each part, in lower case and without separators. ROS's camera_info comes first.
_KEYS = {
    "k": (
        "cameramatrix", "k", "mtx", "m", "cameramat", "intrinsicmatrix", "intrinsics", "intrinsic", "camk",
        "cameraintrinsic",
    ),
    "d": (
        "distortioncoefficients", "distortion", "d", "dist", "distcoeffs", "distcoeff", "distortioncoeffs",
        "distcoefs", "distortions", "coeffs", "camdist", "kc",
    ),
    "r": ("rectificationmatrix", "rectification", "r"),
    "p": ("projectionmatrix", "projection", "p"),
    "width": ("imagewidth", "width", "imgwidth", "imgdistw", "w"),
    "height": ("imageheight", "height", "imgheight", "imgdisth", "h"),
    "size": ("imagesize", "resolution", "imgsize", "size"),
    "model": ("distortionmodel", "distmodel", "distortiontype", "modeltype", "cameramodel", "model", "type"),
    "fisheye": ("fisheyemodel", "fisheye", "isfisheye"),
    "fx": ("fx", "fu", "flx", "mu"),
    "fy": ("fy", "fv", "fly", "mv"),
    "cx": ("cx", "cu", "u0", "ppx"),
    "cy": ("cy", "cv", "v0", "ppy"),
    "skew": ("skew",),
}  # fmt: skip
_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "taux", "tauy")
_SECTIONS = (
    r"(projection|distortion|intrinsic|camera)_?(param\w*|coef\w*|matrix)?s?|focal_?length|principal_?point"
)
_OF_DISTORTION = r"distort|dist(?!anc)|coef|radial|tangential|^(xi|k\d)$"
_MODELS = {
    "plumb_bob": ("plumbbob", "radtan", "radialtangential", "brownconrady", "opencv"),
    "rational_polynomial": ("rationalpolynomial", "fullopencv"),
    "equidistant": (
        "equidistant", "equi", "fisheye", "opencvfisheye", "kannalabrandt", "kannalabrandt4",
        "kannalabrandt8",
    ),
    "": ("", "pinhole", "none", "rectified", "perspective"),  # these leave it to the coefficients
}  # fmt: skip
# A key that ends in a camera's mark, as in M1 and K_left, or starts with it, as in Camera1.fx and left_K.
_MARKED = (
    r"(?P<part>.+?)[_. ]?(?P<name>\d+|left|right)",
    r"(?P<part>.+)[_. ](?P<name>l|r)",
    r"(?:cam(?:era)?)?(?P<name>\d+|left|right)[_. ]?(?P<part>.+)",
)


@dataclass(frozen=True)
class Lens:
    """CameraInfo's numbers. `r` and `p` are empty where a file has none, and the size is zero."""

    width: int
    height: int
    model: str
    d: list[float]
    k: list[float]
    r: list[float]
    p: list[float]
    is_for_the_topic: bool = False  # the file names the images, so they are as it says, rectified or not
    is_rectified: bool = False  # which it then says here
    binning: tuple[int, int] = (1, 1)
    region: tuple[int, int, int, int] = (0, 0, 0, 0)  # of interest: its left, top, width and height
    rectifies_region: bool = False
    remarks: tuple[str, ...] = ()  # what was assumed


def cameras_in(content: Mapping[Any, Any], name: str = "") -> dict[str, dict[str, Any]]:
    """Each camera's keys, by its name in the file. Keys around a camera, such as a size, hold for it too."""
    own = _flattened(content)
    if _is_camera(own):
        return {name: own}
    shared = {key: value for key, value in own.items() if _is_matrix(value)}
    marked = {mark: each for mark, each in _by_mark(content).items() if _is_camera(each)}
    if not marked:
        for key, section in _sections(content):
            for inner, each in cameras_in(section, key).items():
                marked[inner if inner not in marked else f"{key}_{inner}"] = each
    general = {key for part in ("width", "height", "size", "model", "fisheye") for key in _KEYS[part]}
    shared = {key: value for key, value in shared.items() if key in general}
    if len(marked) == 1 and name:
        marked = {name: next(iter(marked.values()))}
    return {mark: shared | each for mark, each in marked.items()}


def lens_from(keys: Mapping[str, Any]) -> Lens:
    parts = {
        part: keys[key]
        for part, names in _KEYS.items()
        for key in reversed(names)
        if keys.get(key) is not None and (key != "size" or isinstance(keys[key], list))
    }
    if "width" in parts and "height" in parts:
        parts["size"] = [parts["width"], parts["height"]]
    width, height = _whole(parts.get("size", [0, 0]), "the image size", 2)
    model, d, remarks = _distortion(keys, parts)
    r, p = (numbers_in(parts.get(each, []), each.upper()) for each in "rp")
    roi = {plain_key(key): value for key, value in _mapping(keys.get("roi")).items()}
    left, top, wide, high = _whole(
        [roi.get(each, 0) for each in ("xoffset", "yoffset", "width", "height")], "roi", 4
    )
    across, down = _whole([keys.get(f"binning{axis}", 1) for axis in "xy"], "the binning", 2)
    return Lens(
        width, height, model, d, _matrix(parts), r, p,
        binning=(across, down),
        region=(left, top, wide, high),
        rectifies_region=roi.get("dorectify") is True,
        remarks=remarks,
    )  # fmt: skip


def _mapping(value: Any) -> Mapping[Any, Any]:
    return value if isinstance(value, Mapping) else {}


def _is_matrix(value: Any) -> bool:
    return not isinstance(value, Mapping) or "data" in value


def _is_camera(keys: Mapping[str, Any]) -> bool:
    return any(key in keys and _is_matrix(keys[key]) for key in (*_KEYS["k"], *_KEYS["fx"]))


def _flattened(content: Mapping[Any, Any]) -> dict[str, Any]:
    """With plain keys, and with sections such as distortion_parameters opened."""
    flat: dict[str, Any] = {}
    for key, value in content.items():
        if not _is_matrix(value) and re.fullmatch(_SECTIONS + "|[kd]", str(key).lower()):
            flat |= _flattened(value)
        else:
            flat[plain_key(re.sub(r"(?i)^cam(era)?\.", "", str(key)))] = value  # ORB-SLAM's Camera.fx
    if "matrix" in flat and flat.keys() & set(_KEYS["d"]):  # with no distortion beside it, it may be a pose
        flat.setdefault("k", flat["matrix"])
    return flat


def _sections(content: Mapping[Any, Any]) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    for key, value in content.items():
        if not _is_matrix(value):
            yield str(key), value
        elif isinstance(value, list):
            each = (item for item in enumerate(value) if isinstance(item[1], Mapping))
            yield from ((str(item.get("name", number)), item) for number, item in each)


def _by_mark(content: Mapping[Any, Any]) -> dict[str, dict[str, Any]]:
    cameras: dict[str, dict[str, Any]] = {}
    for key, value in content.items():
        matches = (re.fullmatch(each, str(key).lower()) for each in _MARKED[::-1])
        if found := next(filter(None, matches), None):
            name = {"l": "left", "r": "right"}.get(found["name"], found["name"])
            cameras.setdefault(name, {})[plain_key(found["part"])] = value
    return cameras


def _whole(value: Any, what: str, count: int) -> list[int]:
    numbers = numbers_in(re.split("[xX ,]+", value.strip()) if isinstance(value, str) else value, what)
    if len(numbers) != count or not all(0 <= each < 2**32 and each.is_integer() for each in numbers):
        raise InputError(f"{what} should be {count} whole numbers")
    return [int(each) for each in numbers]


def _matrix(parts: Mapping[str, Any]) -> list[float]:
    names = ("fx", "fy", "cx", "cy")
    if "k" in parts and _is_matrix(parts["k"]):
        k = numbers_in(parts["k"], "the camera matrix")
        if len(k) != len(names):
            return k
        fx, fy, cx, cy = k  # as Kalibr lists them
    elif missing := [name for name in names if name not in parts]:
        raise InputError(f"it has fx, but no {missing[0]}")
    else:
        fx, fy, cx, cy = (_one(parts[name], name) for name in names)
    return [fx, _one(parts.get("skew", 0), "skew"), cx, 0, fy, cy, 0, 0, 1]


def _one(value: Any, what: str) -> float:
    return numbers_in(value, what, 1)[0]


def _distortion(
    keys: Mapping[str, Any], parts: Mapping[str, Any]
) -> tuple[str, list[float], tuple[str, ...]]:
    """The model, its coefficients in OpenCV's order, and what was assumed."""
    model = _model(keys, parts)
    if "d" in parts:
        d = numbers_in(parts["d"], "the distortion")
        if not model and len(d) == 4 and any(d):
            raise InputError(
                "four coefficients could be a fisheye's or not; "
                "add distortion_model: equidistant, or plumb_bob"
            )
        return model or ("rational_polynomial" if len(d) > 5 else "plumb_bob"), d, ()
    named = {name: _one(keys[name], name) for name in _COEFFICIENTS if name in keys}
    known = {*_COEFFICIENTS, *_KEYS["model"]}
    if unread := [key for key in keys if re.search(_OF_DISTORTION, key) and key not in known]:
        raise InputError(
            f"its '{unread[0]}' is not understood; give distortion_coefficients in OpenCV's order"
        )
    is_radial = not any(named.get(each) for each in ("p1", "p2"))
    if model == "equidistant" and is_radial:
        first = 1 if "k1" in named else 2  # camodocal counts from k2
        return model, _padded([named.get(f"k{number}", 0.0) for number in range(first, 7)], 4), ()
    if not model and named.get("k4") and "k5" not in named and is_radial:
        raise InputError(
            "k1 to k4 could be a fisheye's or not; add distortion_model: equidistant, or plumb_bob"
        )
    d = _padded([named.get(name, 0.0) for name in _COEFFICIENTS], 5)
    remarks = () if named else ("it gives no distortion, so the lens is taken to have none",)
    model = model or ("rational_polynomial" if len(d) > 5 else "plumb_bob")
    return model, d, remarks


def _padded(coefficients: list[float], least: int) -> list[float]:
    """Without the zeros at its end, down to the model's length."""
    return coefficients[:least] + np.trim_zeros(coefficients[least:], "b")


def _model(keys: Mapping[str, Any], parts: Mapping[str, Any]) -> str:
    """Empty if the file does not say. `model` and `type` may be about something else, such as the product."""
    for key in filter(keys.__contains__, _KEYS["model"]):
        word = plain_key(keys[key] or "").removeprefix("distortion")
        known = next((model for model, words in _MODELS.items() if word in words), None)
        if known is None and (key not in ("model", "type") or re.search("brown|omni|mei|theta|sphere", word)):
            raise InputError(f"ROS has no model like {keys[key]}; it has {', '.join(filter(None, _MODELS))}")
        if known:
            return known
    if "fisheye" in parts:
        return "plumb_bob" if str(parts["fisheye"]).lower() in ("0", "false") else "equidistant"
    return ""
