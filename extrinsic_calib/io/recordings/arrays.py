"""Recordings that are NumPy arrays."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.messages.clouds import cloud_from_columns
from extrinsic_calib.io.messages.depth import cloud_from_depth
from extrinsic_calib.io.messages.images import checked_against, image_from_array
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError
from extrinsic_calib.io.recordings.cloud_files import array_columns
from extrinsic_calib.io.recordings.lenses import add_lenses
from extrinsic_calib.io.recordings.recording import STILL_SPACING, Entry, Window
from extrinsic_calib.io.recordings.selection import select
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.measurement import FOREVER, SECOND, Cloud, Measurement, Scan
from extrinsic_calib.model.sensor import Kind, Sensor
from extrinsic_calib.model.settings import Settings


@dataclass(frozen=True, eq=False)
class Images:
    """A camera's frames: each [height, width], or with 3 or 4 channels in OpenCV's order; 8 or 16 bits.

    `stamps` are seconds. Without them, the nth frames of all sensors are one still view. With `is_depth`,
    the pixels are distances along z: millimetres if whole numbers, and else metres. Other images
    need no `camera` for the board and wall methods, which then calibrate the lens.
    """

    frames: Sequence[Array]
    camera: Camera | None = None
    stamps: ArrayLike | None = None
    is_depth: bool = False


@dataclass(frozen=True, eq=False)
class Clouds:
    """A range sensor's frames, in metres. `stamps` are as for `Images`.

    Each is [n, 3], or [n, 4] with the intensity, or a structured array with a driver's fields, from which
    point times and rings are taken too. [n, 2], or z = 0 throughout, is a 2D scan in the order of its beams.
    """

    frames: Sequence[Array]
    stamps: ArrayLike | None = None


class Arrays:
    """A recording made of `Images` and `Clouds`, by frame name."""

    digest = ""

    def __init__(
        self,
        data: Mapping[str, Images | Clouds],
        settings: Settings,
        kinds: Collection[Kind],
    ) -> None:
        self.notes: list[str] = []
        self._data = dict(data)
        self.sensors = select([_sensor(*each) for each in data.items()], settings, kinds, self.notes)
        stamps = _stamps({each.frame: data[each.frame] for each in self.sensors}, settings)
        window = Window.of(((min(each), max(each)) for each in stamps.values()), settings)
        entries = ((stamp, frame, i) for frame, own in stamps.items() for i, stamp in enumerate(own))
        self._entries = sorted(each for each in entries if window.start <= each[0] < window.stop)
        self.counts = {frame: sum(each[1] == frame for each in self._entries) for frame in stamps}
        add_lenses(self, _with_intrinsics)

    def __deepcopy__(self, memo: object) -> "Arrays":
        return self  # it has no open files, and its frames are never changed

    def read(self, frames: Collection[str], start: int = 0, stop: int = FOREVER) -> Iterator[Entry]:
        sensors = {sensor.frame: sensor for sensor in self.sensors}
        for stamp, frame, index in self._entries:
            if frame in frames and start <= stamp < stop:
                load = partial(_load, sensors[frame], self._data[frame].frames, index, stamp)
                yield Entry(sensors[frame], stamp, f"{frame}[{index}]", load)

    def static_tree(self) -> FrameTree:
        return FrameTree()

    def moving_tree(self) -> FrameTree:
        return FrameTree()


def _sensor(frame: str, data: Images | Clouds) -> Sensor:
    if not isinstance(data, Images | Clouds) or not frame or not isinstance(frame, str):
        raise InputError(f"{frame!r} should be a frame's name, and its data Images or Clouds")
    if not len(data.frames):
        raise InputError(f"{frame} has no frames")
    if isinstance(data, Images):
        if data.is_depth and data.camera is None:
            raise InputError(f"{frame} holds depth images, which need their camera's intrinsics")
        return (
            Sensor(frame, "lidar", frame, depth=data.camera)
            if data.is_depth
            else Sensor(frame, "camera", frame, data.camera)
        )
    try:
        clouds = (_cloud(0, each).points for each in data.frames)
        is_flat = not next((each for each in clouds if len(each)), np.ones((1, 3)))[:, 2].any()
    except InputError as error:
        raise InputError(f"{frame}: {error}") from error
    return Sensor(frame, "range_finder" if is_flat else "lidar", frame)


def _with_intrinsics(sensor: Sensor) -> Sensor:
    if not (sensor.camera or sensor.depth):
        raise NoIntrinsicsError(f"{sensor.frame} was given no camera")
    return sensor


def _stamps(data: Mapping[str, Images | Clouds], settings: Settings) -> dict[str, list[int]]:
    if all(each.stamps is None for each in data.values()):
        if len({len(each.frames) for each in data.values()}) > 1:
            counts = ", ".join(f"{frame} has {len(each.frames)}" for frame, each in data.items())
            raise InputError(f"without stamps, every sensor needs as many frames; {counts}")
        spacing = SECOND / settings.rate if settings.rate else STILL_SPACING
        return {
            frame: [round((i + 1) * spacing) for i in range(len(each.frames))] for frame, each in data.items()
        }
    seconds = {
        frame: np.asarray([] if each.stamps is None else each.stamps, float) for frame, each in data.items()
    }
    for frame, own in seconds.items():
        if own.shape != (len(data[frame].frames),) or not np.all((own >= 0) & (own < 2**32)):
            raise InputError(f"{frame} needs a stamp for each frame, in seconds and not negative")
    return {frame: [round(each * SECOND) for each in own.tolist()] for frame, own in seconds.items()}


def _load(sensor: Sensor, frames: Sequence[Array], index: int, stamp: int) -> Measurement:
    values = np.asarray(frames[index])
    if sensor.kind == "camera":
        return checked_against(image_from_array(stamp, values), sensor)
    if sensor.depth:
        return cloud_from_depth(stamp, values, sensor.depth)
    cloud = _cloud(stamp, values)
    return Scan.of(cloud) if sensor.kind == "range_finder" else cloud


def _cloud(stamp: int, values: Array) -> Cloud:
    values = np.asarray(values)
    is_table = values.ndim in (2, 3) and values.shape[-1] in (2, 3, 4) and values.dtype.kind in "fiu"
    if not (values.dtype.names or is_table):
        raise InputError(
            f"a cloud is [n, 2], [n, 3], [n, 4] or has named fields; this is {list(values.shape)}"
        )
    return cloud_from_columns(stamp, array_columns(values))
