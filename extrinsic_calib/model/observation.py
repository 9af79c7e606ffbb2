"""Observations, which detectors make, and the set of them that a solver takes."""

from dataclasses import dataclass, field

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Sensor


@dataclass(frozen=True, eq=False)
class Observation:
    """All the detections of one measurement, as the rows of a table. It is empty if nothing was found.

    The method names the columns. `received` is when the measurement arrived, on the recorder's clock.
    `name` is that of its file, if it had one of its own, without the folder and the suffix.
    """

    frame: str
    stamp: int
    received: int
    table: Array
    name: str = ""


@dataclass
class ObservationSet:
    """Everything that a solver needs."""

    method: str
    sensors: dict[str, Sensor] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    latest: dict[str, int] = field(default_factory=dict)  # in a journal: the stamps last handled
    initial: FrameTree = field(default_factory=FrameTree)  # initial poses, if the method needs them
    tree: FrameTree = field(default_factory=FrameTree)  # the robot's own TF

    @property
    def earlier(self) -> FrameTree:
        """The poses from before the calibration, where there were any."""
        return self.initial if self.initial.links else self.tree

    def describe(self, sensor: Sensor) -> None:
        """Adds a sensor. If its intrinsics have changed, what it saw through the old ones goes."""
        if self.sensors.get(sensor.frame, sensor) != sensor:
            self.observations = [each for each in self.observations if each.frame != sensor.frame]
        self.sensors[sensor.frame] = sensor

    def by_sensor(self) -> dict[str, list[Observation]]:
        """The observations of each sensor that has any, in order of frame name."""
        return {frame: seen for frame in sorted(self.sensors) if (seen := self.of(frame))}

    def of(self, frame: str) -> list[Observation]:
        """One sensor's observations in order of time; of those with one stamp, the first."""
        by_stamp = {each.stamp: each for each in reversed(self.observations) if each.frame == frame}
        return [by_stamp[stamp] for stamp in sorted(by_stamp)]
