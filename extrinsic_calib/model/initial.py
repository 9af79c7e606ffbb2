"""What is taken from an initial calibration: its poses, and the sensor errors that those hold for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Sensor

_SAME = 0.05  # pixels; intrinsics that were rounded in a file are this close


@dataclass(frozen=True)
class KnownErrors:
    """One sensor's. `lens` corrects the intrinsics `given`, which a calibration need not state."""

    lens: Camera | None = None
    given: Camera | None = None
    readout: float | None = None
    corrections: Mapping[str, float] = field(default_factory=dict)  # of a range sensor

    def corrects(self, camera: Camera) -> bool:
        """Whether `lens` is for a camera with these intrinsics. Any that have changed since are newer."""
        if self.lens is None or (self.lens.width, self.lens.height) != (camera.width, camera.height):
            return False
        return self.lens != camera and (self.given is None or pixels_apart(self.given, camera) < _SAME)

    def under(self, result: SensorResult, sensor: Sensor) -> SensorResult:
        """The result of a fit that started from these errors, as that of the sensor as it is given."""
        corrections = {**self.corrections, **result.corrections}
        if self.lens and sensor.camera:
            result = replace(result, camera=result.camera or self.lens)
            corrections["focal_error"] = (result.camera or self.lens).focal / sensor.camera.focal - 1
        readout = self.readout if result.readout is None else result.readout
        return replace(result, corrections=corrections, readout=readout)


@dataclass
class InitialPoses(FrameTree):
    """Poses from a calibration. Those from TF are a plain `FrameTree`, and hold for the sensors as given."""

    errors: dict[str, KnownErrors] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was assumed of a file written by hand


def errors_named_by(initial: FrameTree) -> dict[str, KnownErrors]:
    return initial.errors if isinstance(initial, InitialPoses) else {}


def known_errors(initial: FrameTree, sensor: Sensor) -> KnownErrors:
    """With a `lens` only if that is to stand in for the sensor's intrinsics."""
    known = errors_named_by(initial).get(sensor.frame, KnownErrors())
    return known if sensor.camera and known.corrects(sensor.camera) else replace(known, lens=None)


def notes_on_lenses(initial: FrameTree, sensors: Iterable[Sensor]) -> tuple[str, ...]:
    """A sentence for each camera whose intrinsics are neither the initial calibration's nor its lens."""
    named = errors_named_by(initial)
    return tuple(
        f"The intrinsics of {each.frame} have changed since the initial calibration, so its lens is not used."
        for each in sensors
        if each.camera and (known := named.get(each.frame)) and known.lens
        if not known.corrects(each.camera) and pixels_apart(known.lens, each.camera) > _SAME
    )
