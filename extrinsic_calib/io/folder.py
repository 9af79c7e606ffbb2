"""Recordings that are a folder of files for each sensor."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.cloud_files import CLOUD_READERS, read_columns
from extrinsic_calib.io.clouds import cloud_from_columns
from extrinsic_calib.io.files import read_bytes
from extrinsic_calib.io.frame_tree import FrameTree
from extrinsic_calib.io.images import checked_against, decompress
from extrinsic_calib.io.intrinsics import given_source, read_camera_info
from extrinsic_calib.io.measurements import SECOND, Image, Kind, Measurement, Scan, Sensor
from extrinsic_calib.io.recording import Entry, select
from extrinsic_calib.settings import Settings

_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
_STILL_SPACING = 10 * SECOND  # far enough apart that nothing takes the views for motion


class Folder:
    def __init__(self, path: Path, settings: Settings, kinds: Collection[Kind]) -> None:
        self.notes: list[str] = []
        self._path = path
        listed = {child.name: _data_files(child) for child in _visible(path) if child.is_dir()}
        found = [Sensor(name, _kind(files), name) for name, files in listed.items() if files]
        if not found:
            raise InputError(f"{path} holds neither a bag nor a folder of images or clouds for each sensor")
        chosen = select(found, settings, kinds, self.notes)
        self.sensors = [self._with_intrinsics(sensor, settings) for sensor in chosen]
        self.counts = {sensor.frame: len(listed[sensor.frame]) for sensor in chosen}

        stems = {file.stem for sensor in chosen for file in listed[sensor.frame]}
        stamps = None if settings.rate else _epoch_stamps(stems)
        self._timed = stamps is not None
        stamps = stamps or _counted_stamps(stems, settings.rate)
        self._files = sorted(
            (stamps[file.stem], sensor.frame, file) for sensor in chosen for file in listed[sensor.frame]
        )

    def read(
        self, frames: Collection[str], start: int | None = None, stop: int | None = None
    ) -> Iterator[Entry]:
        sensors = {sensor.frame: sensor for sensor in self.sensors}
        for stamp, frame, file in self._files:
            if frame in frames and (start is None or start <= stamp) and (stop is None or stamp < stop):
                load = partial(self._load, sensors[frame], file, stamp)
                yield Entry(sensors[frame], stamp, str(file), load)

    def static_tree(self) -> FrameTree:
        return FrameTree()

    def _load(self, sensor: Sensor, file: Path, stamp: int) -> Measurement:
        if sensor.camera is not None:
            image = Image(stamp, partial(decompress, read_bytes(file), ""))
            return checked_against(image, sensor.camera)
        cloud = cloud_from_columns(stamp, read_columns(file), stamped=self._timed)
        if sensor.kind == "range_finder":
            return Scan(stamp, cloud.points, cloud.times, cloud.intensity)
        return cloud

    def _with_intrinsics(self, sensor: Sensor, settings: Settings) -> Sensor:
        if sensor.kind != "camera":
            return sensor
        path = Path(given_source(sensor, settings) or self._path / sensor.source / "camera_info.yaml")
        if not path.is_file():
            raise InputError(f"{sensor.frame} has no intrinsics: {path} is missing")
        return replace(sensor, camera=read_camera_info(path, sensor.source))


def _visible(folder: Path) -> list[Path]:
    return sorted(child for child in folder.iterdir() if not child.name.startswith("."))


def _data_files(folder: Path) -> list[Path]:
    suffixes = (*_IMAGE_SUFFIXES, *CLOUD_READERS)
    by_stem: dict[str, Path] = {}
    for file in _visible(folder):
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


def _counted_stamps(stems: Collection[str], rate: float | None) -> dict[str, int]:
    def natural(stem: str) -> tuple[list[str], str]:
        return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", stem)], stem

    spacing = SECOND / rate if rate else _STILL_SPACING
    return {stem: round(i * spacing) for i, stem in enumerate(sorted(stems, key=natural), 1)}
