"""Which of the sensors that were found are used."""

from collections.abc import Collection, Iterable, Sequence

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.messages.duplicates import is_made_from, rank
from extrinsic_calib.io.messages.findings import Findings
from extrinsic_calib.io.messages.names import is_among, is_called
from extrinsic_calib.io.messages.own_motion import best_of_own_motion
from extrinsic_calib.model.sensor import KIND_NAMES, SEEING, Kind, Sensor
from extrinsic_calib.model.settings import Settings


def check_names(names: Iterable[str], sensors: Collection[Sensor], setting: str) -> None:
    for name in names:
        if not any(is_called(sensor, name) for sensor in sensors):
            known = {word for sensor in sensors for word in (sensor.frame, sensor.source)}
            raise InputError(f"{setting}: there is no sensor '{name}'; {suggestion(name, known)}")


def check_every_name(found: Collection[Sensor], settings: Settings) -> None:
    for setting in ("sensors", "intrinsics", "frames", "raw", "rectified", "assume"):
        check_names(getattr(settings, setting), found, setting)


def select(
    found: Collection[Sensor], settings: Settings, kinds: Collection[Kind], notes: list[str]
) -> list[Sensor]:
    """Of sensors whose data has not been examined."""
    return [each.sensor for each in choose([*map(Findings, found)], settings, kinds, notes)]


def choose(
    found: Collection[Findings], settings: Settings, kinds: Collection[Kind], notes: list[str]
) -> list[Findings]:
    """The sensors that the user asked for and that the method can use, one for each frame."""
    check_names(settings.sensors, [each.sensor for each in found], "sensors")
    found = _without_namesakes(found, settings)
    if any(each.sensor.kind in SEEING and is_called(each.sensor, settings.reference) for each in found):
        # The reference is a sensor, even if its frame is named as a robot's is.
        kinds = {*kinds} - {
            "odometry",
            *["range_finder"] * ("odometry" in kinds),
            *["imu"] * (not settings.imu),
        }
    by_frame: dict[str, list[Findings]] = {}
    for each in (each for each in found if each.sensor.kind in SEEING):
        sensor = each.sensor
        if settings.sensors and not is_among(sensor, settings.sensors):
            continue
        reason = why_left_out(each, settings)
        if sensor.kind not in kinds:
            reason = f"the {settings.method} method cannot use a {KIND_NAMES[sensor.kind]}"
        if not reason:
            by_frame.setdefault(sensor.frame, []).append(each)
            continue
        others = (x for x in found if x is not each and x.sensor.frame == sensor.frame)
        named = is_among(sensor, [*settings.sensors, settings.reference])
        if named and not any(x.sensor.kind in kinds and x.is_readable for x in others):
            raise InputError(f"{sensor.source}: {reason}")
        notes.append(f"{sensor.source} is left out: {reason}.")
    chosen = [one_of(by_frame[frame], notes) for frame in sorted(by_frame)]
    feeling = {each.sensor: each for each in found if each.sensor.kind in {*kinds} - {*SEEING}}
    wanted = [each for each in feeling if is_among(each, settings.sensors or [each.frame])]
    # The reference takes part whether it is named or not.
    if not any(each.kind == "odometry" for each in wanted):
        wanted += [each for each in feeling if each.kind == "odometry"]
    return chosen + [feeling[each] for each in best_of_own_motion(wanted, by_frame, notes)]


def _without_namesakes(found: Collection[Findings], settings: Settings) -> list[Findings]:
    """The topic /odom does not name a cloud whose frame is odom."""
    topics = {each.sensor.source for each in found} & {*settings.sensors}
    others = [name for name in settings.sensors if name not in topics]
    return [
        each
        for each in found
        if each.sensor.source in topics or not is_among(each.sensor, topics) or is_among(each.sensor, others)
    ]


def why_left_out(findings: Findings, settings: Settings) -> str:
    """What is no sensor to calibrate is still used if it is asked for by name, and can be read."""
    is_named = is_among(findings.sensor, [*settings.sensors, settings.reference])
    return "" if is_named and findings.is_readable else findings.unusable


def one_of(sharing: Sequence[Findings], notes: list[str]) -> Findings:
    """Of the topics in one frame, that which the others are made from. Two real sensors are an error."""
    if len(sharing) == 1:
        return sharing[0]
    first, *others = sorted(sharing, key=lambda each: rank(each, sharing))
    best, made = first.sensor, [first]
    for other in others:
        if not any(is_made_from(other, each) for each in made if each is first or each.clouds):
            source = other.sensor.source
            raise InputError(
                f"{best.source} and {source} both have the frame '{best.frame}'; give each its own "
                f"with --frames {source}=NAME, or choose one with --sensors"
            )
        made += [other] * (other.sensor.kind == best.kind)
    notes += [f"{each.sensor.source} is left out: {best.source} stands for its frame." for each in others]
    return first
