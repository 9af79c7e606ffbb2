"""Gives a recording's cameras their intrinsics, or a stand-in where they have none."""

from collections.abc import Callable
from itertools import islice

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError
from extrinsic_calib.io.recordings.recording import Recording, noting
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.sensor import Sensor

_MOST_TRIED = 20  # images


def add_lenses(
    recording: Recording, with_intrinsics: Callable[[Sensor], Sensor], problems: list[str] | None = None
) -> None:
    """A depth camera needs its intrinsics. For any other, the method decides whether it can do without."""
    for index, sensor in enumerate(recording.sensors):
        with noting(problems):
            try:
                recording.sensors[index] = with_intrinsics(sensor) if sensor.has_lens else sensor
            except NoIntrinsicsError as error:
                if sensor.depth:
                    remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
                    raise InputError(f"{error}; {remedy}") from error
                recording.sensors[index] = sensor.without_intrinsics(*_image_size(recording, sensor))
                recording.notes.append(f"{error}.")


def _image_size(recording: Recording, sensor: Sensor) -> tuple[int, int]:
    """That of the first image that can be read."""
    faults: list[str] = []
    for entry in islice(recording.read([sensor.frame]), _MOST_TRIED):
        try:
            if isinstance(image := entry.load(), Image):
                return image.grey.shape[1], image.grey.shape[0]
        except InputError as error:
            faults.append(f"{entry.name}: {error}")
    raise InputError(faults[0] if faults else f"{sensor.source} has neither intrinsics nor images")
