"""Opens whatever the user gives as INPUT."""

from collections.abc import Collection
from pathlib import Path

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.bag import BAG_SUFFIXES, Bag
from extrinsic_calib.io.folder import Folder
from extrinsic_calib.io.measurements import KIND_NAMES, Kind
from extrinsic_calib.io.recording import Recording
from extrinsic_calib.settings import Settings


def open_recording(path: Path, settings: Settings, kinds: Collection[Kind] = tuple(KIND_NAMES)) -> Recording:
    """`kinds` are the sensors that the caller can use; others are left out, with a note."""
    try:
        bag = find_bag(path)
        if bag is None:
            return Folder(path, settings, kinds)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {first_line(error)}") from error
    if settings.rate:
        raise InputError("--rate is for folders of files; a bag has stamps of its own")
    return Bag(bag, settings, kinds)


def find_bag(path: Path) -> Path | None:
    """The bag at or directly inside a path, or None for a folder that holds no bag."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.is_file():
        if path.suffix not in BAG_SUFFIXES:
            raise InputError(f"{path} is not a bag ({', '.join(BAG_SUFFIXES)}) or a folder")
        return path
    if (path / "metadata.yaml").is_file():
        return path
    bags = [child for child in path.iterdir() if child.suffix in BAG_SUFFIXES]
    if len(bags) > 1:
        raise InputError(f"{path} holds {len(bags)} bag files and no metadata.yaml; name one file")
    return bags[0] if bags else None
