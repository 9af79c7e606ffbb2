"""From odometry, features and lines to a calibration. Each sensor is placed on one LiDAR."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.assessment import why_nothing_found, with_unplaced
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.placement import place
from extrinsic_calib.methods.targetless.sensor_data import CameraData, KeyImage, LidarData, SensorData
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import SECOND, Cloud
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.scan_pattern import point_times

_NOT_FOUND = {
    "camera": "found no features or lines in {frames} frames. Check the light, the focus and the lens cap.",
    "lidar": "had too few returns in {frames} sweeps.",
}
_HIGHLIGHTS = 4


def solve(observed: ObservationSet, reference: str, settings: Settings, from_initial: bool) -> Calibration:
    series = {
        frame: kept
        for frame, seen in observed.by_sensor().items()
        if (kept := [each for each in seen if observed.sensors[frame].camera or table.has_step(each.table)])
        and any(len(each.table) > 2 for each in kept)
    }
    lidars = sorted((f for f in series if observed.sensors[f].camera is None), key=lambda f: f != reference)
    mounts: dict[str, Mount] = {}
    reasons, local_maps = {}, {}
    if lidars:
        main, line = lidars[0], timeline(series, lidars[0])
        local_maps = {frame: LocalMap(series[frame], line.times[frame], line.is_still) for frame in lidars}
        mounts[main] = Mount()
        for frame in [*lidars[1:], *(each for each in series if each not in lidars)]:
            camera = observed.sensors[frame].camera
            sensor_data: SensorData = (
                CameraData([KeyImage(each, camera) for each in series[frame]], line.times[frame])
                if camera
                else LidarData(local_maps[frame])
            )
            given = {
                each: observed.initial.between(each, frame) if from_initial else None
                for each in local_maps
                if each in mounts
            }
            host = _best_host(sensor_data, local_maps, given) or main
            if from_initial and given[host] is None:
                found: Mount | str = f"No pose is given between it and {host}. Give --initial, or use motion."
            else:
                found = place(sensor_data, local_maps[host], given[host], host, settings)
            if isinstance(found, str):
                reasons[frame] = found
            else:
                offset = found.placement.offset + line.shifts[frame] - line.shifts[host]
                mounts[frame] = mounts[host].carrying(
                    replace(found, placement=replace(found.placement, offset=offset)), host
                )
    for frame in observed.sensors.keys() - {*mounts, *reasons}:
        first = next(each for each, sensor in observed.sensors.items() if sensor.camera is None)
        reasons[frame] = (
            why_nothing_found([frame, first], reference, observed, _NOT_FOUND) or "It saw too little."
        )
    report_data = ReportData(
        {frame: list(each.stamps[:: len(each.stamps) // _HIGHLIGHTS + 1]) for frame, each in mounts.items()},
        {frame: each.residuals for frame, each in mounts.items() if each.residuals},
        {frame: partial(_deskewed, each, settings) for frame, each in local_maps.items() if each.is_moving},
    )
    if reference not in mounts:
        reasons |= dict.fromkeys(
            mounts, f"The reference, {reference}, could not be placed. {reasons[reference]}"
        )
        mounts = {}
    elif reference != lidars[0]:
        back = mounts[reference].inverse()
        mounts = {f: back if f == lidars[0] else back.carrying(each, lidars[0]) for f, each in mounts.items()}
    results = {
        frame: each.result(reference, settings) for frame, each in mounts.items() if frame != reference
    }
    reasons.pop(reference, None)
    sensors = with_unplaced(results, reasons, reference)
    return Calibration(reference, sensors, observed.method, report_data=report_data)


def _best_host(
    sensor_data: SensorData, local_maps: Mapping[str, LocalMap], given: Mapping[str, Pose | None]
) -> str | None:
    """For a camera with a given pose, the LiDAR of whose points it sees most."""
    if not isinstance(sensor_data, CameraData):
        return None
    camera = sensor_data.camera
    counts = {
        frame: camera.contains(
            camera.project(pose.inverse().apply(local_maps[frame].sweeps[0].rows[2:, :3]))
        ).sum()
        for frame, pose in given.items()
        if pose is not None
    }
    return max(counts, key=counts.__getitem__, default=None)


def _deskewed(local_map: LocalMap, settings: Settings, cloud: Cloud, stamp: int) -> Cloud:
    origin = local_map.instant_of(cloud.stamp)
    times = point_times(cloud, settings.deskewed, np.diff(local_map.trajectory.instants))
    then = local_map.trajectory.at(np.array([origin + (stamp - cloud.stamp) / SECOND])).one(0)
    return replace(
        cloud, points=then.inverse().apply(local_map.trajectory.place(origin, times, cloud.points))
    )
