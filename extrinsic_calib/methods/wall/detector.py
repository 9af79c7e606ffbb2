"""A range sensor's detector: every large flat thing in a scan or a cloud."""

import numpy as np

from extrinsic_calib.estimation.timing import Pacer
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.planes.cloud_planes import plane_rows
from extrinsic_calib.perception.planes.scan_segments import segment_rows

_SHORTEST_GAP = {"range_finder": 0.14, "lidar": 0.19}  # seconds between the measurements that are used


class WallDetector:
    """Detects planes in a cloud, or segments in a scan, within --max-range and --sector-deg."""

    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._kind, self._settings = sensor.kind, settings
        self._pacer = Pacer()

    def detect(self, measurement: Cloud) -> Array | None:
        if self._pacer.admit(measurement.stamp, _SHORTEST_GAP[self._kind]) is None:
            return None
        wanted = measurement.ranges < self._settings.max_range
        if self._settings.sector_deg:
            first, last = self._settings.sector_deg
            azimuth = np.degrees(np.arctan2(measurement.points[:, 1], measurement.points[:, 0]))
            wanted &= (azimuth - first) % 360 <= ((last - first) % 360 or 360)
        cloud = measurement.where(wanted)
        return plane_rows(cloud) if self._kind == "lidar" else segment_rows(cloud)
