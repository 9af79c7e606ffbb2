"""The results that later ones replaced: the last in previous/, and a bounded number in history/."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import CALIBRATION, read_calibration
from extrinsic_calib.io.files.text import read_bytes, write_atomically

PREVIOUS, HISTORY = "previous", "history"
_MOST_KEPT = 10  # the newest results in history/; older ones stay only as the last good ones
_WHOLE_RIG = ""  # among the names of a result's good sensors, if all are good


def keep_earlier(folder: Path, names: Sequence[str]) -> None:
    """Call this before the files with these names are replaced."""
    present = [name for name in names if (folder / name).is_file()]
    for name in present:
        write_atomically(folder / PREVIOUS / name, read_bytes(folder / name))
    entries = _entries(folder)
    if CALIBRATION not in present:
        return
    if entries and read_bytes(entries[0] / CALIBRATION) == read_bytes(folder / CALIBRATION):
        return
    entry = folder / HISTORY / f"{int(entries[0].name) + 1 if entries else 1:04d}"
    for name in sorted(present, key=CALIBRATION.__eq__):  # an entry counts once it has its calibration
        _link(folder / PREVIOUS / name, entry / name)
    _prune([entry, *entries])


def last_good(folder: Path) -> Path | None:
    """The newest calibration.yaml in history/ in which every sensor is good."""
    return next((each / CALIBRATION for each in _entries(folder) if _WHOLE_RIG in good_sensors(each)), None)


def good_sensors(result: Path) -> set[str]:
    """The frames that a result places well, and an empty name if that is all. A damaged one has none."""
    try:
        calibration = read_calibration(result)
    except InputError:
        return set()
    good = {frame for frame, each in calibration.others.items() if each.verdict == "good"}
    return good | {_WHOLE_RIG} if calibration.is_good else good


def _entries(folder: Path) -> list[Path]:
    """The newest first."""
    found = (each.parent for each in (folder / HISTORY).glob(f"*/{CALIBRATION}"))
    return sorted((each for each in found if each.name.isdecimal()), key=lambda each: -int(each.name))


def _prune(entries: Sequence[Path]) -> None:
    """Spares the newest good result of each sensor, and that of the whole rig."""
    if len(entries) <= _MOST_KEPT:
        return
    spared: set[str] = set()
    for index, entry in enumerate(entries):
        good = good_sensors(entry)
        if index >= _MOST_KEPT and good <= spared:
            shutil.rmtree(entry, ignore_errors=True)
        spared |= good


def _link(source: Path, target: Path) -> None:
    """A hard link takes no room. Files here are replaced and never changed, so it is as good as a copy."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        os.link(source, target)
    except OSError:  # FAT, for one, has no links
        write_atomically(target, read_bytes(source))
