"""Reads PCD files. pypcd4 decodes them, once their header is put into the one form that it accepts."""

import io
import re
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES, check_points

_PADDING = "_"
_SIZES = {"F": (4, 8), "U": (1, 2, 4, 8), "I": (1, 2, 4, 8)}
_MOST_VALUES = 10_000  # of one point; PCL's largest descriptor has 1,989
_ENCODINGS = ("ascii", "binary", "binary_compressed")


@dataclass(frozen=True)
class _Field:
    name: str
    size: int
    kind: str
    count: int


def pcd_columns(data: bytes) -> dict[str, Array]:
    library = optional_library("pypcd4", "reading PCD files")
    end = re.search(rb"^DATA[ \t]+(\w+)[ \t\r]*(\n|\Z)", data, re.MULTILINE)
    if not end or (encoding := end[1].decode().lower()) not in _ENCODINGS:
        raise InputError(f"its PCD header does not end with DATA and one of {', '.join(_ENCODINGS)}")
    lines = (line.split() for line in data[: end.start()].decode("latin-1").splitlines())
    header = {words[0].upper(): words[1:] for words in lines if words}
    fields, points, body = _fields(header), _points(header), data[end.end() :]
    if encoding == "ascii":
        # Text needs no types, and writers put NaN or fractions into fields that they call whole numbers.
        fields = [_Field(each.name, 8, "F", each.count) for each in fields]
        body = b"\n".join(b" ".join(line.split()) for line in body.splitlines())
    elif encoding == "binary" and any(each.name == _PADDING and each.count < 1 for each in fields):
        fields = _with_true_padding(fields)
    fields = [each for each in fields if each.count > 0]
    size = points * sum(each.size * each.count for each in fields)
    if size > MOST_MESSAGE_BYTES:
        raise InputError(f"its {points} points would take over {MOST_MESSAGE_BYTES >> 20} MB")
    if encoding == "binary" and len(body) < size:
        raise InputError(f"it is cut short: it holds {len(body) * points // size} of {points} points")
    if encoding == "binary_compressed" and points and int.from_bytes(body[4:8], "little") != size:
        raise InputError(f"its compressed data is not the {size} bytes that its header describes")
    table = library.PointCloud.from_fileobj(io.BytesIO(_header(fields, points, encoding) + body)).pc_data
    if table.size != points:
        raise InputError(f"it holds {table.size} of {points} points")
    # Of two fields with one name the first counts, as in a PointCloud2.
    single = [(each.name, i) for i, each in enumerate(fields) if each.count == 1 and each.name != _PADDING]
    return {name: np.atleast_1d(table[f"f{dict(single[::-1])[name]}"]) for name, _ in single}


def _whole_numbers(header: dict[str, list[str]], key: str, default: list[str]) -> list[int]:
    words = header.get(key, default)
    if not words or not all(re.fullmatch(r"-?[0-9]{1,18}", word) for word in words):
        raise InputError(f"its PCD header needs whole numbers for {key}")
    return [int(word) for word in words]


def _points(header: dict[str, list[str]]) -> int:
    if "POINTS" in header or "WIDTH" not in header:
        points = _whole_numbers(header, "POINTS", [])[0]
    else:
        points = _whole_numbers(header, "WIDTH", [])[0] * _whole_numbers(header, "HEIGHT", ["1"])[0]
    if points < 0:
        raise InputError(f"its PCD header gives {points} points")
    check_points(points)
    return points


def _fields(header: dict[str, list[str]]) -> list[_Field]:
    """Versions before 0.7 may leave out all but the names."""
    names = header.get("FIELDS") or header.get("COLUMNS")
    if not names:
        raise InputError("its PCD header names no FIELDS")
    sizes = _whole_numbers(header, "SIZE", ["4"] * len(names))
    counts = _whole_numbers(header, "COUNT", ["1"] * len(names))
    kinds = header.get("TYPE", ["F"] * len(names))
    if not len(names) == len(sizes) == len(kinds) == len(counts):
        raise InputError("FIELDS, SIZE, TYPE and COUNT in its PCD header differ in length")
    fields = [_Field(*each) for each in zip(names, sizes, kinds, counts, strict=True)]
    for each in fields:
        if each.size not in _SIZES.get(each.kind, ()):
            raise InputError(f"its field '{each.name}' has the unknown type {each.kind}{each.size}")
    if not 0 < sum(max(count, 0) for count in counts) <= _MOST_VALUES:
        raise InputError(f"its PCD header should give a point from 1 to {_MOST_VALUES} values")
    return fields


def _with_true_padding(fields: list[_Field]) -> list[_Field]:
    """Undoes a fault of old PCL, whose mark is padding of no length.

    It wrote the gap before a field as if the field before had this one's size. Read as written, a time or a
    ring would come from the wrong bytes. The size of the whole point is right.
    """
    mended: list[_Field] = []
    written = end = 0  # where the header, and where the data, has got to
    gap: int | None = None
    for field in fields:
        if field.name == _PADDING:
            gap = field.size * field.count
        else:
            before = mended[-1] if mended else field
            start = written if gap is None else end + before.count * (field.size - before.size) + gap
            mended += [_Field(_PADDING, 1, "U", start - end), field]
            gap, end = None, start + field.size * field.count
        written += field.size * field.count
    mended.append(_Field(_PADDING, 1, "U", written - end))
    # Other writers have empty padding too. PCL's fields never overlap, and each is aligned to its size.
    starts = np.cumsum([0] + [each.size * each.count for each in mended])
    is_pcl = all(each.count >= 0 and at % each.size == 0 for each, at in zip(mended, starts, strict=False))
    return mended if is_pcl else fields


def _header(fields: list[_Field], points: int, encoding: str) -> bytes:
    rows: dict[str, list[str] | list[int]] = {
        "FIELDS": [f"f{i}" for i in range(len(fields))],
        "SIZE": [each.size for each in fields],
        "TYPE": [each.kind for each in fields],
        "COUNT": [each.count for each in fields],
        "WIDTH": [points],
        "POINTS": [points],
        "DATA": [encoding],
    }
    return "".join(f"{key} {' '.join(map(str, row))}\n" for key, row in rows.items()).encode()
