"""The registry of methods. Each is a folder that defines a `Method`; adding one means naming it here."""

import importlib

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.frame_tree import is_base
from extrinsic_calib.model.settings import Settings

NAMES = ("sphere", "board", "wall", "corner", "motion", "refine", "monitor")
# A name's `Method` is the `METHOD` of the folder of that name, unless one folder serves several names.
_VARIANTS = {
    "motion": ("targetless", "MOTION"),
    "refine": ("targetless", "REFINE"),
    "monitor": ("targetless", "MONITOR"),
}
# With the robot's own frame as the reference, these take the wheels and more kinds of sensor.
_ON_THE_BASE = {"motion": "ON_THE_BASE", "monitor": "MONITOR_ON_THE_BASE"}
_WITH_IMUS = {"motion": "targetless", "board": "board"}


def method_named(name: str) -> Method:
    if not name:
        raise InputError(f"--method is required; choose from {', '.join(NAMES)}")
    if name not in NAMES:
        raise InputError(f"unknown method '{name}'; {suggestion(name, NAMES)}")
    return _defined(*_VARIANTS.get(name, (name, "METHOD")))


def method_for(settings: Settings) -> Method:
    """The method that the settings name. Settings that do not suit it are refused."""
    method = method_named(settings.method)
    for name in method.required:
        if getattr(settings, name) is None:
            raise InputError(f"the {settings.method} method needs --{name.replace('_', '-')}")
    if settings.initial and not method.needs_initial_poses:
        raise InputError(f"the {settings.method} method needs no initial pose; --initial is for refine")
    if settings.imu and settings.method not in _WITH_IMUS:
        raise InputError(f"the {settings.method} method cannot place an IMU; --imu is for motion and board")
    method.check(settings)
    if is_base(settings.reference) and settings.method in _ON_THE_BASE:
        return _defined("targetless", _ON_THE_BASE[settings.method])
    return _defined(_WITH_IMUS[settings.method], "WITH_IMUS") if settings.imu else method


def _defined(folder: str, attribute: str) -> Method:
    method: Method = getattr(importlib.import_module(f"{__name__}.{folder}"), attribute)
    return method
