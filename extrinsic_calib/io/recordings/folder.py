"""Recordings that are a folder of images, videos and clouds."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import NO_TURN
from extrinsic_calib.io.files.intrinsics import file_and_camera
from extrinsic_calib.io.files.text import read_bytes
from extrinsic_calib.io.limits import MOST_MESSAGE_BYTES
from extrinsic_calib.io.messages.cloud_checks import check_clouds, corrected, is_planar
from extrinsic_calib.io.messages.clouds import cloud_from_columns
from extrinsic_calib.io.messages.depth import cloud_from_depth
from extrinsic_calib.io.messages.findings import Findings, findings_of
from extrinsic_calib.io.messages.images import checked_against, decompress, picture_file
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError, given_source, read_intrinsics
from extrinsic_calib.io.recordings.cloud_files import read_columns
from extrinsic_calib.io.recordings.folders import kitti_layout
from extrinsic_calib.io.recordings.folders.bare_clouds import USUAL_WIDTH
from extrinsic_calib.io.recordings.folders.layout import NO_VIDEO, Layout, Series, layout_of
from extrinsic_calib.io.recordings.folders.lens_files import lens_files
from extrinsic_calib.io.recordings.folders.timeline import timeline_of
from extrinsic_calib.io.recordings.folders.video import Player
from extrinsic_calib.io.recordings.lenses import add_lenses, with_stand_in
from extrinsic_calib.io.recordings.recording import STILL_SPACING, Entry, Window
from extrinsic_calib.io.recordings.selection import check_every_name, choose
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import FOREVER, Image, Measurement
from extrinsic_calib.model.sensor import NO_LENS_YET, Kind, Sensor
from extrinsic_calib.model.settings import Settings

_Frame = tuple[int, str, Path, int]  # its stamp, its sensor, its file, and its number if that is a video


class Folder:
    """A recording made of files. `is_timed` says whether they have times of their own."""

    digest = ""

    def __init__(
        self,
        paths: Sequence[Path],
        settings: Settings,
        kinds: Collection[Kind],
        problems: list[str] | None = None,
    ) -> None:
        """Several folders are recordings of one rig. See `open_recording` for `problems`."""
        self.notes: list[str] = []
        roots = {root.resolve(): root for path in paths for root in kitti_layout.drives_in(path)}
        layouts = [_layout(root, settings) for root in roots.values()]
        self.files: dict[str, list[Path]] = {}  # by the sensor's name
        first: dict[str, Series] = {}
        for layout in layouts:
            for name, series in layout.sensors.items():
                if first.setdefault(name, series).medium != series.medium:
                    raise InputError(f"{name} holds images in one input, and clouds in another")
                self.files.setdefault(name, []).extend(series.files.values())
        found = [_sensor(name, series, settings, self.notes) for name, series in first.items()]
        check_every_name([each.sensor for each in found], settings)
        chosen = choose(found, settings, kinds, self.notes)
        self.sensors = [each.sensor for each in chosen]
        for each in chosen:
            each.tell(self.notes, problems)
        self._entries, self.is_timed = self._timed(layouts, settings)
        self.counts = {s.frame: sum(each[1] == s.frame for each in self._entries) for s in self.sensors}
        self._tree, used = kitti_layout.published_tree({s.frame: first[s.source] for s in self.sensors})
        add_lenses(self, partial(self._with_intrinsics, layouts, settings, used), problems, settings)
        used += [file for each in layouts for name in each.sensors for file in lens_files(each, name)]
        used += [file_and_camera(each)[0] for each in (*settings.intrinsics.values(), settings.initial)]
        served = {each.resolve() for each in used}
        self.notes += [note for each in layouts for note in each.passed_over(served)]

    def read(self, frames: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[Entry]:
        sensors = {sensor.frame: sensor for sensor in self.sensors}
        players: dict[str, Player] = {}
        for stamp, frame, file, number in self._entries:
            if frame not in frames or not start <= stamp < stop:
                continue
            sensor = sensors[frame]
            if number == NO_VIDEO:
                yield Entry(sensor, stamp, str(file), partial(self._load, sensor, file, stamp), file.stem)
                continue
            if frame not in players or players[frame].path != file:
                players[frame] = Player(file)
            load = partial(checked_against, Image(stamp, partial(players[frame].pixels, number)), sensor)
            yield Entry(sensor, stamp, f"{file}, frame {number}", load)

    def static_tree(self) -> FrameTree:
        return FrameTree(dict(self._tree.links))

    def moving_tree(self) -> FrameTree:
        return FrameTree()

    def _timed(self, layouts: Sequence[Layout], settings: Settings) -> tuple[list[_Frame], bool]:
        """The frames within --start and --end, and whether their times are their own."""
        entries, spans, is_timed = list[_Frame](), [(0, -STILL_SPACING)], True
        for layout in layouts:
            frames = {each.source: each.frame for each in self.sensors if each.source in layout.sensors}
            sensors = {name: layout.sensors[name] for name in frames}
            line = timeline_of(layout, sensors, settings.rate, spans[-1][1] + STILL_SPACING)
            own = [
                (stamp, frames[name], *sensors[name].place_of(stem))
                for name, stamps in line.stamps.items()
                for stem, stamp in stamps.items()
            ]
            if own:
                entries, spans = entries + own, [*spans, (min(own)[0], max(own)[0])]
                is_timed &= line.is_timed
            self.notes += line.notes
        if not (is_timed or settings.rate) and (settings.start or settings.end):
            raise InputError(
                "--start and --end need times, and these files are still views; is --rate missing?"
            )
        window = Window.of(spans[1:], settings)
        return sorted(each for each in entries if window.start <= each[0] < window.stop), is_timed

    def _load(self, sensor: Sensor, file: Path, stamp: int) -> Measurement:
        if sensor.has_lens:
            data = read_bytes(file, MOST_MESSAGE_BYTES)
            if sensor.depth:
                return corrected(cloud_from_depth(stamp, picture_file(data, False), sensor.depth), sensor)
            return checked_against(Image(stamp, partial(decompress, data, "")), sensor)
        return corrected(cloud_from_columns(stamp, read_columns(file), stamped=self.is_timed), sensor)

    def _with_intrinsics(
        self, layouts: Sequence[Layout], settings: Settings, used: list[Path], sensor: Sensor
    ) -> Sensor:
        if given := given_source(sensor, settings):
            return sensor.with_lens(read_intrinsics(given, sensor, settings, self.notes))
        name, homes = sensor.source, [each for each in layouts if sensor.source in each.sensors]
        paths = [path for each in homes for path in lens_files(each, name)]
        kittis = [path for each in homes for path in kitti_layout.calibration_files(each.sensors[name])]
        if kittis and not paths:  # the images' size picks the raw or the rectified lens
            sensor, paths = with_stand_in(self, sensor), kittis
            used += kittis
        distinct = {read_bytes(path, MOST_MESSAGE_BYTES): path for path in paths[::-1]}.values()
        lenses = {read_intrinsics(str(path), sensor, settings, self.notes): path for path in distinct}
        if not lenses:
            series = homes[0].sensors[name]
            expected = f"{name.rpartition('/')[2]}.yaml" if name != series.home.name else "camera_info.yaml"
            raise NoIntrinsicsError(f"{series.home / expected} is missing")
        if len(lenses) > 1:
            differing = " and ".join(map(str, list(lenses.values())[:2]))
            raise InputError(f"{differing} differ; give --intrinsics {name}=FILE")
        ((lens, path),) = lenses.items()
        if not path.name.startswith("camera_info."):
            turned = ", for rectified images; its pose is the physical camera's" * (
                lens.rectification != NO_TURN
            )
            self.notes.append(f"The intrinsics of {name} are from {path}{turned}.")
        return sensor.with_lens(lens)


def _layout(root: Path, settings: Settings) -> Layout:
    named = {each.strip("/") for each in settings.sensors}
    layout = layout_of(root, named | {name for name, frame in settings.frames.items() if frame in named})
    if not layout.sensors:
        notes = " ".join(["", *layout.passed_over(())[:3]]).rstrip(".")
        raise InputError(f"{root} holds neither a bag nor images or clouds{'.' * bool(notes)}{notes}")
    return layout


def _sensor(name: str, series: Series, settings: Settings, notes: list[str]) -> Findings:
    """Its first file that can be read says what kind it is. The others are reported when their turn comes."""
    frame, files = settings.frames.get(name, name), list(series.files.values())
    if series.medium == "camera":
        with suppress(InputError):
            is_depth = "depth" in name.lower() and not series.video
            if is_depth and picture_file(read_bytes(files[0], MOST_MESSAGE_BYTES), False).dtype != np.uint8:
                return findings_of(Sensor(frame, "lidar", name, depth=NO_LENS_YET), settings)
        return findings_of(Sensor(frame, "camera", name), settings)
    for file in files:
        with suppress(InputError):
            if len((cloud := cloud_from_columns(0, columns := read_columns(file))).points):
                if file.suffix.lower() == ".bin" and len(columns) != USUAL_WIDTH:
                    notes.append(f"{name}: the numbers in {file.name} show {len(columns)} floats to a point.")
                break
    else:
        return findings_of(Sensor(frame, "lidar", name), settings)
    findings = findings_of(Sensor(frame, "range_finder" if is_planar(cloud) else "lidar", name), settings)
    findings.fields = [each.lower() for each in columns]
    check_clouds(findings, [cloud], settings, None)
    return findings
