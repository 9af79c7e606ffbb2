"""Gives a recording's cameras their intrinsics, or a stand-in where they have none."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.io.files.intrinsics import NoSizeError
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
                recording.sensors[index] = _with_lens(recording, sensor, with_intrinsics)
            except NoIntrinsicsError as error:
                if sensor.depth:
                    remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
                    raise InputError(f"{error}; {remedy}") from error
                recording.sensors[index] = with_stand_in(recording, sensor)
                recording.notes.append(f"{error}.")


def _with_lens(recording: Recording, sensor: Sensor, with_intrinsics: Callable[[Sensor], Sensor]) -> Sensor:
    try:
        return _unswapped(recording, sensor, with_intrinsics(sensor)) if sensor.has_lens else sensor
    except NoSizeError:
        if sensor.depth:
            raise
        return with_intrinsics(with_stand_in(recording, sensor))


def _unswapped(recording: Recording, bare: Sensor, sensor: Sensor) -> Sensor:
    """Mends a size that was written as NumPy's shape, rows first. The principal point tells that from a lens
    that was calibrated on turned images."""

    def off_centre(lens: Camera) -> float:
        return abs(lens.cx / lens.width - 0.5) + abs(lens.cy / lens.height - 0.5)

    if (given := sensor.camera) is None:
        return sensor
    swapped = replace(given, width=given.height, height=given.width)
    if off_centre(swapped) >= off_centre(given) / 2:
        return sensor
    images = with_stand_in(recording, bare).camera
    if images is None or (images.width, images.height) != (swapped.width, swapped.height):
        return sensor
    recording.notes.append(
        f"The intrinsics of {sensor.source} have their width and height swapped: the principal point and the "
        f"images both fit {swapped.width}x{swapped.height}."
    )
    return sensor.with_lens(swapped)


def with_stand_in(recording: Recording, sensor: Sensor) -> Sensor:
    """Of the size of the first image that can be read."""
    faults: list[str] = []
    for entry in islice(recording.read([sensor.frame]), _MOST_TRIED):
        try:
            if isinstance(image := entry.load(), Image):
                return sensor.without_intrinsics(image.grey.shape[1], image.grey.shape[0])
        except InputError as error:
            faults.append(f"{entry.name}: {error}")
    raise InputError(faults[0] if faults else f"{sensor.source} has neither intrinsics nor images")
