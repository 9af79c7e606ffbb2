"""Recordings that are a folder of files for each sensor."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.text import read_bytes, visible
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES
from extrinsic_calib.io.messages.clouds import cloud_from_columns
from extrinsic_calib.io.messages.depth import cloud_from_depth
from extrinsic_calib.io.messages.images import checked_against, decompress, picture_file
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError, given_source, read_intrinsics
from extrinsic_calib.io.recordings.cloud_files import CLOUD_READERS, read_columns
from extrinsic_calib.io.recordings.lenses import add_lenses
from extrinsic_calib.io.recordings.recording import STILL_SPACING, Entry, Window
from extrinsic_calib.io.recordings.selection import check_every_name, select
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import FOREVER, SECOND, Image, Measurement, Scan
from extrinsic_calib.model.sensor import NO_LENS_YET, Kind, Sensor
from extrinsic_calib.model.settings import Settings

_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
_INFO_SUFFIXES = (".yaml", ".yml", ".ini", ".xml", ".json")


class Folder:
    """A recording made of image and cloud files, in a folder for each sensor."""

    def __init__(
        self,
        paths: Sequence[Path],
        settings: Settings,
        kinds: Collection[Kind],
        problems: list[str] | None = None,
    ) -> None:
        """Several folders are recordings of one rig. See `open_recording` for `problems`."""
        self.notes: list[str] = []
        listings = [_listing(path) for path in {each.resolve(): each for each in paths}.values()]
        self.files: dict[str, list[Path]] = {}  # by the sensor's folder name
        for listing in listings:
            for name, files in listing.items():
                self.files.setdefault(name, []).extend(files)
        found = [_sensor(name, files, settings) for name, files in self.files.items()]
        check_every_name(found, settings)
        self.sensors = select(found, settings, kinds, self.notes)

        every = {file.stem for sensor in self.sensors for file in self.files[sensor.source]}
        epoch = None if settings.rate else _epoch_stamps(every)
        self.is_timed = epoch is not None
        if not (self.is_timed or settings.rate) and (settings.start or settings.end):
            raise InputError(
                "--start and --end need times, and these files are still views; is --rate missing?"
            )
        entries, spans = list[tuple[int, str, Path]](), [(0, -STILL_SPACING)]
        for listing in listings:
            own = [(sensor.frame, file) for sensor in self.sensors for file in listing.get(sensor.source, ())]
            stamps = epoch or _counted_stamps(
                {file.stem for _, file in own}, settings.rate, spans[-1][1] + STILL_SPACING
            )
            if timed := sorted((stamps[file.stem], frame, file) for frame, file in own):
                entries, spans = entries + timed, [*spans, (timed[0][0], timed[-1][0])]
        window = Window.of(spans[1:], settings)
        self._entries = sorted(each for each in entries if window.start <= each[0] < window.stop)
        self.counts = {s.frame: sum(each[1] == s.frame for each in self._entries) for s in self.sensors}
        add_lenses(self, partial(self._with_intrinsics, settings=settings), problems)

    def read(self, frames: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[Entry]:
        sensors = {sensor.frame: sensor for sensor in self.sensors}
        for stamp, frame, file in self._entries:
            if frame in frames and start <= stamp < stop:
                load = partial(self._load, sensors[frame], file, stamp)
                yield Entry(sensors[frame], stamp, str(file), load, file.stem)

    def static_tree(self) -> FrameTree:
        return FrameTree()

    def moving_tree(self) -> FrameTree:
        return FrameTree()

    def _load(self, sensor: Sensor, file: Path, stamp: int) -> Measurement:
        if sensor.has_lens:
            data = read_bytes(file, MOST_MESSAGE_BYTES)
            if sensor.depth:
                return cloud_from_depth(stamp, picture_file(data, False), sensor.depth)
            return checked_against(Image(stamp, partial(decompress, data, "")), sensor)
        cloud = cloud_from_columns(stamp, read_columns(file), stamped=self.is_timed)
        return Scan.of(cloud) if sensor.kind == "range_finder" else cloud

    def _with_intrinsics(self, sensor: Sensor, settings: Settings) -> Sensor:
        if given := given_source(sensor, settings):
            return sensor.with_lens(read_intrinsics(given, sensor, settings))
        folders = sorted({file.parent for file in self.files[sensor.source]})
        paths = [
            path
            for folder in folders
            for path in sorted(folder.glob("camera_info.*"))
            if path.suffix in _INFO_SUFFIXES
        ]
        lenses = {read_intrinsics(str(path), sensor, settings) for path in paths}
        if not lenses:
            raise NoIntrinsicsError(f"{folders[0] / 'camera_info.yaml'} is missing")
        if len(lenses) > 1:
            raise InputError(f"{', '.join(map(str, paths))} differ; give --intrinsics {sensor.source}=FILE")
        return sensor.with_lens(lenses.pop())


def _listing(path: Path) -> dict[str, list[Path]]:
    listed = {
        child.name: files for child in visible(path) if child.is_dir() and (files := _data_files(child))
    }
    if not listed:
        raise InputError(f"{path} holds neither a bag nor a folder of images or clouds for each sensor")
    return listed


def _sensor(name: str, files: list[Path], settings: Settings) -> Sensor:
    frame, kind = settings.frames.get(name, name), _kind(files)
    if kind == "camera" and "depth" in name.lower():
        with suppress(InputError):  # reported when its turn comes to be read
            if picture_file(read_bytes(files[0], MOST_MESSAGE_BYTES), False).dtype == np.uint16:
                return Sensor(frame, "lidar", name, depth=NO_LENS_YET)
    return Sensor(frame, kind, name)


def _data_files(folder: Path) -> list[Path]:
    suffixes = (*_IMAGE_SUFFIXES, *CLOUD_READERS)
    by_stem: dict[str, Path] = {}
    for file in visible(folder):
        if file.suffix.lower() in suffixes and by_stem.setdefault(file.stem, file) != file:
            raise InputError(f"{by_stem[file.stem]} and {file.name} are one instant; keep one")
    return list(by_stem.values())


def _kind(files: list[Path]) -> Kind:
    pictures = [file.suffix.lower() in _IMAGE_SUFFIXES for file in files]
    if all(pictures):
        return "camera"
    if any(pictures):
        raise InputError(f"{files[0].parent} mixes images and clouds; give each sensor a folder")
    for file in files:
        try:
            points = cloud_from_columns(0, read_columns(file)).points
        except InputError:
            continue  # reported when its turn comes to be read
        if len(points):
            return "lidar" if points[:, 2].any() else "range_finder"
    return "lidar"


def _epoch_stamps(stems: Collection[str]) -> dict[str, int] | None:
    """Stamps, if every stem is a time since 1970 in seconds or a finer unit."""
    stamps = {}
    for stem in stems:
        if not re.fullmatch(r"[1-4]\d{9}(\d{3}){0,3}(\.\d+)?", stem):
            return None
        digits = len(stem.partition(".")[0])
        stamps[stem] = int(Decimal(stem).scaleb(19 - digits))
    return stamps


def _counted_stamps(stems: Collection[str], rate: float | None, after: int) -> dict[str, int]:
    def natural(stem: str) -> tuple[list[str], str]:
        return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", stem)], stem

    spacing = SECOND / rate if rate else STILL_SPACING
    return {stem: after + round(i * spacing) for i, stem in enumerate(sorted(stems, key=natural), 1)}
