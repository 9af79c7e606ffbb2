"""The methods. Each is a folder with a `METHOD`; adding one means naming it here."""

import importlib

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.methods.base import Method
from extrinsic_calib.settings import Settings

NAMES = ("sphere", "board", "wall", "corner", "motion", "refine", "monitor")


def method_for(settings: Settings) -> Method:
    if not settings.method:
        raise InputError(f"--method is required; choose from {', '.join(NAMES)}")
    if settings.method not in NAMES:
        raise InputError(f"unknown method '{settings.method}'; {suggestion(settings.method, NAMES)}")
    method: Method = importlib.import_module(f"{__name__}.{settings.method}").METHOD
    for name in method.required:
        if getattr(settings, name) is None:
            raise InputError(f"the {settings.method} method needs --{name.replace('_', '-')}")
    if settings.initial and not method.starts_from_given:
        raise InputError(f"the {settings.method} method needs no first guess; --initial is for refine")
    method.check(settings)
    return method
