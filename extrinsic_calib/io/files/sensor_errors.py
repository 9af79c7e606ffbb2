"""The keys of calibration.yaml that hold a sensor's own errors: its lens, its readout and its ranges."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.records import Record, camera_from, camera_record
from extrinsic_calib.io.limits import check_pixels
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.projection import LINEAR, ProjectionCovariance, size_of
from extrinsic_calib.model.sensor import Sensor

_LONGEST_READOUT = 2.0  # seconds; more is a figure in milliseconds
_FRACTIONS = ("focal_error", "range_scale")
_MOST_ROWS = 24  # of a projection's covariance: the pose, the camera matrix and OpenCV's longest distortion
_ROUNDING = 1e-6  # of the largest variance, by which another may be negative


def errors_record(result: SensorResult) -> Record:
    record: Record = {}
    for name in ("readout", "readout_sigma"):
        if getattr(result, name) is not None:
            record[name] = float(getattr(result, name))
    for name in ("corrections", "correction_sigmas"):
        if values := getattr(result, name):
            record[name] = {str(key): float(value) for key, value in values.items()}
    if result.camera is not None:
        record["camera"] = camera_record(result.camera)
    if (sigmas := result.camera_sigmas) is not None:
        record["camera_sigmas"] = sigmas
    if result.projection is not None and _is_covariance(result.projection.covariance):
        covariance = result.projection.covariance.ravel().tolist()
        record["projection"] = {"partner": result.projection.partner, "covariance": covariance}
    return record


def errors_from(entry: Record, frame: str, sensor: Sensor | None) -> Record:
    """The fields of a `SensorResult`. Raises ValueError, which names the key and the sensor."""
    readers = {
        "corrections": _corrections,
        "correction_sigmas": lambda values: {str(name): _sigma(each) for name, each in values.items()},
        "camera": lambda record: _camera(record, sensor),
        "camera_sigmas": _camera_sigmas,
        "projection": _projection,
        "readout": _readout,
        "readout_sigma": _sigma,
    }
    found: Record = {}
    for key, read in readers.items():
        try:
            if entry.get(key) is not None:
                found[key] = read(entry[key])
        except KeyError as error:
            raise InputError(f"`{key}` of {frame} lacks {error}") from error
        except InputError as error:
            raise InputError(f"`{key}` of {frame}: {error}") from error
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"`{key}` of {frame} is not laid out as docs/formats.md shows") from error
    stated = found.pop("camera_sigmas", None)
    return found if "projection" in found else found | {"stated_sigmas": stated}


def _number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise InputError(f"{value} is not a number")
    return float(value)


def _sigma(value: Any) -> float:
    if not float(value) >= 0:
        raise InputError(f"a sigma cannot be {value}")
    return float(value)


def _readout(value: Any) -> float:
    if abs(_number(value)) > _LONGEST_READOUT:
        raise InputError(f"it is in seconds, and cannot be {value}")
    return float(value)


def _corrections(values: Record) -> dict[str, float]:
    corrections = {str(name): _number(value) for name, value in values.items()}
    for name in _FRACTIONS:
        if corrections.get(name, 0.0) <= -1:
            raise InputError(f"{name} is a fraction, and must be above -1")
    return corrections


def _camera(record: Record, sensor: Sensor | None) -> Camera:
    if unknown := record.keys() - {each.name for each in fields(Camera)}:
        raise InputError(f"it cannot have '{min(map(str, unknown))}'")
    size = {name: int(_number(record[name])) for name in ("width", "height")}
    if any(size[name] != record[name] for name in size):
        raise InputError("the width and height are whole numbers")
    camera = camera_from(record | size | {name: _number(record[name]) for name in LINEAR})
    assert camera is not None
    check_pixels(camera.width, camera.height)
    turn = np.reshape(camera.rectification, (3, 3)) if len(camera.rectification) == 9 else np.zeros((3, 3))
    if not np.allclose(turn.clip(-2, 2) @ turn.clip(-2, 2).T, np.eye(3), atol=0.01):
        raise InputError("its rectification is not the 9 numbers of a rotation")
    if sensor is not None:
        if sensor.camera is None:
            raise InputError("under `rig` it is not a camera")
        if (own := size_of(camera)) != (given := size_of(sensor.camera)):
            raise InputError(f"it is for {own}, but the images under `rig` are {given}")
    return camera


def _camera_sigmas(record: Record) -> Array:
    return np.array([_sigma(each) for each in [*(record[name] for name in LINEAR), *record["distortion"]]])


def _projection(record: Record) -> ProjectionCovariance:
    numbers = np.array([_number(each) for each in record["covariance"]])
    size = math.isqrt(len(numbers))
    if not 10 <= size <= _MOST_ROWS or size**2 != len(numbers):
        raise InputError(f"its covariance is square, with 10 to {_MOST_ROWS} rows")
    if not _is_covariance(numbers.reshape(size, size)):
        raise InputError("its covariance has a negative variance")
    return ProjectionCovariance(str(record["partner"]), numbers.reshape(size, size))


def _is_covariance(matrix: Array) -> bool:
    variances = np.diag(matrix)
    return bool(np.isfinite(matrix).all() and variances.min() >= -_ROUNDING * variances.max())
