"""Calibration of sensors that share no view, after Bok, Choi, Vasseur and Kweon (IROS 2014)."""

from extrinsic_calib.estimation.checkerboard.solver import solve
from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.wall.detector import WallDetector
from extrinsic_calib.methods.wall.structure import Room, check_settings
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.perception.checkerboard.detector import PatternDetector
from extrinsic_calib.perception.checkerboard.layout import pattern_of

METHOD = Method(
    target="board or wall",
    recording="the rig was tilted before a fixed checkerboard and a wall",
    columns=table.COLUMNS,
    required=("board", "square"),
    detectors={"camera": PatternDetector, "lidar": WallDetector, "range_finder": WallDetector},
    solve=lambda observed, reference, settings: solve(
        Room, pattern_of(settings), observed, reference, settings
    ),
    outline=table.outline,
    is_valid=table.is_valid,
    check=check_settings,
    needs=(("camera",), ("lidar", "range_finder")),
)
