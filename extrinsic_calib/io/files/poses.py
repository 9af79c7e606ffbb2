"""A pose as a result holds it, or as a person writes it: lists, a matrix, or roll, pitch and yaw."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.numbers import numbers_in

_ANGLES = ("roll", "pitch", "yaw")
_SHIFTS = ("translation", "position", "xyz", "t", "tvec")
_TURNS = (
    "rotation",
    "orientation",
    "quaternion",
    "quaternion_xyzw",
    "quaternion_wxyz",
    "R",
    "rvec",
    "rpy",
    "rpy_deg",
)
_MATRICES = ("matrix", "transform", "T", "pose")
POSE_KEYS = frozenset({*_SHIFTS, *_TURNS, *_MATRICES, *"xyz", *_ANGLES, "units"})
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_TOLERANCE = 0.01  # how far a quaternion's length, or a rotation matrix, may be from true
_FULL_TURN = 6.3  # radians, with room for rounding


def pose_from(record: Any, units: Any = "", assumed: list[str] | None = None) -> Pose:
    """`units` hold unless the record has its own. What had to be assumed is added to `assumed`."""
    assumed = [] if assumed is None else assumed
    record = record if isinstance(record, Mapping) else {"pose": record}
    metres, in_degrees = _units(record.get("units", units))
    shifts, turns, wholes = ([key for key in keys if key in record] for keys in (_SHIFTS, _TURNS, _MATRICES))
    values = dict(record)
    for found, name, keys in ((shifts, "x, y and z", "xyz"), (turns, "roll, pitch and yaw", _ANGLES)):
        if flat := {key: record[key] for key in keys if key in record}:
            found.append(name)
            values[name] = flat
    if wholes == ["T"] and turns and not shifts:  # OpenCV's R and T
        shifts, wholes = wholes, []
    if len(given := wholes + shifts) > 1 or len(given := wholes + turns) > 1:
        raise InputError(f"it has both {given[0]} and {given[1]}; keep one")
    if wholes and isinstance(inner := values[wholes[0]], Mapping) and "data" not in inner:
        return pose_from(inner, record.get("units", units), assumed)
    if wholes:
        pose = _whole(_finite(values[wholes[0]], "a pose in one list", 7, 12, 16), assumed)
    elif shifts and turns:
        shift = _finite(_in_order(values[shifts[0]], "xyz", shifts[0]), shifts[0], 3)
        pose = Pose(_rotation(turns[0], values[turns[0]], in_degrees, assumed), shift)
    else:
        raise InputError(f"it lacks '{'rotation' if shifts else 'translation'}'")
    return Pose(pose.rotation, metres * pose.translation)


def _units(given: Any) -> tuple[float, bool]:
    """Metres in the unit of length, and whether angles are in degrees."""
    words = set(re.findall(r"\w+", str(given).lower()))
    if words - {*_METRES, "deg", "rad"} or len(words & set(_METRES)) > 1 or words >= {"deg", "rad"}:
        raise InputError(f"units can be one of m, cm and mm, and one of deg and rad; not '{given}'")
    return next((_METRES[each] for each in words if each in _METRES), 1.0), "deg" in words


def _finite(value: Any, what: str, *counts: int) -> Array:
    numbers = np.array(numbers_in(value, what, *counts))
    if not np.all(np.abs(numbers) < 1e12):
        raise InputError(f"{what} needs finite numbers")
    return numbers


def _in_order(value: Any, keys: str | tuple[str, ...], what: str) -> Any:
    """Any other key is refused: `x: 0,5` in braces is x: 0 and a key 5."""
    if not isinstance(value, Mapping) or "data" in value:
        return value
    if value.keys() != set(keys):
        raise InputError(f"{what} should have {', '.join(keys)}; it has {', '.join(map(str, value))}")
    return [value[key] for key in keys]


def _whole(numbers: Array, assumed: list[str]) -> Pose:
    if len(numbers) == 7:  # as static_transform_publisher takes them
        return Pose(_rotation("rotation", numbers[3:].tolist(), False, assumed), numbers[:3])
    rows = numbers.reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], [0, 0, 0, 1], atol=1e-6):
        raise InputError("the matrix's last row should be 0 0 0 1; is it transposed?")
    return Pose(_nearest_rotation(rows[:3, :3]), rows[:3, 3])


def _rotation(key: str, value: Any, in_degrees: bool, assumed: list[str]) -> Array:
    is_named = isinstance(value, Mapping) and "data" not in value
    if key.startswith("rpy") or (is_named and value.keys() & set(_ANGLES)):
        angles = _finite(_in_order(value, _ANGLES, key), key, 3)
        return Pose.from_rpy(np.zeros(3), _radians(angles, in_degrees or key == "rpy_deg", assumed)).rotation
    if key == "rvec":
        return exp(_radians(_finite(value, key, 3), in_degrees, assumed))
    numbers = _finite(_in_order(value, "xyzw", key), key)
    if len(numbers) == 9:
        return _nearest_rotation(numbers.reshape(3, 3))
    if len(numbers) != 4:
        raise InputError(f"{key} should be a quaternion or a 3x3 matrix; for three angles, write rpy or rvec")
    if abs(np.linalg.norm(numbers) - 1) >= _TOLERANCE:
        raise InputError("a pose needs a quaternion of length 1")
    if not is_named and key == "quaternion_wxyz":
        numbers = np.roll(numbers, -1)
    elif not is_named and key != "quaternion_xyzw":
        assumed.append("its quaternion is taken as x, y, z, w; if w comes first, write quaternion_wxyz")
    return Pose.from_quaternion(np.zeros(3), numbers).rotation


def _radians(angles: Array, in_degrees: bool, assumed: list[str]) -> Array:
    if in_degrees:
        return np.asarray(np.radians(angles))
    if np.abs(angles).max() > _FULL_TURN:
        raise InputError(
            f"angles are in radians, and {max(angles, key=abs):g} looks like degrees; add units: deg"
        )
    if angles.any() and np.all(angles == angles.round()):
        assumed.append("its angles are taken as radians; if they are degrees, add units: deg")
    return angles


def _nearest_rotation(matrix: Array) -> Array:
    """A matrix that was typed has few digits, and is not quite a rotation."""
    left, sizes, right = np.linalg.svd(matrix)
    if np.abs(sizes - 1).max() > 2 * _TOLERANCE:
        raise InputError("its matrix is not a rotation; the rows should have length 1 and be at right angles")
    if np.linalg.det(matrix) < 0:
        raise InputError("its matrix is a mirror image, not a rotation; check the signs")
    return np.asarray(left @ right)
