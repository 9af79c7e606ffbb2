"""Observations, which detectors make, and the set of them that a solver takes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.body_frames import as_measured
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import SEEING, Sensor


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


class Sampler(Protocol):
    """Chooses, as they come, a bounded share of a long run's observations."""

    def add(self, observation: Observation) -> list[Observation]:
        """Returns the earlier ones that it now drops."""
        ...

    def finish(self) -> list[Observation]:
        """Those that it keeps, once no more will come."""
        ...


@dataclass
class ObservationSet:
    """Everything that a solver needs.

    A detection holds only for the lens that it was made through. `observations` are through those of
    `sensors`, and `set_aside` has the ones through any other lens that a camera has had.
    """

    method: str
    sensors: dict[str, Sensor] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    latest: dict[str, int] = field(default_factory=dict)  # in a journal: the stamps last handled
    initial: FrameTree = field(default_factory=FrameTree)  # initial poses, if the method needs them
    tree: FrameTree = field(default_factory=FrameTree)  # the robot's own TF
    set_aside: dict[Sensor, list[Observation]] = field(default_factory=dict)
    is_replayed: bool = False  # in a journal: a bag was played more than once
    notes: tuple[str, ...] = ()  # for the result, on how the observations were gathered
    files: str = ""  # a digest of the recording's

    @property
    def earlier(self) -> FrameTree:
        """The poses from before the calibration, where there were any."""
        return self.initial if self.initial.links else as_measured(self.tree, self.sensors.values())

    def describe(self, sensor: Sensor) -> None:
        """Adds a sensor. If its intrinsics have changed, what it saw through the old ones is set aside."""
        known = self.sensors.get(sensor.frame, sensor)
        if known != sensor:
            if seen := [each for each in self.observations if each.frame == sensor.frame]:
                self.set_aside[known] = seen
            others = [each for each in self.observations if each.frame != sensor.frame]
            self.observations = others + self.set_aside.pop(sensor, [])
        self.sensors[sensor.frame] = sensor

    def everything(self) -> list[Observation]:
        """The observations through every lens."""
        return [each for seen in (*self.set_aside.values(), self.observations) for each in seen]

    def changed(self, change: Callable[[Observation], Observation | None]) -> "ObservationSet":
        """A copy in which every observation is replaced, or left out for None."""
        aside = {sensor: list(filter(None, map(change, seen))) for sensor, seen in self.set_aside.items()}
        return replace(
            self,
            sensors=dict(self.sensors),
            observations=list(filter(None, map(change, self.observations))),
            set_aside={sensor: seen for sensor, seen in aside.items() if seen},
        )

    def seeing(self) -> "ObservationSet":
        """Without the wheels and the IMUs."""
        sensors = {frame: each for frame, each in self.sensors.items() if each.kind in SEEING}
        return replace(
            self, sensors=sensors, observations=[x for x in self.observations if x.frame in sensors]
        )

    def copy(self) -> "ObservationSet":
        return self.changed(lambda each: each)

    def by_sensor(self) -> dict[str, list[Observation]]:
        """The observations of each sensor that has any, in order of frame name."""
        return {frame: seen for frame in sorted(self.sensors) if (seen := self.of(frame))}

    def of(self, frame: str) -> list[Observation]:
        """One sensor's observations in order of time; of those with one stamp, the first."""
        by_stamp = {each.stamp: each for each in reversed(self.observations) if each.frame == frame}
        return [by_stamp[stamp] for stamp in sorted(by_stamp)]
