"""Calibration with a checkerboard that the sensors see together."""

from functools import partial

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.board.structure import Board
from extrinsic_calib.methods.board.tracker import BoardTracker
from extrinsic_calib.methods.pattern.detector import PatternDetector
from extrinsic_calib.methods.pattern.layout import pattern_of
from extrinsic_calib.methods.pattern.solver import solve
from extrinsic_calib.methods.planar import table

METHOD = Method(
    target="board",
    recording="a checkerboard was shown to the sensors in varied poses",
    columns=table.COLUMNS,
    required=("board", "square"),
    detectors={"camera": PatternDetector, "lidar": BoardTracker, "range_finder": BoardTracker},
    solve=partial(solve, Board),
    outline=table.outline,
    is_valid=table.is_valid,
    check=pattern_of,
    needs=(("camera",),),
)
