"""What sensors measure, as detectors receive it. Stamps are integer nanoseconds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array

Kind = Literal["camera", "lidar", "range_finder"]
KIND_NAMES: dict[Kind, str] = {"camera": "camera", "lidar": "LiDAR", "range_finder": "2D range finder"}
SECOND, FOREVER = 10**9, 2**63 - 1
STILL_GAP = 0.9  # seconds; frames farther apart than this say nothing of the motion between them
NO_LENS_YET = Camera(1, 1, 1.0, 1.0, 0.0, 0.0)  # marks a depth camera until its intrinsics are found


@dataclass(frozen=True)
class Sensor:
    """`source` is the topic or folder that its data comes from.

    A depth camera counts as a LiDAR; `depth` has its intrinsics, and `camera` is None.
    """

    frame: str
    kind: Kind
    source: str = ""
    camera: Camera | None = None
    depth: Camera | None = None

    @property
    def has_lens(self) -> bool:
        return self.kind == "camera" or self.depth is not None

    def with_lens(self, lens: Camera) -> "Sensor":
        return replace(self, depth=lens) if self.depth else replace(self, camera=lens)


@dataclass(frozen=True, eq=False)
class Image:
    """Decoded on first use, since grey costs about half as much as colour and often suffices.

    `decode(colour)` gives 8-bit pixels: [height, width], or BGR if asked for and present.
    """

    stamp: int
    decode: Callable[[bool], Array]

    @cached_property
    def grey(self) -> Array:
        return self.decode(False)

    @cached_property
    def colour(self) -> Array:
        """BGR, or grey if that is all the camera gives."""
        return self.decode(True)


@dataclass(frozen=True, eq=False)
class Cloud:
    """Only real returns: points [n, 3] in metres, and their times in seconds after the stamp."""

    stamp: int
    points: Array
    times: Array | None = None
    intensity: Array | None = None
    ring: Array | None = None

    @cached_property
    def ranges(self) -> Array:
        x, y, z = self.points.T
        return np.asarray(np.sqrt(x * x + y * y + z * z))

    def where(self, wanted: Array) -> "Cloud":
        columns = (None if each is None else each[wanted] for each in (self.times, self.intensity, self.ring))
        return type(self)(self.stamp, self.points[wanted], *columns)


class Scan(Cloud):
    """A cloud in the plane z = 0, in the order of its beams."""

    @classmethod
    def of(cls, cloud: Cloud) -> "Scan":
        return cls(cloud.stamp, cloud.points, cloud.times, cloud.intensity)


Measurement = Image | Cloud


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def frame_of(message: Any) -> str:
    """As TF reads it: without a leading slash."""
    return str(message.header.frame_id).strip().lstrip("/")
