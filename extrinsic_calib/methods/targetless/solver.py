"""From odometry, features and lines to a calibration. Each sensor is placed on one LiDAR."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.calibration import Calibration
from extrinsic_calib.io.exhibits import Exhibits
from extrinsic_calib.io.measurements import SECOND, Cloud
from extrinsic_calib.io.observations import Evidence
from extrinsic_calib.methods.judging import why_nothing_found, with_the_unplaced
from extrinsic_calib.methods.targetless import table
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.placing import place
from extrinsic_calib.methods.targetless.scan_pattern import point_times
from extrinsic_calib.methods.targetless.subjects import CameraSubject, KeyImage, LidarSubject, Subject
from extrinsic_calib.methods.targetless.survey import Survey
from extrinsic_calib.settings import Settings

_NOT_FOUND = {
    "camera": "found no features or lines in {frames} frames. Check the light, the focus and the lens cap.",
    "lidar": "had too few returns in {frames} sweeps.",
}
_HIGHLIGHTS = 4


def solve(evidence: Evidence, reference: str, settings: Settings, from_given: bool) -> Calibration:
    series = {
        frame: kept
        for frame, seen in evidence.by_sensor().items()
        if (kept := [each for each in seen if evidence.sensors[frame].camera or table.has_step(each.table)])
        and any(len(each.table) > 2 for each in kept)
    }
    lidars = sorted((f for f in series if evidence.sensors[f].camera is None), key=lambda f: f != reference)
    mounts: dict[str, Mount] = {}
    reasons, surveys = {}, {}
    if lidars:
        main, line = lidars[0], timeline(series, lidars[0])
        surveys = {frame: Survey(series[frame], line.times[frame], line.is_still) for frame in lidars}
        mounts[main] = Mount()
        for frame in [*lidars[1:], *(each for each in series if each not in lidars)]:
            camera = evidence.sensors[frame].camera
            subject: Subject = (
                CameraSubject([KeyImage(each, camera) for each in series[frame]], line.times[frame])
                if camera
                else LidarSubject(surveys[frame])
            )
            given = {
                each: evidence.given.between(each, frame) if from_given else None
                for each in surveys
                if each in mounts
            }
            host = _best_host(subject, surveys, given) or main
            if from_given and given[host] is None:
                found: Mount | str = f"No pose is given between it and {host}. Give --initial, or use motion."
            else:
                found = place(subject, surveys[host], given[host], host, settings)
            if isinstance(found, str):
                reasons[frame] = found
            else:
                offset = found.placement.offset + line.shifts[frame] - line.shifts[host]
                mounts[frame] = mounts[host].carrying(
                    replace(found, placement=replace(found.placement, offset=offset)), host
                )
    for frame in evidence.sensors.keys() - {*mounts, *reasons}:
        first = next(each for each, sensor in evidence.sensors.items() if sensor.camera is None)
        reasons[frame] = (
            why_nothing_found([frame, first], reference, evidence, _NOT_FOUND) or "It saw too little."
        )
    exhibits = Exhibits(
        {frame: list(each.stamps[:: len(each.stamps) // _HIGHLIGHTS + 1]) for frame, each in mounts.items()},
        {frame: each.misses for frame, each in mounts.items() if each.misses},
        {frame: partial(_deskewed, each, settings) for frame, each in surveys.items() if each.is_moving},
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
    sensors = with_the_unplaced(results, reasons, reference)
    return Calibration(reference, sensors, evidence.method, exhibits=exhibits)


def _best_host(
    subject: Subject, surveys: Mapping[str, Survey], given: Mapping[str, Pose | None]
) -> str | None:
    """For a camera with a given pose, the LiDAR of whose points it sees most."""
    if not isinstance(subject, CameraSubject):
        return None
    camera = subject.camera
    counts = {
        frame: camera.contains(
            camera.project(pose.inverse().apply(surveys[frame].sweeps[0].rows[2:, :3]))
        ).sum()
        for frame, pose in given.items()
        if pose is not None
    }
    return max(counts, key=counts.__getitem__, default=None)


def _deskewed(survey: Survey, settings: Settings, cloud: Cloud, stamp: int) -> Cloud:
    origin = survey.instant_of(cloud.stamp)
    times = point_times(cloud, settings.deskewed, np.diff(survey.trajectory.instants))
    then = survey.trajectory.at(np.array([origin + (stamp - cloud.stamp) / SECOND])).one(0)
    return replace(cloud, points=then.inverse().apply(survey.trajectory.place(origin, times, cloud.points)))
