"""What the launch files do. Kept here so that it is typed, linted and shared.

Each starts one node at once, so that the groups around it apply. Inside a robot's launch file, nothing here
may raise or ask for a shutdown: either would end the robot's other nodes.
"""

import difflib
import inspect
import signal
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnShutdown
from launch.logging import get_logger
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import RECORDINGS_ONLY, Settings
from extrinsic_calib.program import INTERRUPTED
from extrinsic_calib.ros.arguments import namespace_under
from extrinsic_calib.ros.graph import robot_of
from extrinsic_calib.ros.rviz_config import rviz_config
from launch import LaunchDescription

_SETTINGS = {
    each.name: each.metadata["help"] for each in fields(Settings) if each.name not in RECORDINGS_ONLY
} | {"config": "a rig file or a parameters file; other arguments override it"}
_COMMON = {
    "namespace": "the robot's: the nodes go to NAMESPACE/extrinsic_calib, and find the sensors under it",
    "namespaced_tf": "true uses the robot's own NAMESPACE/tf and NAMESPACE/tf_static",
    "rviz": "true starts RViz, set up for these sensors",
}
_SIM_TIME = {"use_sim_time": "true follows /clock"}
_SWITCHES = ("namespaced_tf", "rviz", "use_sim_time", "loop")
_READ_BY_LAUNCH = (
    "launch-prefix",
    "launch-prefix-filter",
    "emulate_tty",
    "sigterm_timeout",
    "sigkill_timeout",
)
_TIME_TO_SAVE = "300"  # seconds that the solver is given after Ctrl-C
_TEMPLATE = Path("rviz", "calibrate.rviz")


@dataclass(frozen=True)
class _Call:
    """One use of a launch file. `given` has the arguments that have a value, but for those of `_COMMON`."""

    given: dict[str, Any]
    namespace: str
    remappings: list[tuple[str, str]]
    wants_rviz: bool
    is_alone: bool


def calibrate(share: Path, **fixed: str) -> Any:
    texts = {name: text for name, text in (_SETTINGS | _SIM_TIME).items() if name not in fixed}
    return _description(texts, lambda call: [_supervisor(call, share, fixed)])


def monitor(share: Path) -> Any:
    return calibrate(share, method="monitor")


def replay(share: Path) -> Any:
    def actions(call: _Call) -> list[Any]:
        if "bag" not in call.given:
            raise InputError("replay needs bag:=PATH")
        return [_supervisor(call, share, {})]

    own = {"bag": "the bag to play", "speed": "times real time", "loop": "true plays until Ctrl-C"}
    return _description(own | _SETTINGS, actions)


def publish(share: Path) -> Any:
    def actions(call: _Call) -> list[Any]:
        if "calibration" not in call.given:
            raise InputError("publish needs calibration:=PATH")
        return [_node("publisher", call, call.given), *(_rviz(call, share) if call.wants_rviz else [])]

    own = {"calibration": "the calibration.yaml to broadcast", "broadcast_weak": _SETTINGS["broadcast_weak"]}
    return _description(own | _SIM_TIME, actions)


def _description(texts: Mapping[str, str], actions: Callable[[_Call], list[Any]]) -> Any:
    texts = {**texts, **_COMMON}

    def start(context: Any) -> list[Any]:
        include = _include_of(description, context)
        root = getattr(context.get_locals_as_dict().get("event"), "launch_description", None)
        is_alone = root is description or (root is not None and list(root.entities) == [include])
        try:
            given = _arguments(context, include, texts)
            namespace, wants_rviz = _namespace(context, given.pop("namespace", "")), given.pop("rviz", False)
            moved = ("/tf", "/tf_static") if given.pop("namespaced_tf", False) else ()
            remappings = [(topic, robot_of(namespace) + topic) for topic in moved]
            return actions(_Call(given, namespace, remappings, wants_rviz, is_alone))
        except InputError as error:
            _fail(str(error), is_alone)
            return []

    declared = [
        DeclareLaunchArgument(name, default_value="", description=text) for name, text in texts.items()
    ]
    # The group keeps these defaults from a parent that declares the same names later.
    description = LaunchDescription([GroupAction([*declared, OpaqueFunction(function=start)])])
    return description


def _include_of(description: Any, context: Any) -> Any:
    """The action that includes this launch file; `ros2 launch` uses one too. None if none does.

    launch keeps the arguments of all files in one table, and only this action knows which are meant for us.
    It is not in the context, but it is on the stack, as launch visits the actions by recursion.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for value in frame.f_locals.values():
            if isinstance(value, IncludeLaunchDescription):
                is_ours = value.launch_description_source.get_launch_description(context) is description
                return value if is_ours else None
    return None


def _arguments(context: Any, include: Any, texts: Mapping[str, str]) -> dict[str, Any]:
    """Those that were passed to this file. Only use_sim_time, which has one meaning in ROS, is inherited."""
    values, names = context.launch_configurations, list(texts)
    if include is not None:
        names = [
            perform_substitutions(context, normalize_to_list_of_substitutions(name))
            for name, _ in include.launch_arguments
        ]
    for name in (each for each in names if each not in (*texts, *_READ_BY_LAUNCH)):
        close = difflib.get_close_matches(name, texts, 1, 0.75)
        advice = f"did you mean '{close[0]}'?" if close else "--show-args lists the known ones."
        get_logger("extrinsic_calib").warning(f"Ignoring the unknown argument '{name}'; {advice}")
    given = {name: values[name] for name in (*names, *_SIM_TIME) if name in texts and values[name]}
    for name in given.keys() & _SWITCHES:
        if given[name].lower() not in ("true", "false"):
            raise InputError(f"{name} is '{given[name]}': write true or false")
        given[name] = given[name].lower() == "true"
    return given


def _namespace(context: Any, own: str) -> str:
    """As for any node, a relative one lies within that of PushRosNamespace."""
    pushed = "" if own.startswith("/") else context.launch_configurations.get("ros_namespace", "")
    return namespace_under(f"{pushed.rstrip('/')}/{own}")


def _fail(reason: str, is_alone: bool) -> None:
    """Only an exception gives `ros2 launch` an exit status other than 0."""
    if is_alone:
        raise InputError(reason)
    get_logger("extrinsic_calib").error(reason)


def _supervisor(call: _Call, share: Path, fixed: Mapping[str, str]) -> Any:
    own = {"weak_is_success": True, "rviz": str(share / _TEMPLATE) if call.wants_rviz else ""}
    return _node("supervisor", call, {**call.given, **fixed, **own}, sigterm_timeout=_TIME_TO_SAVE)


def _node(role: str, call: _Call, parameters: Mapping[str, Any], **options: Any) -> Any:
    def ended(event: Any, context: Any) -> None:
        is_interrupted = context.is_shutdown and event.returncode in (INTERRUPTED, -signal.SIGINT)
        if event.returncode and not is_interrupted:
            _fail(f"the {role} ended with status {event.returncode}; the reason is above", call.is_alone)

    typed = {name: ParameterValue(value, value_type=type(value)) for name, value in parameters.items()}
    return Node(
        package="extrinsic_calib",
        executable=f"calib_{role}",
        name=role,
        namespace=call.namespace,
        parameters=[typed],
        remappings=call.remappings,
        output="screen",
        on_exit=ended,
        **options,
    )


def _rviz(call: _Call, share: Path) -> list[Any]:
    saved = read_calibration(Path(call.given["calibration"]).expanduser())
    sensors = [Sensor(frame, "lidar") for frame in saved.sensors]  # with no topics, only poses are shown
    with tempfile.NamedTemporaryFile("w", prefix="extrinsic_calib_", suffix=".rviz", delete=False) as file:
        file.write(rviz_config(share / _TEMPLATE, sensors, saved.reference, call.namespace))
    tidy = OnShutdown(on_shutdown=lambda *_: Path(file.name).unlink(missing_ok=True))
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", file.name],
        parameters=[{"use_sim_time": call.given.get("use_sim_time", False)}],
        remappings=call.remappings,
    )
    return [RegisterEventHandler(tidy), rviz]
