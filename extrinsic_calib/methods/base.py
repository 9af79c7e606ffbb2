"""What a method supplies."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import Deskew
from extrinsic_calib.model.observation import Observation, ObservationSet, Sampler
from extrinsic_calib.model.sensor import Kind, Sensor
from extrinsic_calib.model.settings import Settings


class Detector(Protocol):
    """Finds the target in one sensor's measurements. It gets them in order, so it can track."""

    def detect(self, measurement: Any) -> Array | None:
        """A table [detection, column] from an `Image`, `Cloud` or `Scan`; None if it would add nothing."""
        ...


DetectorFactory = Callable[[Sensor, Settings], Detector]
"""Worker processes are sent these, so each is a class or a function of a module, and no lambda."""


@dataclass(frozen=True)
class Method:
    """A calibration method: its detectors, the layout of their observations, and its solver.

    `columns` names an observation's columns. x, y and z come first, so that RViz can show it. A column
    `dt`, if there is one, is each row's time after the stamp.

    `outline` gives curves [point, 3] that trace a table's detections in the sensor's frame. `is_valid` vets
    a table of finite numbers that came from a file or the network. `required` names the settings that have
    no default, and `check` refuses those that make no sense together. `needs` holds groups of kinds of
    sensor; a rig must have one from each. A method that `needs_initial_poses` finds them in its
    `ObservationSet`. One that `needs_motion` cannot use still views. `recording` ends the sentence "It
    fits, if ...". Only the monitor has no `solve`. A `sampler` chooses, as they come, which of a
    recording's observations to keep. Unless it `needs_intrinsics`, it calibrates the lens of a camera that
    has none. A method with a `view_span` lists its views of a checkerboard in the report, with close-ups
    that are that many times as wide as the corners reach. `survey` says in a sentence, or not at all, what
    the grey images of a camera that finds no target hold instead. A method that follows the rig's motion has
    `deskew`, which makes a live overlay's `Deskew` from a range sensor's newest observations. `mirrored`
    gives a sensor's table as it would have been from the mirror image of its measurement.
    """

    target: str
    recording: str
    columns: tuple[str, ...]
    required: tuple[str, ...]
    detectors: Mapping[Kind, DetectorFactory]
    solve: Callable[[ObservationSet, str, Settings], Calibration] | None
    outline: Callable[[Array], Iterable[Array]]
    is_valid: Callable[[Array], bool]
    check: Callable[[Settings], object] = lambda settings: None
    sampler: Callable[[], Sampler] | None = None
    needs: tuple[tuple[Kind, ...], ...] = ()
    needs_initial_poses: bool = False
    needs_motion: bool = False
    needs_intrinsics: bool = True
    view_span: float | None = None
    survey: Callable[[Iterable[Array]], str] | None = None
    deskew: Callable[[Sensor, Sequence[Observation], Settings], Deskew | None] | None = None
    mirrored: Callable[[Array, Sensor, Settings], Array] | None = None

    def subsample(self, observations: Iterable[Observation]) -> list[Observation]:
        if self.sampler is None:
            return list(observations)
        sampler = self.sampler()
        for each in observations:
            sampler.add(each)
        return sampler.finish()
