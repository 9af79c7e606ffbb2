"""The folder that a run leaves behind."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.calibration import CALIBRATION, calibration_yaml
from extrinsic_calib.io.files.earlier_results import keep_earlier, last_good
from extrinsic_calib.io.files.excerpts import excerpt_lines
from extrinsic_calib.io.files.observations import observation_lines
from extrinsic_calib.io.files.rig_file import settings_yaml
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import Excerpt
from extrinsic_calib.report.close_ups import close_ups
from extrinsic_calib.report.excerpts import excerpts_of
from extrinsic_calib.report.page import report_html, template
from extrinsic_calib.report.pictures import Picture, overlays
from extrinsic_calib.report.table import summary

REPORT, OBSERVATIONS, SETTINGS = "report.html", "observations.jsonl", "settings.yaml"
OVERLAYS, CLOSE_UPS = "overlays", "close_ups.jsonl"
RESULT_FILES = (REPORT, OBSERVATIONS, SETTINGS, CALIBRATION)


def check_writable(folder: Path) -> None:
    """Fails before the work is done rather than after it, and creates nothing."""
    try:
        existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {first_line(error)}") from error


def save(
    calibration: Calibration,
    observed: ObservationSet | None,
    settings: Settings,
    pictures: Sequence[Picture] = (),
    excerpts: Sequence[Excerpt] = (),
    folder: Path | None = None,
) -> None:
    """Into `folder`, or else `settings.out`. The report comes last, so nothing waits on it.

    A combination of results has no observations.
    """
    folder = folder or Path(settings.out)
    files: dict[str, bytes | Iterable[bytes]] = {f"{OVERLAYS}/{each.name}": each.png for each in pictures}
    if excerpts:
        files[CLOSE_UPS] = map(str.encode, excerpt_lines(excerpts))
    if observed:
        files[OBSERVATIONS] = map(str.encode, observation_lines(observed))
    files[SETTINGS] = settings_yaml(settings).encode()
    files[CALIBRATION] = calibration_yaml(calibration).encode()
    replace_result(folder, files)
    earlier = observed.earlier if observed else None
    page = report_html(calibration, settings, pictures, earlier, close_ups(excerpts, calibration, settings))
    write_atomically(folder / REPORT, page.encode())


def replace_result(folder: Path, files: Mapping[str, bytes | Iterable[bytes]]) -> None:
    """The result that this replaces is kept. None of its files stays: they may be of another recording."""
    keep_earlier(folder, RESULT_FILES)
    for name in {*RESULT_FILES, CLOSE_UPS} - files.keys():
        with suppress(OSError):  # the writing will say what is wrong
            (folder / name).unlink()
    for name, data in files.items():
        write_atomically(folder / name, data)
    for picture in (folder / OVERLAYS).glob("*_[0-9][0-9].png"):
        if f"{OVERLAYS}/{picture.name}" not in files:
            picture.unlink()


def save_with_pictures(
    calibration: Calibration,
    observed: ObservationSet,
    settings: Settings,
    recording: Recording,
    method: Method,
    folder: Path | None = None,
) -> None:
    """As `save`, with the overlays and close-ups that only the recording can give."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(template)  # compiling it is all Python, and pictures leave the GIL free
        pictures = overlays(recording, observed, calibration, method)
    save(calibration, observed, settings, pictures, excerpts_of(recording, calibration, method), folder)


def announcement(calibration: Calibration, settings: Settings) -> str:
    """The table, and where the saved files are."""
    folder = Path(settings.out)
    lines = [summary(calibration), "", f"Result:   {folder / CALIBRATION}", f"Report:   {folder / REPORT}"]
    if any((folder / OVERLAYS).glob("*.png")):
        lines.append(f"Overlays: {folder / OVERLAYS}")
    if not calibration.is_good and (earlier := last_good(folder)):
        lines.append(f"The last good result is {earlier}")
    return "\n".join(lines)
