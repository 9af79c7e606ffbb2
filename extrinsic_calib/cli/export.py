"""`extrinsic-calib export`."""

import argparse
import contextlib
import itertools
import os
import sys
from pathlib import Path

from extrinsic_calib.errors import InputError, printable
from extrinsic_calib.export import export_calibration
from extrinsic_calib.export.sources import read_document
from extrinsic_calib.io.files.calibration import calibration_file, read_calibration
from extrinsic_calib.io.files.text import read_bytes, write_atomically
from extrinsic_calib.program import exit_status


def export(arguments: argparse.Namespace) -> int:
    calibration = read_calibration(arguments.result)
    urdf, encoding = read_document(arguments.urdf) if arguments.urdf else (None, "utf-8")
    made = export_calibration(calibration, arguments.format, urdf=urdf, weak=arguments.weak)
    files = {name: text.encode(encoding) for name, text in made.files.items()}
    if arguments.out is not None:
        paths = _paths(arguments.out, list(files))
        if os.path.realpath(calibration_file(arguments.result)) in map(os.path.realpath, paths):
            raise InputError(f"--out {arguments.out} is the calibration itself; name another file")
        for path, data in zip(paths, files.values(), strict=True):
            _write(path, data)
    elif len(files) > 1:
        raise InputError(f"this export is {len(files)} files; give a folder for them with --out")
    else:
        sys.stdout.buffer.writelines(files.values())
        sys.stdout.flush()
    for note in made.notes:
        _say(note)
    for frame, reason in made.left_out.items():
        _say(f"Left out {frame}: {reason}.")
    if not files:
        _say("Nothing was written.")
    return exit_status(calibration.is_good and not made.left_out)


def _paths(out: Path, names: list[str]) -> list[Path]:
    is_file = not os.path.isdir(out) and (os.path.exists(out) or bool(out.suffix))
    if is_file and len(names) > 1:
        raise InputError(f"this export is {len(names)} files; --out must be a folder, not {out}")
    return [out if is_file else out / name for name in names]


def _write(path: Path, data: bytes) -> None:
    """A file that this replaces is kept beside it, under a name that no earlier backup has."""
    if os.path.islink(path):  # as colcon's --symlink-install makes; the source is what should change
        path = Path(os.path.realpath(path))
    if not os.path.exists(path):
        write_atomically(path, data)
    elif not path.is_file():
        raise InputError(f"{path} is not a plain file; name another with --out, or leave --out away")
    elif (old := read_bytes(path)) != data:
        names = (path.with_name(f"{path.name}.bak{number or ''}") for number in itertools.count())
        backup, mode = next(each for each in names if not os.path.lexists(each)), path.stat().st_mode
        for target, content in ((backup, old), (path, data)):
            write_atomically(target, content)
            with contextlib.suppress(OSError):  # not every file system has modes
                target.chmod(mode)
        _say(f"Kept the old file as {backup}")
    _say(f"Wrote {path}")


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
