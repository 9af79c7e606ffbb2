"""Calibration with a ball, after Kümmerle, Kühner and Lauer (IROS 2018)."""

from extrinsic_calib.methods.base import Detector, Method
from extrinsic_calib.methods.sphere import table
from extrinsic_calib.methods.sphere.camera_finder import CameraFinder
from extrinsic_calib.methods.sphere.cloud_finder import CloudFinder
from extrinsic_calib.methods.sphere.solver import solve
from extrinsic_calib.methods.sphere.tracker import Tracker
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings


def _camera_detector(sensor: Sensor, settings: Settings) -> Detector:
    return Tracker(CameraFinder(sensor, settings))


def _lidar_detector(sensor: Sensor, settings: Settings) -> Detector:
    return Tracker(CloudFinder(settings))


METHOD = Method(
    target="ball",
    recording="a ball was carried about before the sensors",
    columns=table.COLUMNS,
    required=("radius",),
    detectors={"camera": _camera_detector, "lidar": _lidar_detector},
    solve=solve,
    outline=table.outline,
    is_valid=table.is_valid,
    mirrored=lambda found, sensor, settings: table.mirrored(found, 0 if sensor.has_lens else 1),
)
