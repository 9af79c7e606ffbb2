"""Places one sensor on a LiDAR, from a given pose or from their motions."""

from dataclasses import replace

from extrinsic_calib.estimation.problem import Prior
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.assessment import mount_of
from extrinsic_calib.methods.targetless.hand_eye import RelativeMotions, clock_offset, hand_eye, same_angles
from extrinsic_calib.methods.targetless.keyframes import Keyframes, choose_keyframes
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.optimiser import Optimiser
from extrinsic_calib.methods.targetless.sensor_data import SensorData
from extrinsic_calib.model.settings import Settings

_FEWEST_STRIDES = 5


def place(
    sensor_data: SensorData,
    local_map: LocalMap,
    given: Pose | None,
    host: str,
    settings: Settings,
    clock: Prior | None = None,
    may_keep: bool = True,
) -> Mount | str:
    """The sensor's mount on the LiDAR `host`, or why there is none. `clock` is its offset, if known."""
    keyframes = choose_keyframes(
        local_map, sensor_data.instants, clock.mean if clock else rough_offset(sensor_data, local_map)
    )
    if keyframes is None:
        return f"None of its frames was taken while {host} was scanning."
    start, spin = given, None
    if start is None:
        if (strides := _enough_strides(sensor_data, keyframes)) is None:
            return (
                f"It and {host} were not followed through any motion together. Record while moving and "
                "turning (a folder of files needs --rate), or use refine with a rough pose."
            )
        lidar = local_map.trajectory.between(
            strides.starts + keyframes.offset, strides.ends + keyframes.offset
        )
        alike = same_angles(lidar, strides.motions)
        first = hand_eye(lidar[alike], strides.motions[alike], strides.scaled)
        start, spin = first.pose, first.spin
    placed = Optimiser(sensor_data, keyframes, start, given is not None, settings, clock).place(spin)
    if placed is None:
        return f"It sees none of the edges or surfaces that {host} does. Check the given pose."
    stamps = tuple(sensor_data.stamps[index] for index in keyframes.chosen)
    return replace(mount_of(placed, keyframes, given if may_keep else None, host, settings), stamps=stamps)


def rough_offset(sensor_data: SensorData, local_map: LocalMap) -> float:
    keyframes = choose_keyframes(local_map, sensor_data.instants, 0.0)
    strides = _enough_strides(sensor_data, keyframes) if keyframes else None
    return clock_offset(local_map.trajectory, strides) if strides else 0.0


def _enough_strides(sensor_data: SensorData, keyframes: Keyframes) -> RelativeMotions | None:
    strides = sensor_data.strides(keyframes)
    return strides if strides and len(strides.ends) >= _FEWEST_STRIDES else None
