"""Reads a cloud's file into named columns."""

import io
import struct
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.text import read_bytes, text_of
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES, check_points
from extrinsic_calib.io.recordings.folders.bare_clouds import bare_columns
from extrinsic_calib.io.recordings.folders.pcd import pcd_columns
from extrinsic_calib.io.recordings.folders.text_clouds import text_columns

GENERAL_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".npy")  # which hold other things than clouds too
_PLY_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2",
    "int": "i4", "uint": "u4", "float": "f4", "double": "f8",
}  # fmt: skip
_FEWEST_POINTS = 10  # in a file of a general format; fewer rows are a pose, a matrix or labels
_MOST_COLUMNS = 12  # of an array that is a cloud
_LAS_RECORD = 54  # bytes; the least that each of a header's records takes
_MAP_SIZED = 1e4  # metres


def read_columns(path: Path) -> dict[str, Array]:
    data, suffix = read_bytes(path, MOST_MESSAGE_BYTES), path.suffix.lower()
    if data.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer; run `git lfs pull`")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the libraries', such as about a file with no points
            return _READERS[suffix](data)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        raise InputError(f"it is not a valid {suffix} file: it is damaged, or cut short") from error


def why_no_cloud(path: Path) -> str:
    """Empty if this file of a general format does hold one."""
    try:
        count = len(read_columns(path).get("x", ()))
    except InputError as error:
        return str(error)
    return "" if count >= _FEWEST_POINTS else f"it has fewer than {_FEWEST_POINTS} points"


def array_columns(values: Array) -> dict[str, Array]:
    """Of named fields, or of an array whose last axis is x and y, and then z and the intensity if there."""
    if values.dtype.names:
        columns = {name: values[name].ravel() for name in values.dtype.names}
    else:
        flat = values.reshape(-1, values.shape[-1])
        columns = dict(zip(("x", "y", "z", "intensity"), flat.T, strict=False))
        columns.setdefault("z", np.zeros(len(flat)))
    check_points(len(next(iter(columns.values()))))
    return columns


def _read_npy(data: bytes) -> dict[str, Array]:
    """The header is read apart, so that no size that it claims is set aside, and no object is unpickled."""
    file, reader = io.BytesIO(data), np.lib.format
    read_header = (
        reader.read_array_header_1_0 if reader.read_magic(file)[0] == 1 else reader.read_array_header_2_0
    )
    shape, by_columns, kind = read_header(file)
    if any(each.kind not in "fiub" for each in ([kind[name] for name in kind.names or ()] or [kind])):
        raise InputError("it holds other things than single numbers")
    values = np.frombuffer(data, kind, offset=file.tell()).reshape(shape, order="F" if by_columns else "C")
    if not kind.names:
        if values.ndim == 2 and 2 <= shape[0] <= _MOST_COLUMNS < shape[1]:
            values = values.T
        if values.ndim not in (2, 3) or not 2 <= values.shape[-1] <= _MOST_COLUMNS or kind.kind in "ub":
            raise InputError(f"an array of {kind.name} {list(shape)} is not rows of x, y and z")
    return array_columns(values)


def _read_ply(data: bytes) -> dict[str, Array]:
    """Vertices only. The usual library, plyfile, is GPL and needs NumPy 2."""
    head, found, body = data.partition(b"end_header")
    lines = [line.split() for line in head.decode("latin-1").splitlines() if line.strip()]
    elements = [index for index, words in enumerate(lines) if words[0] == "element"]
    if not found or not elements or lines[elements[0]][1] != "vertex":
        raise InputError("it has no PLY header that starts with vertices")
    form = next(words[1] for words in lines if words[0] == "format")
    order, count = ">" if form == "binary_big_endian" else "<", int(lines[elements[0]][2])
    check_points(count)
    layout = np.dtype(
        [
            (words[2], np.dtype(_PLY_TYPES.get(words[1], words[1])).newbyteorder(order).str)  # type: ignore[arg-type]
            for words in lines[elements[0] : [*elements, len(lines)][1]]
            if words[0] == "property"
        ]
    )
    body = body.partition(b"\n")[2]
    if form != "ascii":
        return array_columns(np.frombuffer(body, layout, count))
    table = np.loadtxt(io.BytesIO(body), layout, max_rows=count, ndmin=1)
    if len(table) != count:
        raise InputError(f"it holds {len(table)} of {count} points")
    return array_columns(table)


def _read_las(data: bytes) -> dict[str, Array]:
    laspy = optional_library("laspy", "reading LAS and LAZ files", "laspy[lazrs]")
    if struct.unpack_from("<I", data, 100)[0] * _LAS_RECORD > len(data):  # laspy would try to read them all
        raise InputError("its LAS header claims more records than the file can hold")
    with laspy.open(io.BytesIO(data), read_evlrs=False) as file:
        check_points(count := file.header.point_count)
        if file.header.are_points_compressed:
            optional_library("lazrs", "reading LAZ files")
        points = file.read_points(count)
    if len(points) != count:
        raise InputError(f"it holds {len(points)} of {count} points")
    columns = {name: np.asarray(getattr(points, name)) for name in ("x", "y", "z", "intensity")}
    if count and np.hypot(columns["x"], columns["y"]).min() > _MAP_SIZED:
        raise InputError("its points are in a map's coordinates; save them in the LiDAR's own frame")
    has_times = "gps_time" in points.point_format.dimension_names
    return columns | ({"timestamp": np.asarray(points.gps_time)} if has_times else {})


def _read_text(data: bytes) -> dict[str, Array]:
    return text_columns(text_of(data) or data.decode("latin-1"))  # only a header's words could be misread


_READERS: dict[str, Callable[[bytes], dict[str, Array]]] = {
    ".pcd": pcd_columns,
    ".ply": _read_ply,
    ".bin": bare_columns,
    ".npy": _read_npy,
    **dict.fromkeys((".las", ".laz"), _read_las),
    **dict.fromkeys((".xyz", ".pts", ".txt", ".csv", ".tsv", ".asc"), _read_text),
}
CLOUD_SUFFIXES = tuple(_READERS)
