"""Places one sensor on a LiDAR, from an initial pose or from their motions."""

from collections.abc import Mapping
from dataclasses import replace

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.assessment import is_confirmed, mount_of
from extrinsic_calib.methods.targetless.cloud_search import CloudSearch
from extrinsic_calib.methods.targetless.keyframes import Keyframes, choose_keyframes
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.optimiser import MountFit, Optimiser
from extrinsic_calib.methods.targetless.sensor_data import LidarData, SensorData
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.odometry.hand_eye import (
    HandEye,
    RelativeMotions,
    clock_offset,
    hand_eye,
    same_angles,
)

_FEWEST_MOTIONS = 5  # for hand-eye calibration


def place(
    sensor_data: SensorData,
    local_map: LocalMap,
    initial: Pose | None,
    host: str,
    settings: Settings,
    known: Mapping[Key, Prior] | None = None,
    *,
    may_keep: bool = True,
    for_report: bool = True,
) -> Mount | str:
    """The sensor's mount on the LiDAR `host`, or why there is none.

    `known` is as for `Optimiser`. With `may_keep`, axes that the data does not improve
    stay at the initial pose. With `for_report`, the mount has held-out residuals, which cost time.
    """
    offset = known[OFFSET].mean if known and OFFSET in known else coarse_clock_offset(sensor_data, local_map)
    keyframes = choose_keyframes(local_map, sensor_data.instants, offset)
    if keyframes is None:
        return f"None of its frames was taken while {host} was scanning."
    first = from_motion(sensor_data, keyframes) if initial is None else HandEye(initial)
    search = None
    if isinstance(sensor_data, LidarData) and (initial is not None or first is None):
        search = CloudSearch(keyframes, sensor_data.sweeps(keyframes), initial)

    def fitted_from(start: HandEye, is_near: bool) -> MountFit | None:
        optimiser = Optimiser(sensor_data, keyframes, start.pose, is_near, settings, known)
        fitted = optimiser.solve(start.unobservable_axis, for_report)
        if not (fitted and search):
            return fitted
        pose = fitted.estimate.state.poses[POSE]
        if other := search.alternative_to(pose):
            fitted = replace(fitted, to_alternative=pose.change_to(other))
        # In motion the two sweeps are of different instants, and traffic would refute the right pose.
        return replace(fitted, is_refuted=not local_map.is_moving and search.refutes(pose))

    fitted = fitted_from(HandEye(better), True) if search and (better := search.better_pose) else None
    if fitted and is_confirmed(fitted):
        initial = None  # it is too far off for any axis to be kept
    elif first is None:
        return (
            f"It and {host} were not followed through any motion together. Record while moving and "
            "turning (a folder of files needs --rate), or use refine with a rough pose."
        )
    else:
        fitted = fitted_from(first, initial is not None)
    if fitted is None:
        return f"It sees none of the edges or surfaces that {host} does. Check the initial pose."
    for errors in (keyframes.local_map.errors, fitted.errors):
        if isinstance(errors, RangeErrors) and (failure := errors.impossible(fitted.estimate, settings)):
            return failure
    stamps = tuple(sensor_data.stamps[index] for index in keyframes.chosen)
    return replace(mount_of(fitted, keyframes, initial if may_keep else None, host, settings), stamps=stamps)


def from_motion(sensor_data: SensorData, keyframes: Keyframes) -> HandEye | None:
    if (motions := _enough_motions(sensor_data, keyframes)) is None:
        return None
    trajectory = keyframes.local_map.trajectory
    lidar = trajectory.between(motions.starts + keyframes.offset, motions.ends + keyframes.offset)
    inliers = same_angles(lidar, motions.poses)
    return hand_eye(lidar[inliers], motions.poses[inliers], motions.scaled)


def coarse_clock_offset(sensor_data: SensorData, local_map: LocalMap) -> float:
    """From the angles of rotation alone, in seconds. Zero if there is too little motion."""
    keyframes = choose_keyframes(local_map, sensor_data.instants, 0.0)
    motions = _enough_motions(sensor_data, keyframes) if keyframes else None
    return clock_offset(local_map.trajectory, motions) if motions else 0.0


def _enough_motions(sensor_data: SensorData, keyframes: Keyframes) -> RelativeMotions | None:
    motions = sensor_data.relative_motions(keyframes)
    return motions if motions and len(motions.ends) >= _FEWEST_MOTIONS else None
