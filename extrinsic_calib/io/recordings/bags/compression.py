"""Compressed messages, chunks and files."""

import bz2
import io
import os
import shutil
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from extrinsic_calib.errors import InputError, optional_library
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES, OVER_THE_LIMIT

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_UNPACKERS: dict[str, Any] = {
    "zstd": lambda: _zstd().ZstdDecompressor(),
    "lz4": lambda: optional_library("lz4.frame", "a compressed bag").LZ4FrameDecompressor(),
    "bz2": bz2.BZ2Decompressor,
}
_PIECE = 1 << 20  # bytes
_SPARE = 200 << 20  # bytes that stay free on the disk
_STEP = 16 << 20  # bytes; lz4 allocates the whole of the output limit that it is given


class NoRoom(InputError):
    """The temporary folder is full. The file is not at fault, so the run stops rather than skip it."""


def unpacked(data: bytes, compression: str, most: int = MOST_MESSAGE_BYTES) -> bytes:
    """It stops as soon as there are more than `most` bytes, since a small input can unpack to any size."""
    if compression not in _UNPACKERS:
        raise InputError(f"the compression '{compression}' is unknown")
    unpacker, plain = _UNPACKERS[compression](), io.BytesIO()
    try:
        plain.write(unpacker.decompress(data, min(_STEP, most + 1)))
        while not unpacker.eof and not unpacker.needs_input and plain.tell() <= most:
            plain.write(unpacker.decompress(b"", _STEP))
    except (_zstd().ZstdError, RuntimeError, OSError) as error:
        raise InputError(f"its {compression} data is damaged") from error
    if plain.tell() > most:
        size = OVER_THE_LIMIT if most == MOST_MESSAGE_BYTES else "larger than it says, so it is damaged"
        raise InputError(f"its {compression} data, once unpacked, is {size}")
    if not unpacker.eof:
        raise InputError(f"its {compression} data is damaged or cut off")
    return plain.getvalue()


class Scratch:
    """Copies of input files, in a temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._count = 0

    def unpack(self, path: Path) -> Path:
        """Of a zstd file that is cut off or damaged, as much as comes before that."""
        copy, size = self._place_for(path), path.stat().st_size
        tqdm.monitor_interval = 0  # no thread, so that workers can still be forked
        options: Any = {"unit": "B", "unit_scale": True, "leave": False, "disable": None}
        with (
            path.open("rb") as packed,
            _zstd().open(packed) as source,
            copy.open("wb") as target,
            tqdm(desc=f"unpacking {path.name}", total=size, **options) as bar,
            suppress(EOFError, _zstd().ZstdError),
        ):
            while piece := source.read1(_PIECE):
                _check_room(path, copy, len(piece))
                target.write(piece)
                bar.update(packed.tell() - bar.n)
        return copy

    def copy(self, path: Path, *beside: Path) -> Path:
        """With files that must stay beside it."""
        copy = self._place_for(path)
        for each in (path, *beside):
            shutil.copyfile(each, copy.with_name(each.name))
        return copy

    def _place_for(self, path: Path) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="extrinsic_calib_"))
            weakref.finalize(self, _remove, self._folder, os.getpid())
        self._count += 1
        place = self._folder / str(self._count) / path.name
        place.parent.mkdir()
        _check_room(path, place, path.stat().st_size)
        return place


def _zstd() -> Any:
    return optional_library(_ZSTD, "a compressed bag", "backports.zstd")


def _check_room(path: Path, copy: Path, size: int) -> None:
    if shutil.disk_usage(copy.parent).free < size + _SPARE:
        raise NoRoom(
            f"{tempfile.gettempdir()} has no room for a readable copy of {path}; set TMPDIR to a larger disk"
        )


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        shutil.rmtree(folder, ignore_errors=True)
