"""Adds the wheels, 2D scanners and IMUs to what `motion` places on a LiDAR."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.assessment import floor_of
from extrinsic_calib.methods.targetless.on_robot.camera import place_camera
from extrinsic_calib.methods.targetless.on_robot.drive import TOO_LITTLE
from extrinsic_calib.methods.targetless.on_robot.from_tf import with_axes_from_tf
from extrinsic_calib.methods.targetless.on_robot.lidar import place_lidar
from extrinsic_calib.methods.targetless.on_robot.scanner import OUT_OF_PLANE, deskewed_scan, place_scanner
from extrinsic_calib.methods.targetless.on_robot.shared_map import joined_by_their_map
from extrinsic_calib.methods.targetless.on_robot.wheels import (
    WHEEL_KEYS,
    WHEEL_PRIORS,
    WheelPath,
    wheel_errors,
)
from extrinsic_calib.methods.targetless.sensor_data import CameraData, ImageKeyframe
from extrinsic_calib.methods.targetless.solver import Rig, calibration_of, on_a_lidar
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.inertial.placement import TrajectoryErrors, place_imu
from extrinsic_calib.perception.inertial.readings import Readings
from extrinsic_calib.perception.odometry.batches import joined

_HEIGHT = (2,)
_ROLES = {"odometry": table.WHEEL_STEP, "imu": table.INERTIAL, "range_finder": table.RETURN}
_FEWEST_BATCHES = 4
_OF_A_LIDAR = TrajectoryErrors(drift=2e-4, bend=0.004)  # the bend is for a scene at 6 m, at 10 Hz
_ALONG_AN_AXIS = 0.9  # the cosine within which the axis of turn counts as one of the reference's


def solve(observed: ObservationSet, reference: str, settings: Settings) -> Calibration:
    return calibration_of(placed(observed, reference, settings), observed, reference, settings)


def placed(observed: ObservationSet, reference: str, settings: Settings) -> Rig:
    """With wheels, the reference is their frame. Without, it is any sensor, and only IMUs are added."""
    kinds = {frame: each.kind for frame, each in observed.sensors.items()}
    seeing = {frame: each for frame, each in observed.sensors.items() if each.kind not in _ROLES}
    has_lidar = "lidar" in kinds.values()
    rig = on_a_lidar(replace(observed, sensors=seeing), reference, settings) if has_lidar else Rig()
    placing = _Placing(observed, rig, settings)
    base = next((frame for frame, kind in kinds.items() if kind == "odometry"), None)
    if base:
        placing.on_the_wheels(base)
    for frame in (each for each, kind in kinds.items() if kind == "imu"):
        placing.imu(frame, base)
    for frame in kinds.keys() - {*rig.mounts, *rig.reasons}:
        rig.reasons[frame] = "It has given too little data."
    rig.move_into(reference)
    placing.keep_heights_of_imus(reference)
    return rig


class _Placing:
    """Adds to the `rig`. Its mounts are on the first LiDAR, until they are on the wheels."""

    def __init__(self, observed: ObservationSet, rig: Rig, settings: Settings) -> None:
        self._observed, self._rig, self._settings = observed, rig, settings
        self._main, self._tree = next(iter(rig.mounts), ""), observed.earlier
        self._series = rig.series | {
            frame: kept
            for frame, seen in observed.by_sensor().items()
            if frame not in rig.series
            and len(kept := [each for each in seen if self._has_rows(frame, each.table)]) >= _FEWEST_BATCHES
        }
        self._line = timeline(self._series, self._main)
        self._path: WheelPath | None = None
        self._child, self._to_base = (
            "",
            Mount(),
        )  # the frame that the odometry is of, and its mount on the base
        self._wheels: Mapping[Key, Prior] = WHEEL_PRIORS
        self._turned: dict[str, Array] = {}  # by IMU: the axes of turn, in its own frame

    def on_the_wheels(self, base: str) -> None:
        rig, sensors = self._rig, self._observed.sensors
        on_lidar, rig.mounts = rig.mounts, {base: Mount()}
        child = sensors[base].quirks.child_frame or base
        refusal = TOO_LITTLE if base not in self._series or self._line.is_still else ""
        if (to_base := self._tree.between(base, child)) is None:
            refusal = f"Static TF does not join the odometry's frame to {base}. Give --reference {child}."
        if refusal or to_base is None:
            rig.reasons |= {frame: refusal for frame in sensors if frame != base}
            return
        path = self._path = WheelPath(self._series[base], self._line.times[base])
        footprint = self._tree.between(child, base.replace("base_link", "base_footprint"))
        floor, self._child = float((footprint or to_base.inverse()).translation[2]), child
        self._to_base = Mount(Placement(to_base))
        self._place_range_sensors(path, base, floor)
        for frame, each in list(on_lidar.items())[1:]:
            if self._main in rig.mounts:
                rig.mounts[frame] = rig.mounts[self._main].carrying(each, self._main)
            else:
                rig.reasons[frame] = f"It is placed on {self._main}, which could not be placed on {base}."
        for frame in [] if self._main else self._of_kind("camera"):
            camera, on_tf = sensors[frame].camera, self._tree.between(child, frame)
            assert camera is not None
            images = CameraData(
                [ImageKeyframe(each, camera) for each in self._series[frame]], self._line.times[frame]
            )
            self._add(
                base, frame, place_camera(path, self._wheels, images, floor, on_tf, base, self._settings)
            )

    def imu(self, frame: str, base: str | None) -> None:
        """On the first LiDAR, or else on the wheels."""
        rig = self._rig
        if frame not in self._series or frame in rig.reasons:
            return
        if self._main in rig.mounts:
            host, onto, trajectory = self._main, rig.mounts[self._main], rig.local_maps[self._main].trajectory
        elif base and self._path:
            errors = np.array([self._wheels[key].mean for key in WHEEL_KEYS])
            host, onto, trajectory = base, self._to_base, self._path.trajectory(errors)
        else:
            rig.reasons[frame] = "It needs a LiDAR or wheel odometry that was followed through some motion."
            return
        batches = [table.of_role(each.table, table.INERTIAL) for each in self._series[frame]]
        instants, rows = joined(batches, self._line.times[frame], table.DT)
        readings = Readings(instants, rows[:, table.XYZ], rows[:, table.ABC], trajectory)
        of_wheels = TrajectoryErrors(
            self._wheels[WHEEL_KEYS[2]].sigma, scale=self._wheels[WHEEL_KEYS[0]].sigma
        )
        found = place_imu(
            trajectory, readings, (host, frame), of_wheels if host == base else _OF_A_LIDAR, self._settings
        )
        if isinstance(found, str):
            rig.reasons[frame] = found
            return
        mount, self._turned[frame] = found[0], found[1] @ found[0].placement.pose.rotation
        mount = replace(mount, covariance=mount.covariance + floor_of(self._settings))
        stamps = tuple(each.stamp for each in self._series[frame])
        rig.mounts[frame] = onto.carrying(replace(self._on_clock_of(host, frame, mount), stamps=stamps), host)

    def keep_heights_of_imus(self, reference: str) -> None:
        """A lever arm along the only axis of turn is never swung."""
        for frame in self._turned.keys() & self._rig.mounts.keys() - {reference}:
            mount = self._rig.mounts[frame]
            axes = np.abs(self._turned[frame] @ mount.placement.pose.rotation.T)
            hidden = [int(each.argmax()) for each in axes if len(axes) == 1 and each.max() > _ALONG_AN_AXIS]
            on_tf = self._tree.between(reference, frame)
            self._rig.mounts[frame] = with_axes_from_tf(mount, on_tf, hidden, reference, self._settings)

    def _place_range_sensors(self, path: WheelPath, base: str, floor: float) -> None:
        """The first LiDAR and the scanners. The surest of them gives the wheels' errors."""
        on_wheels, settings = {}, self._settings
        for frame in filter(None, [self._main, *self._of_kind("range_finder")]):
            on_tf, frames = self._tree.between(self._child, frame), (base, frame)
            if frame == self._main:
                found = place_lidar(path, self._rig.local_maps[frame], floor, on_tf, frames, settings)
            else:
                found = place_scanner(
                    path, self._series[frame], self._line.times[frame], on_tf, frames, settings
                )
            if isinstance(found, str):
                self._rig.reasons[frame] = found
                continue
            on_wheels[frame], fit = found, found.fit
            if not found.mount.doubts and fit.sigma(WHEEL_KEYS[0]) < self._wheels[WHEEL_KEYS[0]].sigma:
                self._wheels = {key: Prior(fit.sigma(key), fit.state.scalars[key]) for key in WHEEL_KEYS}
        for frame, mount in joined_by_their_map(path, on_wheels).items():
            self._add(base, frame, mount)
            if frame != self._main:
                first = self._line.times[frame][0] + mount.placement.offset
                origin, errors = (
                    self._series[frame][0].stamp - round(first * SECOND),
                    wheel_errors(on_wheels[frame].fit.state),
                )
                self._rig.deskews[frame] = partial(deskewed_scan, path, errors, mount.placement.pose, origin)

    def _add(self, base: str, frame: str, mount: Mount | str) -> None:
        if isinstance(mount, str):
            self._rig.reasons[frame] = mount
            return
        mount = self._to_base.carrying(self._on_clock_of(base, frame, mount), self._child)
        hidden = OUT_OF_PLANE if self._observed.sensors[frame].kind == "range_finder" else _HEIGHT
        self._rig.mounts[frame] = with_axes_from_tf(
            mount, self._tree.between(base, frame), hidden, base, self._settings
        )

    def _on_clock_of(self, host: str, frame: str, mount: Mount) -> Mount:
        offset = mount.placement.offset + self._line.shifts[frame] - self._line.shifts[host]
        return replace(mount, placement=replace(mount.placement, offset=offset))

    def _of_kind(self, kind: str) -> list[str]:
        return [frame for frame in self._series if self._observed.sensors[frame].kind == kind]

    def _has_rows(self, frame: str, rows: Array) -> bool:
        """A camera's observation counts even if it is empty, since the next one's tracks begin there."""
        kind = self._observed.sensors[frame].kind
        return len(table.of_role(rows, _ROLES[kind])) > 0 if kind in _ROLES else kind == "camera"
