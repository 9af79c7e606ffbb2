"""A sensor of the rig: its frame, its kind and its intrinsics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera

Kind = Literal["camera", "lidar", "range_finder", "odometry", "imu"]
SEEING: tuple[Kind, ...] = ("camera", "lidar", "range_finder")  # the others feel the robot's own motion
KIND_NAMES: dict[Kind, str] = {
    "camera": "camera",
    "lidar": "LiDAR",
    "range_finder": "2D range finder",
    "odometry": "wheel odometry",
    "imu": "inertial sensor",
}
NO_LENS_YET = Camera(1, 1, 1.0, 1.0, 0.0, 0.0)  # marks a depth camera until its intrinsics are found


@dataclass(frozen=True)
class Quirks:
    """How a sensor's data must be read, where its headers and its name would mislead."""

    frame_id: str = ""  # that its messages name, if its topic is shared or its points were moved
    is_shared: bool = False  # its topic carries other frames too
    rectified: bool | None = None  # if its images are not what their name says
    info: str = ""  # its CameraInfo topic, if that is not the one that the names suggest
    video: str = ""  # the codec
    is_mirrored: bool = False  # an image from left to right, and a cloud in y
    unit: float = 1.0  # of its ranges, in metres
    origin: tuple[float, ...] = ()  # its pose in `frame_id`: a translation and a quaternion
    # The sense of the turn, and the azimuth at which a sweep starts. Any start gives the same detections.
    sectors: tuple[float, ...] = field(default=(), compare=False)
    by_limits: bool = False  # a scan's angle_increment is wrong
    reversed_from: float = 0.0  # the share of a scan's beams listed up to the earliest, if time runs back
    child_frame: str = ""  # that an odometry's messages are of, if it stands for another frame
    doubt: str = ""  # what could not be settled, which keeps its result from being good


@dataclass(frozen=True)
class Sensor:
    """`source` is the topic or folder that its data comes from.

    A depth camera counts as a LiDAR; `depth` has its intrinsics, and `camera` is None. Without
    `has_intrinsics`, `camera` is a stand-in of which only the image's size is true; it is never shown.
    """

    frame: str
    kind: Kind
    source: str = ""
    camera: Camera | None = None
    depth: Camera | None = None
    has_intrinsics: bool = True
    quirks: Quirks = Quirks()

    @property
    def has_lens(self) -> bool:
        return self.kind == "camera" or self.depth is not None

    @property
    def measures_range(self) -> bool:
        return self.kind in ("lidar", "range_finder")

    def with_lens(self, lens: Camera) -> "Sensor":
        return replace(self, depth=lens) if self.depth else replace(self, camera=lens, has_intrinsics=True)

    def with_quirks(self, **changes: Any) -> "Sensor":
        return replace(self, quirks=replace(self.quirks, **changes))

    def without_intrinsics(self, width: int, height: int) -> "Sensor":
        return replace(self, camera=stand_in(width, height), has_intrinsics=False)


def check_source(by_frame: Mapping[str, Sensor], sensor: Sensor) -> None:
    """Refuses a sensor whose frame another has."""
    known = by_frame.get(sensor.frame, sensor)
    if known.source != sensor.source:
        raise InputError(f"{known.source} and {sensor.source} both have the frame '{sensor.frame}'")


def stand_in(width: int, height: int) -> Camera:
    """For a lens that is not known: a pinhole that sees 53 degrees across the longer side."""
    focal = float(max(width, height))
    return Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
