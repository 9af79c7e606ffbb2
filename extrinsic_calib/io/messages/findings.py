"""What a look at some of a sensor's data has shown."""

from dataclasses import dataclass, field
from typing import Any

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.messages.names import is_called
from extrinsic_calib.model.measurement import Cloud, Measurement
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_CHOICES = (tuple(UNITS), ("increment", "limits"), ("forward", "reversed"), ("mirrored",))


@dataclass(eq=False)
class Findings:
    """The sensor as it is to be read. `faults` are wrong in its data, and `remarks` only worth knowing."""

    sensor: Sensor
    faults: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    unusable: str = ""  # why it is left out, unless it is asked for by name
    is_readable: bool = True  # or else not even then
    frame_id: str = ""  # that its messages must name, if any
    share: float = 1.0  # its measurements, for each message of its topic
    fields: list[str] = field(default_factory=list)  # of a PointCloud2
    clouds: list[Cloud] = field(default_factory=list)  # a few, to compare it with other topics
    image: Measurement | None = None  # likewise

    def set(self, **quirks: Any) -> None:
        self.sensor = self.sensor.with_quirks(**quirks)

    def fault(self, text: str) -> None:
        self.faults.append(f"{self.sensor.source}: {text}")

    def remark(self, text: str) -> None:
        self.remarks.append(f"{self.sensor.source}: {text}")

    def doubt(self, text: str) -> None:
        """A fault that the data could not settle, so that no result which rests on it is good."""
        self.fault(text)
        self.set(doubt=f"{self.faults[-1]}.")

    def tell(self, notes: list[str], problems: list[str] | None = None) -> None:
        """An inspection has a list for `problems`, whose sentences it ends itself."""
        faults = self.faults + [f"{self.sensor.source}: {self.unusable}"] * bool(self.unusable)
        notes += [f"{each}." for each in self.remarks + faults * (problems is None)]
        if problems is not None:
            problems += faults


def findings_of(sensor: Sensor, settings: Settings) -> Findings:
    """Before any of its data is seen."""
    return Findings(sensor.with_quirks(is_mirrored="mirrored" in assumed_of(sensor, settings)))


def assumed_of(sensor: Sensor, settings: Settings) -> list[str]:
    """The words that --assume has for it."""
    given = (text for name, text in settings.assume.items() if is_called(sensor, name))
    words = [word.strip() for text in given for word in text.split("+")]
    known = [word for group in _CHOICES for word in group]
    for word in words:
        if word not in known:
            raise InputError(f"assume: '{word}' is not known; {suggestion(word, known)}")
    for group in _CHOICES:
        if len(both := sorted({*words} & {*group})) > 1:
            raise InputError(f"assume: {sensor.source} is given as both {both[0]} and {both[1]}")
    return words
