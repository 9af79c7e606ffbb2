"""Calibration of sensors that share no view, after Bok, Choi, Vasseur and Kweon (IROS 2014)."""

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.wall.detector import WallDetector
from extrinsic_calib.methods.wall.solver import solve
from extrinsic_calib.methods.wall.structure import check_settings
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.perception.checkerboard.detector import PatternDetector
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.perception.checkerboard.survey import what_is_there

METHOD = Method(
    target="board or wall",
    recording="the rig was tilted before a fixed checkerboard and a wall",
    columns=table.COLUMNS,
    required=("board", "square"),
    detectors={"camera": PatternDetector, "lidar": WallDetector, "range_finder": WallDetector},
    solve=solve,
    outline=table.outline,
    is_valid=table.is_valid,
    mirrored=lambda found, sensor, settings: table.mirrored(found, sensor, pattern_of(settings).columns),
    check=check_settings,
    needs=(("camera",), ("lidar", "range_finder")),
    needs_intrinsics=False,
    view_span=6.0,
    survey=what_is_there,
)
