"""Chooses among a camera's lenses, when its intrinsics changed during a run."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from extrinsic_calib.errors import InputError
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import Observation, ObservationSet

_RANKS = {"failed": 0, "weak": 1, "good": 2}


def through_the_best_lenses(
    observed: ObservationSet, solve: Callable[[ObservationSet], Calibration]
) -> Calibration:
    """Solves with each camera's newest lens, unless one that saw more gives better verdicts.

    One fit does not mix them: nothing says whether the camera changed or only its CameraInfo did.
    """
    if not observed.set_aside:
        return solve(observed)
    fullest = observed.copy()
    for sensor, seen in observed.set_aside.items():
        if sensor.frame in observed.sensors and _count(seen) > _count(fullest.of(sensor.frame)):
            fullest.describe(sensor)
    solved, faults = [], []
    for choice in [observed] if fullest.sensors == observed.sensors else [observed, fullest]:
        try:
            solved.append((solve(choice), choice))
        except InputError as error:  # as when a camera came back with no intrinsics
            faults.append(error)
        if solved and solved[0][0].is_good:
            break
    if not solved:
        raise faults[0]
    best, used = max(solved, key=lambda each: sum(_RANKS[x.verdict] for x in each[0].others.values()))
    return replace(best, notes=(*_notes(used, observed), *best.notes))


def _notes(used: ObservationSet, observed: ObservationSet) -> Iterable[str]:
    for frame, sensor in used.sensors.items():
        if unused := sum(_count(seen) for other, seen in used.set_aside.items() if other.frame == frame):
            which = "its newest" if sensor == observed.sensors[frame] else "an earlier"
            what, way = ("its intrinsics", "lens") if sensor.has_lens else ("how it is read", "reading")
            yield (
                f"{frame}: {what} changed during the run. The result rests on {which} {way}; "
                f"{unused} observations through another are kept, but not used."
            )


def _count(observations: Iterable[Observation]) -> int:
    return sum(len(each.table) > 0 for each in observations)
