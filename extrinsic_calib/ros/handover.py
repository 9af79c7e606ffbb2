"""Hands estimated lenses to their drivers' set_camera_info services, without holding up the executor."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rclpy.task
from sensor_msgs.msg import CameraInfo
from sensor_msgs.srv import SetCameraInfo

from extrinsic_calib.errors import InputError, printable
from extrinsic_calib.export.camera_info import RECTIFIED, info_numbers
from extrinsic_calib.geometry.camera import NO_TURN, Camera
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.messages.intrinsics import has_baseline, is_rectified
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.projection import size_of
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report.corrections import SAME_LENS, lens_distance
from extrinsic_calib.ros import wire
from extrinsic_calib.ros.driver import Driver
from extrinsic_calib.ros.runtime import Process

PATIENCE = 5.0  # seconds for each thing that is asked of a driver
_TURNED = 1e-6  # how far R may be from the identity in a lone camera


class Handover:
    """Its coroutines run on the executor's thread, and yield to it whenever they wait."""

    def __init__(self, running: Process, settings: Settings) -> None:
        self._node, self._settings = running.node, settings
        self._clients: dict[str, Any] = {}
        self._waits: list[tuple[Callable[[], object], float, Any]] = []
        running.every(0.1, self._wake)

    async def give(self, calibration: Calibration, lenses: dict[str, Camera]) -> tuple[list[str], list[str]]:
        """The frames whose drivers took their lens, and a sentence on each camera."""
        drivers = {frame: Driver(self._node, calibration.rig[frame].source) for frame in lenses}
        services, faults = {}, {}
        for frame, driver in drivers.items():
            try:
                if is_rectified(calibration.rig[frame], self._settings):
                    raise InputError(RECTIFIED)
                services[frame] = driver.service()
            except InputError as error:
                faults[frame] = str(error)
        for frame, service in services.items():
            try:
                if list(services.values()).count(service) > 1:
                    raise InputError(f"{service} lies beside several cameras, and could be any one's")
                current = await self._info(drivers[frame])
                await self._send(service, camera_info_message(frame, lenses[frame], current))
            except InputError as error:
                faults[frame] = str(error)
        sentences = [f"{f}: {faults.get(f) or f'{services[f]} took the lens'}." for f in lenses]
        return [frame for frame in lenses if frame not in faults], sentences

    async def _info(self, driver: Driver) -> Any:
        """What the driver publishes now; an empty one if it publishes none."""
        try:
            if driver.listen() and not await self._until(lambda: driver.info):
                raise InputError("its CameraInfo is silent, so whether the driver bins or crops is not known")
        finally:
            driver.close()
        return driver.info or CameraInfo()

    async def _send(self, service: str, info: Any) -> None:
        if service not in self._clients:
            self._clients[service] = self._node.create_client(SetCameraInfo, service)
        client = self._clients[service]
        if not await self._until(client.service_is_ready):
            raise InputError(f"{service} could not be reached in {PATIENCE:g} s")
        reply = client.call_async(SetCameraInfo.Request(camera_info=info))
        if not await self._until(reply.done):
            client.remove_pending_request(reply)
            raise InputError(f"{service} did not answer in {PATIENCE:g} s, and may yet take the lens")
        if not reply.result().success:
            reason = printable(reply.result().status_message).rstrip(". ") or "it gave no reason"
            raise InputError(f"{service} refused the lens: {reason}")

    async def _until(self, condition: Callable[[], object]) -> bool:
        future = rclpy.task.Future(executor=self._node.executor)
        self._waits.append((condition, time.monotonic() + PATIENCE, future))
        return bool(await future)

    def _wake(self) -> None:
        for wait in list(self._waits):
            condition, deadline, future = wait
            if (holds := bool(condition())) or time.monotonic() > deadline:
                self._waits.remove(wait)
                future.set_result(holds)


def lenses_to_give(calibration: Calibration) -> dict[str, Camera]:
    """The estimated lenses of a good result. Raises InputError if there are none."""
    if doubtful := [f"{f} is {x.verdict}" for f, x in calibration.others.items() if x.verdict != "good"]:
        raise InputError(f"only a good result's lenses are handed over, and {', '.join(doubtful)}")
    every = {frame: calibration.lens(frame) for frame in calibration.sensors}
    lenses = {frame: lens for frame, lens in every.items() if lens and lens != calibration.given_lens(frame)}
    if not lenses:
        raise InputError("no lens was estimated, so the poses hold for the intrinsics as they are")
    return lenses


def result_taken_up(folder: Path, before: Sensor, now: Sensor) -> Calibration | None:
    """The saved result, if it is good and a camera has just changed to its lens.

    A driver can take a lens late, or from a file, or before the solver was restarted.
    """
    if before == now or now.camera is None or not now.has_intrinsics:
        return None
    try:
        saved = read_calibration(folder)
    except InputError:
        return None
    lens, is_of_this_run = saved.lens(now.frame), saved.is_good and saved.rig.get(now.frame) == before
    return saved if is_of_this_run and lens and lens_distance(lens, now.camera) < SAME_LENS else None


def camera_info_message(frame: str, lens: Camera, current: Any) -> Any:
    """The CameraInfo that takes the place of `current`."""
    is_turned = any(current.r) and not np.allclose(current.r, NO_TURN, atol=_TURNED)
    if is_turned or has_baseline(current):
        raise InputError(
            "its CameraInfo holds a stereo rectification, which a new lens would spoil; "
            "use keep_intrinsics, or rectify the pair again from export --format camera_info"
        )
    whole = _of_whole_sensor(lens, current)
    model, matrices = info_numbers(whole)
    return CameraInfo(
        header=wire.header(frame, 0),
        width=whole.width,
        height=whole.height,
        distortion_model=model,
        binning_x=current.binning_x,
        binning_y=current.binning_y,
        roi=current.roi,
        **{name: each.ravel().tolist() for name, each in matrices.items()},
    )


def _of_whole_sensor(lens: Camera, info: Any) -> Camera:
    """A CameraInfo's numbers are those before any region of interest and binning, so this undoes both."""
    roi, across, down = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    if (across, down, roi.x_offset, roi.y_offset) == (1, 1, 0, 0) and not (roi.width and info.width):
        return lens
    size = (roi.width or info.width) // across, (roi.height or info.height) // down
    if size != (lens.width, lens.height) or not (info.width and info.height):
        raise InputError(f"its CameraInfo's size, binning and region do not give images of {size_of(lens)}")
    return replace(
        lens,
        width=info.width,
        height=info.height,
        fx=lens.fx * across,
        fy=lens.fy * down,
        cx=(lens.cx + 0.5) * across - 0.5 + roi.x_offset,
        cy=(lens.cy + 0.5) * down - 0.5 + roi.y_offset,
    )
