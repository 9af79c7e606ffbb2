"""What the monitor's detectors run. It has no solver of this kind: see `extrinsic_calib.monitor`."""

from dataclasses import replace
from typing import NoReturn

from extrinsic_calib.errors import InputError
from extrinsic_calib.methods.targetless.method import targetless


def _refuse(*_: object) -> NoReturn:
    raise InputError(
        "the monitor runs as `extrinsic-calib monitor`, `live --method monitor` or monitor.launch.py"
    )


METHOD = replace(targetless(from_given=True), solve=_refuse, needs=(("camera",), ("lidar",)))
