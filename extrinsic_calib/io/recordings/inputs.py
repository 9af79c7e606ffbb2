"""Opens whatever the user gives as INPUT."""

from collections.abc import Collection, Sequence
from pathlib import Path

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.digest import files_digest
from extrinsic_calib.io.messages.intrinsics import camera_warnings
from extrinsic_calib.io.recordings.bag import Bag
from extrinsic_calib.io.recordings.bags.discovery import bag_files
from extrinsic_calib.io.recordings.folder import Folder
from extrinsic_calib.model.sensor import SEEING, Kind
from extrinsic_calib.model.settings import Settings


def open_recording(
    inputs: Path | Sequence[Path],
    settings: Settings,
    kinds: Collection[Kind] = SEEING,
    problems: list[str] | None = None,
) -> Bag | Folder:
    """`kinds` are the sensors that the caller can use; others are left out, with a note.

    With a list for `problems`, a sensor's faults go there instead of being raised.
    """
    paths, notes = [inputs] if isinstance(inputs, Path) else list(inputs), list[str]()
    try:
        files = [bag_files(path, notes) for path in paths]
        if any(files) and not all(files):
            raise InputError(
                f"{paths[files.index([])]} holds no bag; bags and folders of files cannot be mixed"
            )
        if any(files) and settings.rate:
            raise InputError("--rate is for folders of files; a bag has stamps of its own")
        recording = (
            Bag([file for each in files for file in each], settings, kinds, notes, problems)
            if any(files)
            else Folder(paths, settings, kinds, problems)
        )
    except OSError as error:
        raise InputError(f"cannot read {error.filename or paths[0]}: {first_line(error)}") from error
    recording.notes += [warning for sensor in recording.sensors for warning in camera_warnings(sensor)]
    recording.digest = files_digest([file for each in files for file in each] or paths)
    return recording
