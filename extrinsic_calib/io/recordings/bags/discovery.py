"""Finds the bag files at a path and opens them, by their content rather than their names."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.text import read_yaml, visible
from extrinsic_calib.io.recordings.bags import sqlite
from extrinsic_calib.io.recordings.bags.compression import ZSTD_MAGIC, Scratch
from extrinsic_calib.io.recordings.bags.mcap_file import McapFile
from extrinsic_calib.io.recordings.bags.ros1_file import Ros1File
from extrinsic_calib.io.recordings.bags.storage import Storage

METADATA = "metadata.yaml"
_OLD = (b"#ROSRECORD ", b"#ROSLOG ", b"#ROSBAG V1")
_MAGICS = (McapFile.MAGIC, Ros1File.MAGIC, sqlite.MAGIC, ZSTD_MAGIC, *_OLD)
_SUFFIXES = (".mcap", ".db3", ".bag")


def bag_files(path: Path, notes: list[str]) -> list[Path]:
    """Of a file, a rosbag2's folder or a folder of bags. A folder that holds no bag has none."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.is_dir():
        inner = [] if (path / METADATA).exists() else [each for each in visible(path) if each.is_dir()]
        return [file for folder in (path, *inner) for file in _files_in(folder, notes)]
    if path.name == METADATA:
        return _files_in(path.parent, notes)
    if not _is_bag(path):
        raise InputError(_why_not(path))
    return [path]


def open_storage(path: Path, scratch: Scratch) -> Storage:
    with reading(path):
        file = scratch.unpack(path) if _head(path).startswith(ZSTD_MAGIC) else path
        head = _head(file)
        if head.startswith(sqlite.MAGIC):
            return sqlite.Sqlite(file, scratch)
        for kind in (McapFile, Ros1File):
            if head.startswith(kind.MAGIC):
                return kind(file)
    if head.startswith(_OLD):
        raise InputError(f"{path} is in rosrecord's format 1; convert it with ROS 1's `rosbag fix`")
    raise InputError(f"{path} is compressed with zstd, but holds no bag")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the storage libraries raise many kinds on a damaged file
        reason = error.strerror if isinstance(error, OSError) else None
        raise InputError(f"cannot read the bag {path}: {reason or 'it is damaged'}") from error


def _files_in(folder: Path, notes: list[str]) -> list[Path]:
    """metadata.yaml only says what is missing: a killed recorder writes none."""
    children = [each for each in visible(folder) if each.is_file() and not _is_sensor_file(each)]
    found = [each for each in children if _is_bag(each)]
    names = {each.name for each in found}
    # A recorder that was killed while it compressed a file leaves both.
    found = [each for each in found if each.suffix != ".zstd" or each.stem not in names]
    lost = [_why_not(each) for each in children if each.suffix in _SUFFIXES and each.name not in names]
    present = {each.name.removesuffix(".zstd") for each in children}
    with suppress(InputError, LookupError, TypeError):
        listed = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        absent = [Path(name).name for name in listed if Path(name).name.removesuffix(".zstd") not in present]
        if len(found) < len(listed):  # else they were only renamed
            lost += [f"{folder / name} is listed in {METADATA} but missing" for name in absent]
    if lost and not found:
        raise InputError(lost[0])
    notes += [f"{each}; the other files are used." for each in lost]
    return found


def _is_sensor_file(path: Path) -> bool:
    """Saves opening each of a folder's thousands of pictures and clouds."""
    return path.suffix.lower() in (".png", ".jpg", ".jpeg", ".bmp", ".pcd", ".ply", ".xyz", ".bin")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _is_bag(path: Path) -> bool:
    # Photo managers leave databases of their own beside pictures.
    return path.is_file() and path.suffix != ".db" and _head(path).startswith(_MAGICS)


def _why_not(path: Path) -> str:
    if not path.is_file():
        return f"{path} is neither a file nor a folder"
    if not _head(path):
        return f"{path} is empty"
    if _head(path).startswith(b"version https://"):
        return f"{path} is a Git LFS pointer; run `git lfs pull`"
    return f"{path} is not a bag (MCAP, sqlite3 or ROS 1) or a folder"
