"""The settings as a node's parameters."""

from collections.abc import Mapping
from dataclasses import Field, fields, replace
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.parameter import Parameter

from extrinsic_calib.io.files.rig_file import load_settings, meant_setting, plain_type, settings_among
from extrinsic_calib.model.settings import Settings

_TYPES = {
    bool: Parameter.Type.BOOL,
    int: Parameter.Type.INTEGER,
    float: Parameter.Type.DOUBLE,
    str: Parameter.Type.STRING,
    list[float]: Parameter.Type.DOUBLE_ARRAY,
}  # any other is an array of strings


def declare(node: Any, name: str, text: str, default: Any = None) -> Any:
    """One of the node's own parameters. Whoever reads it checks its type."""
    descriptor = ParameterDescriptor(description=text, dynamic_typing=True, read_only=True)
    return node.declare_parameter(name, default, descriptor).value


def read_settings(node: Any, fixed: Mapping[str, Any], is_supervised: bool) -> Settings:
    """From the rig file `config` and the other parameters. They then show the values that are in force.

    A supervisor's rig file is not shown: it goes with the run, and a dump that named it could not be loaded.
    """
    # rclpy has no public way to read a value before its name and type are declared.
    offered = {name: each.value for name, each in node._parameter_overrides.items()}
    rig_file = offered.get("config")
    if is_supervised:
        node._parameter_overrides.pop("config", None)
    declare(node, "config", "a rig file or a parameters file; other parameters override it", "")
    given, others = settings_among(offered)
    for name in filter(meant_setting, others):
        node.get_logger().warning(f"Ignoring the parameter '{name}'; did you mean '{meant_setting(name)}'?")
    settings = load_settings(Path(str(rig_file)).expanduser() if rig_file else None, {**given, **fixed})
    shown = replace(settings, translation_limit=settings.position_limit)
    for field in fields(Settings):
        _show(node, field, getattr(shown, field.name))
    return settings


def _show(node: Any, field: "Field[Any]", value: Any) -> None:
    """It is set after it is declared, since rclpy cannot infer the type of an empty list."""
    descriptor = ParameterDescriptor(description=field.metadata["help"], dynamic_typing=True)
    node.declare_parameter(field.name, None, descriptor, ignore_override=True)
    kind, bounds = _TYPES.get(plain_type(field.name), Parameter.Type.STRING_ARRAY), field.metadata["bounds"]
    if isinstance(value, dict):
        value = [f"{name}={each}" for name, each in value.items()]
    if value is not None:
        node.set_parameters([Parameter(field.name, kind, value)])
    descriptor = ParameterDescriptor(
        description=field.metadata["help"], type=kind.value, dynamic_typing=value is None, read_only=True
    )
    if bounds and kind == Parameter.Type.DOUBLE:
        least, most = float(bounds.get("ge", bounds.get("gt"))), float(bounds["le"])
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
    node.set_descriptor(field.name, descriptor)
