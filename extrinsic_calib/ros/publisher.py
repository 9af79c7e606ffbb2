"""The publisher node: broadcasts a saved calibration, for a robot's start-up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.program import GOOD
from extrinsic_calib.ros.broadcaster import Broadcaster
from extrinsic_calib.ros.diagnostics import OK, WARN, Diagnostics, Status
from extrinsic_calib.ros.runtime import process


def main(parameters: Mapping[str, Any] | None = None) -> int:
    with process("publisher", parameters) as running:
        path = running.parameter("calibration", "the calibration.yaml to broadcast")
        weak_too = running.parameter("broadcast_weak", "put weak poses on TF too")
        if not path:
            raise InputError("the publisher needs the parameter 'calibration'")
        weak_too = load_settings(None, {"broadcast_weak": weak_too}).broadcast_weak
        calibration = read_calibration(Path(str(path)).expanduser())
        held_back = [
            f"{frame} is {each.verdict}"
            for frame, each in calibration.others.items()
            if each.verdict == "failed" or (each.verdict == "weak" and not weak_too)
        ]
        if len(held_back) == len(calibration.others):
            reason = ", ".join(held_back) or "it has no sensors"
            raise InputError(f"{path} has nothing to broadcast: {reason}; weak poses need broadcast_weak")
        broadcaster, diagnostics = Broadcaster(running, weak_too), Diagnostics(running)
        broadcaster.publish(calibration)

        def report() -> None:
            remarks = [*(f"{each} and is not broadcast." for each in held_back), *broadcaster.notes]
            text = " ".join([f"Broadcasting {path}.", *remarks])
            diagnostics.report([Status("publisher", WARN if remarks else OK, text)])

        running.every(1.0, report)
        running.spin()
    return GOOD
