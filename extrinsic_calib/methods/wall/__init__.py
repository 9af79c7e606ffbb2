"""Calibration of sensors that share no view, after Bok, Choi, Vasseur and Kweon (IROS 2014)."""

from functools import partial

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.pattern.detector import PatternDetector
from extrinsic_calib.methods.pattern.solver import solve
from extrinsic_calib.methods.planar import table
from extrinsic_calib.methods.wall.detector import WallDetector
from extrinsic_calib.methods.wall.structure import Room, check_settings

METHOD = Method(
    target="board or wall",
    recording="the rig was tilted before a fixed checkerboard and a wall",
    columns=table.COLUMNS,
    required=("board", "square"),
    detectors={"camera": PatternDetector, "lidar": WallDetector, "range_finder": WallDetector},
    solve=partial(solve, Room),
    outline=table.outline,
    is_valid=table.is_valid,
    check=check_settings,
    needs=(("camera",), ("lidar", "range_finder")),
)
