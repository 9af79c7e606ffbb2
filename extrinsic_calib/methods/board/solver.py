"""The board method: from detections of a checkerboard that the sensors see together, to a calibration."""

from extrinsic_calib.errors import InputError
from extrinsic_calib.estimation.checkerboard.ambiguity import resolve_ambiguities
from extrinsic_calib.estimation.checkerboard.assessment import assess, nothing_placed
from extrinsic_calib.estimation.checkerboard.bundle_adjustment import bundle_adjust
from extrinsic_calib.estimation.checkerboard.initialisation import (
    join_matches,
    match_cameras,
    match_range_sensors,
)
from extrinsic_calib.estimation.checkerboard.rig import Rig, gather
from extrinsic_calib.methods.board.imu import with_imus
from extrinsic_calib.methods.board.structure import Board
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.layout import pattern_of


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    """Matches the sensors in pairs, refines them all together, and assesses the result.

    Range sensors are matched on the board itself (`initialisation`), then fitted to its plane, and to
    its outline or, where their intensity shows them, its squares.
    """
    if observed.sensors[reference].kind == "imu":
        raise InputError("the board method cannot take an IMU as the reference; name a camera")
    rig = gather(observed.seeing(), reference, pattern_of(settings), settings)
    calibration = _on_the_board(rig, reference, settings)
    return with_imus(calibration, rig, observed, settings) if settings.imu else calibration


def _on_the_board(rig: Rig, reference: str, settings: Settings) -> Calibration:
    board = Board(rig, settings)

    camera_matches = match_cameras(rig)
    range_matches = match_range_sensors(board, camera_matches)
    tree = join_matches(camera_matches, range_matches, reference, settings)

    solution = bundle_adjust(board, tree)
    if solution is None:
        return nothing_placed(board, reference)
    solution, spreads = resolve_ambiguities(solution, board, tree)
    return assess(solution, spreads, board, tree)
