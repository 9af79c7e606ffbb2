"""Decodes PointCloud2 messages, from bags and live topics alike.

`sensor_msgs_py` is no help here: it ignores `row_step`, trusts `is_dense`, swaps big-endian data
in place and refuses messages that were read from a bag.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import check_points
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.model.measurement import SECOND, Cloud

FIELD_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "?"], 1))
_TIME_FIELDS = ("time", "t", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps", "stamps")
# Times in two fields: whole seconds, and the rest, with its unit. Luminar's are the first.
_SPLIT_TIMES = [
    (f"{name}{whole}", f"{name}{rest}", unit)
    for name in ("time_", "timestamp_", "stamp_", "t_", "")
    for whole in ("sec", "s")
    for rest, unit in (("nsec", 1e-9), ("nanosec", 1e-9), ("ns", 1e-9), ("usec", 1e-6), ("us", 1e-6))
]
_RING_FIELDS = ("ring", "channel", "laser_id")  # Livox's `line` is not a scan line
_INTENSITY_FIELDS = ("intensity", "reflectivity", "reflectance", "i")
# Units of point time, and the longest sweep, in seconds, that each may explain. Drivers mostly use the
# first and the last, so the others are only believed for a sweep of ordinary length.
_UNITS = {
    1.0: (2.0, "seconds"),
    1e-3: (0.3, "milliseconds"),
    1e-6: (0.3, "microseconds"),
    1e-9: (2.0, "nanoseconds"),
}
NEAREST, FARTHEST = 1e-3, 1e4  # metres; drivers write zeros or huge values for no return
LONGEST_MEDIAN = 150.0  # of ranges in metres; a longer one shows a finer unit
_FINEST_UNIT = 1e-3  # metres
_FOR_THE_MEDIAN = 500  # ranges


def decode_cloud(message: Any) -> Cloud:
    return cloud_from_columns(stamp_of(message), unpack_fields(message))


def unpack_fields(message: Any) -> dict[str, Array]:
    """Each field of a PointCloud2 as a flat array."""
    data = np.frombuffer(message.data, np.uint8)
    height, width, step = message.height, message.width, message.point_step
    check_points(height * width)
    # Some drivers leave row_step at zero, or at its value before they dropped points.
    padded = width * step < message.row_step and height * message.row_step <= len(data)
    row_step = message.row_step if padded else width * step
    if len(data) < height * row_step:
        raise InputError(f"{width}x{height} points of {step} bytes cannot be {len(data)} bytes")
    columns: dict[str, Array] = {}
    for field in message.fields:
        if field.datatype not in FIELD_TYPES or field.name in columns:
            continue
        code = FIELD_TYPES[field.datatype]
        if (code, field.count) == ("u1", 8) and field.name in _TIME_FIELDS:  # PointField long lacked 64 bits
            code = "u8"
        kind = np.dtype(("<", ">")[bool(message.is_bigendian)] + code)
        if field.offset + kind.itemsize > step:
            raise InputError(f"the field '{field.name}' lies outside the {step} bytes of a point")
        if height * width:
            grid: Array = np.ndarray((height, width), kind, data, field.offset, (row_step, step))
            columns[field.name] = grid.reshape(-1)
        else:
            columns[field.name] = np.zeros(0, kind)
    return columns


def cloud_from_columns(stamp: int, columns: Mapping[str, Array], stamped: bool = True) -> Cloud:
    """`stamped` is false when the stamp is made up, so that absolute point times cannot refer to it."""
    named = {name.lower(): column for name, column in columns.items()}
    points, is_real = _real_points(columns)
    real: Any = slice(None) if is_real.all() else np.flatnonzero(is_real)  # quicker than a mask

    def column(names: tuple[str, ...]) -> Array | None:
        return next((named[name][real] for name in names if name in named), None)

    ring, intensity = map(column, (_RING_FIELDS, _INTENSITY_FIELDS))
    with np.errstate(all="ignore"):
        times = _point_times(columns)[1]
        return Cloud(
            stamp,
            (points if is_real.all() else points.take(real, 1)).T,
            None if times is None else _seconds_after(stamp if stamped else None, times[real])[0],
            None if intensity is None else intensity.astype(np.float32),
            None if ring is None else ring.astype(np.int32),
        )


def describe_times(stamp: int | None, columns: Mapping[str, Array]) -> str:
    """Says in words how a cloud's point times are interpreted."""
    with np.errstate(all="ignore"):
        name, times = _point_times(columns)
        if times is None:
            return "no point times"
        seconds, reading = _seconds_after(stamp, times[_real_points(columns)[1]])
    if seconds is None:
        return f"'{name}' {reading}"
    return f"'{name}' is {reading}; points from {1000 * seconds.min():+.0f} to {1000 * seconds.max():+.0f} ms"


def _point_times(columns: Mapping[str, Array]) -> tuple[str, Array | None]:
    """The name of the field that has them, and its values."""
    names = {name.lower(): name for name in columns}
    for whole, rest, unit in _SPLIT_TIMES:
        if whole in names and rest in names:
            seconds = (
                columns[names[whole]].astype(np.float64) + columns[names[rest]].astype(np.float64) * unit
            )
            return f"{names[whole]} + {names[rest]}", seconds
    return next(((names[each], columns[names[each]]) for each in _TIME_FIELDS if each in names), ("", None))


def _real_points(columns: Mapping[str, Array]) -> tuple[Array, Array]:
    """x, y and z as rows, and which of them are returns."""
    named = {name.lower(): column for name, column in columns.items()}
    if not all(axis in named for axis in "xyz"):
        raise InputError(f"the cloud has no x, y and z; its fields are {', '.join(columns) or 'none'}")
    with np.errstate(all="ignore"):
        x, y, z = points = np.array([named[axis] for axis in "xyz"], np.float32)
        squared = x * x + y * y + z * z
        farthest = farthest_of(np.sqrt(squared[:: len(squared) // _FOR_THE_MEDIAN + 1]))
        return points, (squared > NEAREST**2) & (squared < farthest**2)


def farthest_of(ranges: Array) -> float:
    """The range from which on these are no returns, in whatever unit they seem to be."""
    near = ranges[(ranges > NEAREST) & (ranges < FARTHEST)]
    return FARTHEST / _FINEST_UNIT if len(near) and np.median(near) > LONGEST_MEDIAN else FARTHEST


def _seconds_after(stamp: int | None, raw: Array) -> tuple[Array | None, str]:
    """Point times in any driver's unit and origin, and those in words. The sweep's length shows the unit."""
    values = raw.astype(np.float64)
    first = values.min(initial=np.inf)
    span = values.max(initial=-np.inf) - first  # NaN if any time is, and then no unit fits
    if span <= 0:
        return None, "is the same for all points"
    unit = next((unit for unit, (longest, _) in _UNITS.items() if span * unit <= longest), None)
    if unit is None:
        return None, "fits no unit of time, and is ignored"
    seconds, name, near = values * unit, _UNITS[unit][1], 1.5 * span * unit + 0.1
    if stamp is not None and abs(first * unit - stamp / SECOND) < min(near, abs(first * unit)):
        return seconds - stamp // SECOND - stamp % SECOND / SECOND, f"{name} on the stamp's clock"
    if abs(first * unit) < near:
        return seconds, f"{name} after the stamp"
    return seconds - first * unit, f"{name} on another clock, so the stamp is taken as the first point's"
