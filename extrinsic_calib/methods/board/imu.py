"""Places IMUs on a camera that moves before a fixed board, as Kalibr does."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import Rig
from extrinsic_calib.estimation.mounts import Mount, with_errors
from extrinsic_calib.estimation.planar.track import Track
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import log
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.board.lone_lens import LoneLens
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.measurement import SECOND, InertialReading
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.inertial.placement import TrajectoryErrors, place_imu
from extrinsic_calib.perception.inertial.readings import Readings
from extrinsic_calib.perception.odometry.batches import Batcher, joined
from extrinsic_calib.perception.odometry.trajectory import Trajectory

_LONGEST_STEP, _LARGEST_TURN = 0.45, 1.0  # seconds, and radians; a larger turn is of the board's numbering
_FEWEST_IMAGES, _FEWEST_BATCHES = 20, 4
_NO_HOST = "It needs a camera that follows a fixed board while the rig moves."
_KEEP_IT = "Keep the board still and in view, and let it reach the corners of the image."


class ImuDetector:
    def __init__(self, sensor: Sensor, settings: Settings) -> None:
        self._batcher = Batcher()

    def detect(self, reading: InertialReading) -> Array | None:
        if (batch := self._batcher.add(reading.stamp, [*reading.force, *reading.rate])) is None:
            return None
        delays, (forces, rates) = batch[0], np.split(batch[1], 2, 1)
        return np.vstack(
            [table.rows(table.FORCE, forces, dt=delays), table.rows(table.RATE, rates, dt=delays)]
        )


def with_imus(
    calibration: Calibration, rig: Rig, observed: ObservationSet, settings: Settings
) -> Calibration:
    """They go on the reference if that is a camera, or else on the placed camera that saw most."""
    results, reference = dict(calibration.sensors), calibration.reference
    placed = [
        frame for frame, track in rig.tracks.items() if results[frame].pose and len(track) >= _FEWEST_IMAGES
    ]
    host = max(placed, key=lambda frame: (frame == reference, len(rig.tracks[frame])), default=None)
    imus = [frame for frame, each in observed.sensors.items() if each.kind == "imu"]
    if host is None:
        return replace(
            calibration, sensors=results | dict.fromkeys(imus, SensorResult("failed", advice=(_NO_HOST,)))
        )
    own, model = LoneLens(rig.lenses[host], rig.tracks[host], settings), rig.lenses[host].model
    given = model.given or model.camera
    is_new = own.posterior != given or not observed.sensors[host].has_intrinsics
    if results[host].camera is None and is_new and not settings.keep_intrinsics:  # as for a camera by itself
        results[host] = replace(results[host], camera=own.posterior)
    change, covariance = own.frame_for(results[host].camera or given)
    camera = _mount_of(results[host], rig.misfits.get(host, "")).carrying(
        Mount(Placement(change), covariance), host
    )
    for frame in imus:
        found = _on_camera(rig, observed, (host, frame), settings)
        if isinstance(found, str):
            results[frame] = SensorResult("failed", advice=(found,))
        else:
            result = camera.carrying(found, host).result(reference, settings)
            results[frame] = with_errors(result, found.errors[frame])
    return replace(calibration, sensors=results)


def _on_camera(
    rig: Rig, observed: ObservationSet, frames: tuple[str, str], settings: Settings
) -> Mount | str:
    """`frames` are the camera's and the IMU's."""
    host, frame = frames
    series = {host: observed.of(host), frame: [each for each in observed.of(frame) if len(each.table)]}
    if len(series[frame]) < _FEWEST_BATCHES or (line := timeline(series, host)).is_still:
        return "It has given too little data."
    (instants, forces), (_, rates) = (
        joined([table.with_role(each.table, role) for each in series[frame]], line.times[frame], table.TIME)
        for role in (table.FORCE, table.RATE)
    )
    trajectory = _trajectory(rig.tracks[host], series[host][0].stamp)
    readings = Readings(instants, forces[:, table.POINT], rates[:, table.POINT], trajectory)
    errors = TrajectoryErrors(scale=float(np.hypot(settings.square_tolerance, settings.focal_tolerance / 3)))
    if isinstance(found := place_imu(trajectory, readings, frames, errors, settings), str):
        return found
    mount = found[0]
    return replace(
        mount,
        placement=replace(mount.placement, offset=mount.placement.offset + line.shifts[frame]),
        stamps=tuple(rig.tracks[host].stamp.tolist()),
        next_step=f"{mount.next_step} {_KEEP_IT}",
    )


def _trajectory(track: Track, origin: int) -> Trajectory:
    instants, steps = (track.stamp - origin) / SECOND, track.poses[:-1] @ track.poses[1:].inverse()
    spans = np.diff(instants)
    spans *= (spans < _LONGEST_STEP) & (norm(log(steps.rotation)) < _LARGEST_TURN)
    return Trajectory(instants, np.append(0, spans), [Pose(), *map(steps.one, range(len(steps)))])


def _mount_of(result: SensorResult, misfit: str) -> Mount:
    assert result.pose is not None and result.covariance is not None
    doubts = (misfit,) if misfit else result.advice[:1] * (result.verdict != "good")
    placement = Placement(result.pose, result.time_offset)
    return Mount(placement, result.covariance, (result.time_offset_sigma or 0.0) ** 2, doubts)
