"""Lowers the verdicts that rest on data which may have been misread, and says why."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

_FEWEST_PLACES = 5  # of the mirror image; three or four lie in a plane, which is its own mirror image
_CLEARLY_MORE = 1.5  # times the places, that the mirror image must explain
_MOST_USED = 0.6  # of the measurements with a detection; only a fit with the right hand uses more


def with_doubts(calibration: Calibration, sensors: Mapping[str, Sensor]) -> Calibration:
    """A doubt about the reference is one about every pose."""
    results = dict(calibration.sensors)
    for frame in calibration.others:
        doubts = (sensors[each].quirks.doubt for each in (frame, calibration.reference) if each in sensors)
        for doubt in filter(None, doubts):
            results[frame] = results[frame].doubted(doubt, *results[frame].advice)
    return replace(calibration, sensors=results)


def with_mirrors_named(
    method: Method,
    observed: ObservationSet,
    settings: Settings,
    solve: Callable[[ObservationSet], Calibration],
) -> Calibration:
    """The solver's result. A sensor that fits far better as its mirror image has failed, and says so.

    No pose turns a left-handed frame into a right-handed one, but a part of the views can fit a wrong one.
    """
    first = solve(observed)
    # The mirror image of a 2D scan is that scan upside down.
    handed = {frame: each for frame, each in observed.sensors.items() if each.kind in ("camera", "lidar")}
    seen = {frame: sum(len(each.table) > 0 for each in observed.of(frame)) for frame in handed}
    usable = sorted((frame for frame in handed if seen[frame] >= _FEWEST_PLACES), key=first.reference.__eq__)
    if first.is_good or not method.mirrored or len(usable) < 2:
        return first
    most = sorted(seen.values())[-2]  # a LiDAR's detections include clutter
    enough = {frame: _MOST_USED * min(seen[frame], most) for frame in usable}
    poor = [frame for frame in usable if first.sensors[frame].views <= enough[frame]]
    for frame in poor[: 1 if len(usable) == 2 else None]:
        other = solve(observed.changed(_mirroring(method, handed[frame], settings)))
        places, before = (each.sensors[frame].coverage.get("places", 0) for each in (other, first))
        if other.sensors[frame].views > enough[frame] and places >= max(
            _FEWEST_PLACES, _CLEARLY_MORE * before
        ):
            suspects = usable if len(usable) == 2 else [frame]  # of two, either is the other's mirror image
            failed = SensorResult("failed", advice=(_mirror_advice([handed[each] for each in suspects]),))
            affected = first.others if first.reference in suspects else suspects
            # The others share the target's places with it, so they are taken from the fit that explains it.
            return replace(other, sensors=other.sensors | dict.fromkeys(affected, failed))
    return first


def _mirroring(method: Method, sensor: Sensor, settings: Settings) -> Callable[[Observation], Observation]:
    def change(each: Observation) -> Observation:
        if each.frame != sensor.frame or not len(each.table) or not method.mirrored:
            return each
        return replace(each, table=method.mirrored(each.table, sensor, settings))

    return change


def _mirror_advice(suspects: list[Sensor]) -> str:
    faults = " or ".join(
        f"the images of {each.source} are flipped"
        if each.has_lens
        else f"the clouds of {each.source} are left-handed, with one axis negated"
        for each in suspects
    )
    name = suspects[0].source if len(suspects) == 1 else "NAME"
    remedy = f"Correct the driver, or give --assume {name}=mirrored."
    return f"The sensors fit only if one is mirrored, so {faults}. {remedy}"
