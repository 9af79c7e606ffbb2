"""Calibration with a ball, after Kümmerle, Kühner and Lauer (IROS 2018)."""

from extrinsic_calib.methods.base import Method
from extrinsic_calib.methods.sphere import table
from extrinsic_calib.methods.sphere.camera_finder import CameraFinder
from extrinsic_calib.methods.sphere.cloud_finder import CloudFinder
from extrinsic_calib.methods.sphere.solver import solve
from extrinsic_calib.methods.sphere.tracker import Tracker

METHOD = Method(
    target="ball",
    recording="a ball was carried about before the sensors",
    columns=table.COLUMNS,
    required=("radius",),
    detectors={
        "camera": lambda sensor, settings: Tracker(CameraFinder(sensor, settings)),
        "lidar": lambda _, settings: Tracker(CloudFinder(settings)),
    },
    solve=solve,
    outline=table.outline,
    is_valid=table.is_valid,
)
