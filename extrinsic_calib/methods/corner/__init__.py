"""Calibration on a corner of a room, after Briales and Gonzalez-Jimenez (IROS 2015)."""

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.corner.detectors import EdgeDetector, SegmentDetector
from extrinsic_calib.methods.corner.solver import solve
from extrinsic_calib.model import planar_table as table

METHOD = Method(
    target="line",
    recording="the rig was moved and tilted before a corner of a room",
    columns=table.COLUMNS,
    required=(),
    detectors={"camera": EdgeDetector, "range_finder": SegmentDetector},
    solve=solve,
    outline=table.outline,
    is_valid=table.is_valid,
    needs=(("camera",), ("range_finder",)),
)
