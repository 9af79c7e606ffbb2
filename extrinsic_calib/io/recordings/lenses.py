"""Gives a recording's cameras their intrinsics, or a stand-in where they have none."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.io.files.intrinsics import NoSizeError
from extrinsic_calib.io.messages.cloud_checks import check_unit
from extrinsic_calib.io.messages.findings import Findings, assumed_of
from extrinsic_calib.io.messages.intrinsics import NoIntrinsicsError
from extrinsic_calib.io.messages.lens_checks import check_lens
from extrinsic_calib.io.recordings.recording import Recording, noting
from extrinsic_calib.model.measurement import FOREVER, SECOND, Cloud, Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_MOST_TRIED = 20  # images
_FIRST_GAP = SECOND  # between the images that are searched for straight edges


def add_lenses(
    recording: Recording,
    with_intrinsics: Callable[[Sensor], Sensor],
    problems: list[str] | None = None,
    settings: Settings | None = None,
    infos: Callable[[Sensor], Mapping[str, tuple[int, ...]]] = lambda sensor: {},
) -> None:
    """A depth camera needs its intrinsics. For any other, the method decides whether it can do without.

    With `settings`, the images have a say in which lens is theirs. `infos` ranks the CameraInfo topics.
    """
    for index, sensor in enumerate(recording.sensors):
        with noting(problems):
            try:
                if settings and sensor.kind == "camera":
                    findings = Findings(sensor)
                    lens_of = partial(_lens_of, with_intrinsics)
                    check_lens(findings, infos(sensor), lens_of, _images(recording, sensor), settings)
                    findings.tell(recording.notes, problems)
                    sensor = findings.sensor
                recording.sensors[index] = _with_lens(recording, sensor, with_intrinsics)
                if (doubt := recording.sensors[index].quirks.doubt) != sensor.quirks.doubt:
                    Findings(sensor, [doubt.removesuffix(".")]).tell(recording.notes, problems)
                if settings and sensor.depth:
                    _check_depth(recording, index, settings, problems)
            except NoIntrinsicsError as error:
                if sensor.depth:
                    remedy = f"give --intrinsics {sensor.source}=FILE.yaml, or leave it out with --sensors"
                    raise InputError(f"{error}; {remedy}") from error
                recording.sensors[index] = with_stand_in(recording, sensor)
                recording.notes.append(f"{error}.")


def _lens_of(with_intrinsics: Callable[[Sensor], Sensor], sensor: Sensor) -> Camera:
    camera = with_intrinsics(sensor).camera
    assert camera is not None
    return camera


def _images(recording: Recording, sensor: Sensor) -> Iterator[Array]:
    """Grey ones, ever farther apart, so that little is read."""
    start, gap = 0, _FIRST_GAP
    while entry := next(recording.read([sensor.frame], start), None):
        start, gap = min(entry.received + gap, FOREVER), 3 * gap // 2
        with suppress(InputError):
            if isinstance(image := entry.load(), Image):
                yield image.grey


def _check_depth(recording: Recording, index: int, settings: Settings, problems: list[str] | None) -> None:
    """Floats should be metres, but some drivers leave them in millimetres."""
    findings = Findings(recording.sensors[index])
    for entry in islice(recording.read([findings.sensor.frame]), 1):
        with suppress(InputError):
            if isinstance(cloud := entry.load(), Cloud) and len(cloud.points):
                check_unit(findings, [cloud], assumed_of(findings.sensor, settings))
    findings.tell(recording.notes, problems)
    recording.sensors[index] = findings.sensor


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
