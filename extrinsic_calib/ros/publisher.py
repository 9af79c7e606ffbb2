"""The publisher node: broadcasts a saved calibration, for a robot's start-up."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import calibration_file, read_calibration
from extrinsic_calib.io.files.earlier_results import last_good
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.messages.intrinsics import camera_from_info
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.program import GOOD
from extrinsic_calib.report.corrections import SAME_LENS, has_rectified_images, lens_cost, lens_distance
from extrinsic_calib.ros.broadcaster import Broadcaster
from extrinsic_calib.ros.diagnostics import OK, WARN, Diagnostics, Status
from extrinsic_calib.ros.driver import Driver
from extrinsic_calib.ros.runtime import process


def main(parameters: Mapping[str, Any] | None = None, arguments: Sequence[str] = ()) -> int:
    with process("publisher", parameters, arguments) as running:
        path = running.parameter("calibration", "the calibration.yaml to broadcast")
        weak_too = running.parameter("broadcast_weak", "put weak poses on TF too", False)
        if not path:
            raise InputError("the publisher needs the parameter 'calibration'")
        weak_too = load_settings(None, {"broadcast_weak": weak_too}).broadcast_weak
        file = calibration_file(Path(str(path)).expanduser())
        calibration = read_calibration(file)
        held_back = [
            f"{frame} is {each.verdict}"
            for frame, each in calibration.others.items()
            if each.verdict == "failed" or (each.verdict == "weak" and not weak_too)
        ]
        if len(held_back) == len(calibration.others):
            reason = ", ".join(held_back) or "it has no sensors"
            earlier = f". The last good result is {good}" if (good := last_good(file.parent)) else ""
            raise InputError(
                f"{path} has nothing to broadcast: {reason}; weak poses need broadcast_weak{earlier}"
            )
        broadcaster, diagnostics = Broadcaster(running, weak_too), Diagnostics(running)
        broadcaster.publish(calibration)
        drivers = {
            frame: Driver(running.node, sensor.source)
            for frame, sensor in calibration.rig.items()
            if sensor.source.startswith("/") and lens_cost(calibration, frame) >= SAME_LENS
        }

        def report() -> None:
            _follow(drivers, calibration, broadcaster)
            remarks = [*(f"{each} and is not broadcast." for each in held_back), *broadcaster.notes]
            text = " ".join([f"Broadcasting {path}.", *remarks])
            level = WARN if held_back or broadcaster.needs_attention else OK
            is_routine = not held_back and not broadcaster.is_costly
            diagnostics.report([Status("publisher", level, text, is_routine=is_routine)])

        running.every(1.0, report)
        running.spin()
    return GOOD


def _follow(drivers: dict[str, Driver], calibration: Calibration, broadcaster: Broadcaster) -> None:
    """Listens to each driver until it publishes the lens that its camera's pose holds for."""
    for frame, driver in list(drivers.items()):
        sensor, lens = calibration.rig[frame], calibration.lens(frame)
        if driver.listen() and driver.info and lens:
            with suppress(InputError):  # then nothing has changed for the better
                camera = camera_from_info(driver.info, has_rectified_images(sensor))
                broadcaster.in_use(replace(sensor, camera=camera, has_intrinsics=True))
                if lens_distance(lens, camera) < SAME_LENS:
                    drivers.pop(frame).close()
