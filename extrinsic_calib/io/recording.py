"""What bags and folders have in common."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Protocol

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.frame_tree import FrameTree
from extrinsic_calib.io.measurements import KIND_NAMES, Kind, Measurement, Sensor
from extrinsic_calib.io.messages import check_names, is_called, one_per_frame
from extrinsic_calib.settings import Settings


@dataclass(frozen=True)
class Entry:
    """One message or file. `load` raises `InputError` if it is damaged; the rest stay readable."""

    sensor: Sensor
    received: int  # on the recorder's clock, in nanoseconds
    name: str
    load: Callable[[], Measurement]


class Recording(Protocol):
    """It can be handed to another process, which then opens its own files."""

    sensors: list[Sensor]
    counts: dict[str, int]  # entries, by frame
    notes: list[str]  # what was left out, and why

    def read(
        self, frames: Collection[str], start: int | None = None, stop: int | None = None
    ) -> Iterator[Entry]:
        """Streams the entries received in [start, stop), in that order."""
        ...

    def static_tree(self) -> FrameTree: ...


def select(
    found: Collection[Sensor], settings: Settings, kinds: Collection[Kind], notes: list[str]
) -> list[Sensor]:
    """The sensors that the user asked for and that the method can use."""
    check_names(settings.sensors, found, "sensors")
    check_names(settings.intrinsics, found, "intrinsics")
    chosen = []
    for sensor in found:
        if settings.sensors and not any(is_called(sensor, name) for name in settings.sensors):
            continue
        if sensor.kind in kinds:
            chosen.append(sensor)
            continue
        reason = f"the {settings.method} method cannot use a {KIND_NAMES[sensor.kind]}"
        if settings.sensors or is_called(sensor, settings.reference):
            raise InputError(f"{sensor.source}: {reason}")
        notes.append(f"{sensor.source} is left out: {reason}.")
    return one_per_frame(chosen)
