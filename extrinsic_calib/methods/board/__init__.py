"""Calibration with a checkerboard that the sensors see together."""

from dataclasses import replace

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.board.imu import ImuDetector
from extrinsic_calib.methods.board.solver import solve
from extrinsic_calib.methods.board.tracker import BoardTracker
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.perception.checkerboard.detector import PatternDetector
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.perception.checkerboard.survey import what_is_there

METHOD = Method(
    target="board",
    recording="a checkerboard was shown to the sensors in varied poses",
    columns=table.COLUMNS,
    required=("board", "square"),
    detectors={"camera": PatternDetector, "lidar": BoardTracker, "range_finder": BoardTracker},
    solve=solve,
    outline=table.outline,
    is_valid=table.is_valid,
    mirrored=lambda found, sensor, settings: table.mirrored(found, sensor, pattern_of(settings).columns),
    check=pattern_of,
    needs=(("camera",),),
    needs_intrinsics=False,
    view_span=1.9,
    survey=what_is_there,
)
WITH_IMUS = replace(METHOD, detectors={**METHOD.detectors, "imu": ImuDetector})
