"""The methods. Each is a folder with a `METHOD`; adding one means naming it here."""

import importlib

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.methods.base import Method
from extrinsic_calib.settings import Settings

NAMES = ("sphere", "board", "wall", "corner", "motion", "refine", "monitor")


def method_named(name: str) -> Method:
    if not name:
        raise InputError(f"--method is required; choose from {', '.join(NAMES)}")
    if name not in NAMES:
        raise InputError(f"unknown method '{name}'; {suggestion(name, NAMES)}")
    method: Method = importlib.import_module(f"{__name__}.{name}").METHOD
    return method


def method_for(settings: Settings) -> Method:
    """The one that the settings name, if they suit it."""
    method = method_named(settings.method)
    for name in method.required:
        if getattr(settings, name) is None:
            raise InputError(f"the {settings.method} method needs --{name.replace('_', '-')}")
    if settings.initial and not method.starts_from_given:
        raise InputError(f"the {settings.method} method needs no first guess; --initial is for refine")
    method.check(settings)
    return method
