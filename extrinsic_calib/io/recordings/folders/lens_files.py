"""Finds the intrinsics that a folder of files holds for a camera."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.intrinsics import NoSizeError, read_lens
from extrinsic_calib.io.recordings.folders.layout import Layout

_SUFFIXES = (".yaml", ".yml", ".ini", ".xml", ".json", ".toml", ".m")
_FEW = 5  # files beside a camera's that are tried as its intrinsics; more are labels


def lens_files(layout: Layout, name: str) -> list[Path]:
    """camera_info.yaml beside its files, else intrinsics with the camera's name, else the only ones there."""
    series = layout.sensors[name]
    folders = {series.home, *(each.parent for each in series.files.values())}
    candidates = [each for each in layout.others if each.suffix.lower() in _SUFFIXES]
    word = name.rpartition("/")[2]
    # Where cameras share a folder, one camera_info could be that of any of them.
    sharing = [
        each for each in layout.sensors.values() if each.home == series.home and each.medium == "camera"
    ]
    stems = [word, f"{word}_camera_info", f"camera_info_{word}", f"Calib_Results_{word}"]
    named = [each for each in candidates if each.stem in stems and _is_lens(each, name)]
    beside = [each for each in candidates if each.parent in folders and each.name.startswith("camera_info.")]
    if not (beside or named):
        near = [each for each in candidates if each.parent in folders]
        beside = [each for each in near if len(near) <= _FEW and _is_lens(each, name)]
        beside = beside * (len(beside) == 1)
    return beside if beside and len(sharing) == 1 else _nearest(named, folders)


def _nearest(files: Sequence[Path], folders: set[Path]) -> list[Path]:
    return [each for each in files if each.parent in folders] or list(files)


def _is_lens(path: Path, name: str) -> bool:
    with suppress(InputError):
        with suppress(NoSizeError):
            read_lens(str(path), name)
        return True
    return False
