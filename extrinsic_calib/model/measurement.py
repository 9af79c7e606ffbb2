"""What sensors measure, as detectors receive it. Stamps are integer nanoseconds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extrinsic_calib.geometry.vectors import Array

SECOND, FOREVER = 10**9, 2**63 - 1
STILL_GAP = 0.9  # seconds; measurements farther apart than this say nothing of the motion between them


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


@dataclass(frozen=True, eq=False)
class WheelPose:
    """Where the odometry has the robot: x, y and the heading. None for a message of TF about other frames."""

    stamp: int
    pose: tuple[float, float, float] | None


@dataclass(frozen=True, eq=False)
class InertialReading:
    """The specific force and the rate of turn, along the IMU's axes and in the units that it gives."""

    stamp: int
    force: Array
    rate: Array


Measurement = Image | Cloud | WheelPose | InertialReading
Deskew = Callable[[Cloud, int], Cloud]  # a sweep as it is seen from where the sensor was at a stamp
