"""Which of the sensors that were found are used."""

from collections.abc import Collection, Iterable, Sequence

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.messages.topics import camera_namespace, looks_rectified
from extrinsic_calib.model.sensor import KIND_NAMES, Kind, Sensor
from extrinsic_calib.model.settings import Settings

_OUSTERS_PICTURES = ("range_image", "signal_image", "nearir_image", "reflec_image")


def is_called(sensor: Sensor, name: str) -> bool:
    return name.strip("/") in (sensor.frame, sensor.source.strip("/"))


def is_among(sensor: Sensor, names: Iterable[str]) -> bool:
    return any(is_called(sensor, name) for name in names)


def check_names(names: Iterable[str], sensors: Collection[Sensor], setting: str) -> None:
    for name in names:
        if not any(is_called(sensor, name) for sensor in sensors):
            known = {word for sensor in sensors for word in (sensor.frame, sensor.source)}
            raise InputError(f"{setting}: there is no sensor '{name}'; {suggestion(name, known)}")


def check_every_name(found: Collection[Sensor], settings: Settings) -> None:
    for setting in ("sensors", "intrinsics", "frames", "raw", "rectified"):
        check_names(getattr(settings, setting), found, setting)


def select(
    found: Collection[Sensor], settings: Settings, kinds: Collection[Kind], notes: list[str]
) -> list[Sensor]:
    """The sensors that the user asked for and that the method can use, one for each frame."""
    check_names(settings.sensors, found, "sensors")
    by_frame: dict[str, list[Sensor]] = {}
    for sensor in found:
        if settings.sensors and not is_among(sensor, settings.sensors):
            continue
        if sensor.kind in kinds:
            by_frame.setdefault(sensor.frame, []).append(sensor)
            continue
        reason = f"the {settings.method} method cannot use a {KIND_NAMES[sensor.kind]}"
        named = is_among(sensor, [*settings.sensors, settings.reference])
        if named and not any(each.frame == sensor.frame and each.kind in kinds for each in found):
            raise InputError(f"{sensor.source}: {reason}")
        notes.append(f"{sensor.source} is left out: {reason}.")
    return [one_of(by_frame[frame], notes) for frame in sorted(by_frame)]


def one_of(sharing: Sequence[Sensor], notes: list[str]) -> Sensor:
    """Of the topics in one frame, that which the others are made from. Two real sensors are an error."""
    first, *others = sorted(sharing, key=_processing)
    for other in others:
        if first.kind == other.kind and first.has_lens and other.has_lens:
            same_sensor = camera_namespace(first.source) == camera_namespace(other.source) or bool(
                other.depth
            )
        else:
            same_sensor = _is_made_from(other, first)
        if not same_sensor:
            raise InputError(
                f"{first.source} and {other.source} both have the frame '{first.frame}'; give each its own "
                f"with --frames {other.source}=NAME, or choose one with --sensors"
            )
    notes += [f"{each.source} is left out: {first.source} stands for its frame." for each in others]
    return first


def _is_ousters(sensor: Sensor) -> bool:
    return sensor.source.removesuffix("/compressed").endswith(_OUSTERS_PICTURES)


def _processing(sensor: Sensor) -> tuple[int, bool, int, str]:
    """Sorts the least processed first."""
    rank = (
        {"camera": 0, "lidar": 1, "range_finder": 3}[sensor.kind]
        + bool(sensor.depth)
        + 4 * _is_ousters(sensor)
    )
    return rank, looks_rectified(sensor.source), len(sensor.source), sensor.source


def _is_made_from(other: Sensor, first: Sensor) -> bool:
    if other.depth or _is_ousters(other):
        return True
    if first.kind == "camera":  # a depth camera's cloud, registered to its pictures
        return other.kind == "lidar" and "optical" in first.frame
    # A driver's scan is in the sensor's own frame; in the robot's, it may be of any sensor.
    return first.kind == "lidar" and other.kind == "range_finder" and "base_" not in first.frame
