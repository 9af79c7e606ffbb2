"""Reads the times that data sets keep beside their files."""

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.text import read_text
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES
from extrinsic_calib.io.recordings.folders.numbering import epoch_stamp, labels_and_numbers

STAMP_FILES = ("timestamps.txt", "times.txt")


def stamp_file(home: Path, root: Path) -> Path | None:
    """The sensor's own, as in KITTI's raw data, or else one that the sensors share, as in its odometry."""
    folders = (home,) if home == root else (home, home.parent)
    return next(filter(Path.is_file, (folder / name for folder in folders for name in STAMP_FILES)), None)


def stamps_in(path: Path, stems: Sequence[str]) -> dict[str, int]:
    """One line for each of these stems in turn, or else for each number from 0, of which some may be gone."""
    lines = [line.strip() for line in read_text(path, MOST_MESSAGE_BYTES).rstrip().splitlines()]
    lines = [line for line in lines if not line.startswith("#")]
    numbers = labels_and_numbers(stems)
    if len(lines) == len(stems):
        rows = dict(zip(stems, lines, strict=True))
    elif all(number.isdigit() and int(number) < len(lines) for _, number in numbers.values()):
        rows = {stem: lines[int(number)] for stem, (_, number) in numbers.items()}
    else:
        raise InputError(f"it has {len(lines)} lines for {len(stems)} frames")
    stamps = {stem: _stamp(line) for stem, line in rows.items()}
    if len(set(stamps.values())) < len(stamps):
        raise InputError("it gives two frames one time")
    return stamps


def _stamp(line: str) -> int:
    """From a date and time, a time since 1970 in any unit, or seconds from the start."""
    if re.fullmatch(r"(19[7-9]|2[01][0-9])[0-9]-[0-9-]{5}[ T][0-9:]{8}(\.[0-9]{1,9})?", line):
        with suppress(ValueError):
            return int(np.datetime64(line, "ns").astype(np.int64))
    elif re.fullmatch(r"[0-9]{1,19}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?", line):
        if stamp := epoch_stamp(f"{Decimal(line):f}"):
            return stamp
        if Decimal(line) < 10**9:
            return int(Decimal(line).scaleb(9))
    raise InputError(f"'{line[:40]}' is neither a date and time nor seconds")
