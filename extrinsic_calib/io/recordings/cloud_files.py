"""Reads PCD, PLY, XYZ and KITTI files into named columns."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.text import read_bytes, read_text
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES, check_points
from extrinsic_calib.io.recordings.pcd import pcd_columns

_PLY_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2",
    "int": "i4", "uint": "u4", "float": "f4", "double": "f8",
}  # fmt: skip


def read_columns(path: Path) -> dict[str, Array]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # NumPy's, about a file with no points
            return CLOUD_READERS[path.suffix.lower()](path)
    except InputError:
        raise
    except Exception as error:  # pypcd4 and NumPy raise many kinds on a damaged file
        raise InputError(f"not a valid {path.suffix} file: {first_line(error)}") from error


def _columns(table: Array) -> dict[str, Array]:
    return {name: np.atleast_1d(table[name]) for name in table.dtype.names or ()}


def _read_pcd(path: Path) -> dict[str, Array]:
    return pcd_columns(read_bytes(path, MOST_MESSAGE_BYTES))


def _read_ply(path: Path) -> dict[str, Array]:
    """Vertices only. The usual library, plyfile, is GPL and needs NumPy 2."""
    head, found, body = read_bytes(path, MOST_MESSAGE_BYTES).partition(b"end_header")
    lines = [line.split() for line in head.decode("latin-1").splitlines() if line.strip()]
    elements = [index for index, words in enumerate(lines) if words[0] == "element"]
    if not found or not elements or lines[elements[0]][1] != "vertex":
        raise ValueError("it has no header that starts with vertices")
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
        return _columns(np.frombuffer(body, layout, count))
    table = np.loadtxt(io.BytesIO(body), layout, max_rows=count, ndmin=1)
    if len(table) != count:
        raise ValueError(f"it holds {len(table)} of {count} points")
    return _columns(table)


def _read_xyz(path: Path) -> dict[str, Array]:
    text = read_text(path, MOST_MESSAGE_BYTES)
    check_points(text.count("\n"))
    text = text.replace(",", " " if "." in text else ".") if ";" in text else text
    if "," in text and "." not in text and len(text.strip().partition("\n")[0].split()) > 2:
        raise ValueError("commas could be decimal marks or separators; write 1.5 for 1,5")
    lines = text.replace(";", " ").replace(",", " ").splitlines()
    table = np.loadtxt(lines, usecols=(0, 1, 2), ndmin=2)
    return dict(zip("xyz", table.reshape(-1, 3).T, strict=True))


def _read_kitti(path: Path) -> dict[str, Array]:
    layout = np.dtype([(name, "<f4") for name in ("x", "y", "z", "intensity")])
    check_points(path.stat().st_size // layout.itemsize)
    return _columns(np.frombuffer(read_bytes(path), layout))


CLOUD_READERS: dict[str, Callable[[Path], dict[str, Array]]] = {
    ".pcd": _read_pcd,
    ".ply": _read_ply,
    ".xyz": _read_xyz,
    ".bin": _read_kitti,
}
