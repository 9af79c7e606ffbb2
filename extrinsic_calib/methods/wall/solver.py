"""The wall method: from a fixed checkerboard in the images and the room's planes, to a calibration."""

from extrinsic_calib.estimation.checkerboard.ambiguity import resolve_ambiguities
from extrinsic_calib.estimation.checkerboard.assessment import assess, nothing_placed
from extrinsic_calib.estimation.checkerboard.bundle_adjustment import bundle_adjust
from extrinsic_calib.estimation.checkerboard.initialisation import (
    join_matches,
    match_cameras,
    match_range_sensors,
)
from extrinsic_calib.estimation.checkerboard.rig import gather
from extrinsic_calib.methods.wall.structure import Room
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.layout import pattern_of


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    """Matches the sensors in pairs, refines them all together, and assesses the result.

    Range sensors are matched on the room's planes (`initialisation`), which are then unknowns too.
    """
    rig = gather(observed, reference, pattern_of(settings), settings)
    room = Room(rig, settings)

    camera_matches = match_cameras(rig)
    range_matches = match_range_sensors(room, camera_matches)
    tree = join_matches(camera_matches, range_matches, reference, settings)

    solution = bundle_adjust(room, tree)
    if solution is None:
        return nothing_placed(room, reference)
    solution, spreads = resolve_ambiguities(solution, room, tree)
    return assess(solution, spreads, room, tree)
