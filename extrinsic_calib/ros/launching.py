"""What the launch files do. Kept here so that it is typed, linted and shared."""

import difflib
import importlib.util
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
    TimerAction,
)
from launch.event_handlers import OnShutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.rig_file import load_settings, settings_yaml
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import RECORDINGS_ONLY, Settings
from extrinsic_calib.report.output import check_writable
from extrinsic_calib.ros.graph import NAMESPACE, NodeSpec, calibration_nodes
from extrinsic_calib.ros.rviz_config import rviz_config
from launch import LaunchDescription

_SETTINGS = {
    each.name: each.metadata["help"] for each in fields(Settings) if each.name not in RECORDINGS_ONLY
}
_CONFIG = {"config": "a rig file; other arguments override it"}
_TIME_TO_SAVE = "300"  # seconds that the solver is given after Ctrl-C
_HEAD_START = 8.0  # seconds for the nodes to start before `ros2 bag play` does


def calibrate(share: Path, **fixed: str) -> Any:
    texts = {name: text for name, text in {**_SETTINGS, **_CONFIG}.items() if name not in fixed}
    switches = {"use_sim_time": "follow /clock"}
    return _description(texts, switches, lambda given, scratch: _discover(given | fixed, scratch, share))


def monitor(share: Path) -> Any:
    return calibrate(share, method="monitor")


def replay(share: Path) -> Any:
    def actions(given: dict[str, Any], scratch: Path) -> list[Any]:
        if not given["bag"]:
            raise InputError("replay needs bag:=PATH")
        return _discover({**given, "use_sim_time": True}, scratch, share)

    return _description(
        {"bag": "the bag to play", **_SETTINGS, **_CONFIG}, {"loop": "play until Ctrl-C"}, actions
    )


def publish(share: Path) -> Any:
    def actions(given: dict[str, Any], scratch: Path) -> list[Any]:
        if not given["calibration"]:
            raise InputError("publish needs calibration:=PATH")
        path = Path(given["calibration"]).expanduser().absolute()
        saved = read_calibration(path)
        parameters = {"calibration": str(path), **{name: given[name] for name in switches}}
        sensors = [Sensor(frame, "lidar") for frame in saved.sensors]  # with no topics, only poses are shown
        return [
            _node(NodeSpec("publisher", "publisher", parameters)),
            *_rviz(given, share, scratch, sensors, saved.reference),
        ]

    switches = {"broadcast_weak": _SETTINGS["broadcast_weak"], "use_sim_time": "follow /clock"}
    return _description({"calibration": "the calibration.yaml to broadcast"}, switches, actions)


def _description(
    texts: Mapping[str, str],
    switches: Mapping[str, str],
    actions: Callable[[dict[str, Any], Path], list[Any]],
) -> Any:
    switches = {**switches, "rviz": "start RViz, set up for these sensors"}

    def start(context: Any) -> list[Any]:
        values = context.launch_configurations
        given = {name: values[name] or None for name in texts}
        given |= {name: values[name].lower() == "true" for name in switches}
        # launch accepts any name, so a misspelt one would be ignored without a word.
        slips = [
            LogInfo(msg=f"Ignoring the argument '{name}'; did you mean '{close[0]}'?")
            for name in set(values) - set(given)
            if (close := difflib.get_close_matches(name, given, 1, 0.8))
        ]
        scratch = Path(tempfile.mkdtemp(prefix="extrinsic_calib_"))
        try:
            started = actions(given, scratch)
        except InputError:
            shutil.rmtree(scratch)
            raise
        tidy = OnShutdown(on_shutdown=lambda *_: shutil.rmtree(scratch, ignore_errors=True))
        return [*slips, RegisterEventHandler(tidy), *started]

    yes_or_no = {"default_value": "false", "choices": ["true", "false", "True", "False"]}
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value="", description=text)
                for name, text in texts.items()
            ),
            *(DeclareLaunchArgument(name, description=text, **yes_or_no) for name, text in switches.items()),
            OpaqueFunction(function=start),
        ]
    )


def _discover(given: dict[str, Any], scratch: Path, share: Path) -> list[Any]:
    """Which nodes to start is only known once the sensors are, so a first process looks for them."""
    config = given["config"] and Path(given["config"]).expanduser()
    settings = load_settings(config, {name: given[name] for name in _SETTINGS})
    method_for(settings)
    check_writable(Path(settings.out))
    rig_file, result = scratch / "rig.yaml", scratch / "sensors.json"
    rig_file.write_text(settings_yaml(settings))
    bag = given.get("bag") and str(Path(given["bag"]).expanduser().absolute())

    def then(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        if event.returncode:
            raise InputError("no sensors to calibrate; the reason is above")
        found = json.loads(result.read_text())
        sensors = [Sensor(*each) for each in found["sensors"]]
        if bag:  # which can show that a stereo camera's frame_id is not its own
            rig_file.write_text(settings_yaml(replace(settings, frames={s.source: s.frame for s in sensors})))
        solver, *others = calibration_nodes(
            [s.source for s in sensors], rig_file, settings, given["use_sim_time"]
        )
        return [
            _node(solver, sigterm_timeout=_TIME_TO_SAVE, on_exit=Shutdown(reason="the solver has ended")),
            *(_node(each, respawn=True, respawn_delay=2.0) for each in others),
            *_rviz(given, share, scratch, sensors, found["reference"]),
            *([_player(bag, found["is_plain"], given)] if bag else []),
        ]

    parameters = {"config": str(rig_file), "result": str(result), **({"bag": bag} if bag else {})}
    return [_node(NodeSpec("discover", "discover", parameters), on_exit=then)]


def _player(bag: str, is_plain: bool, given: dict[str, Any]) -> Any:
    """At the bag's end the run saves and stops, unless someone is looking at it in RViz."""
    ending = (
        [] if given["rviz"] else [TimerAction(period=1.0, actions=[Shutdown(reason="the bag has ended")])]
    )
    loop = ["--loop"] * given["loop"]
    if importlib.util.find_spec("ros2bag") is None or not is_plain:
        command = [
            sys.executable,
            "-m",
            "extrinsic_calib",
            "play",
            bag,
            "--wait",
            str(3 * _HEAD_START),
            *loop,
        ]
        return ExecuteProcess(cmd=command, name="player", output="screen", on_exit=ending)
    command = ["ros2", "bag", "play", bag, "--clock", "20", "--disable-keyboard-controls", *loop]
    player = ExecuteProcess(cmd=command, name="player", output="screen", on_exit=ending)
    return TimerAction(period=_HEAD_START, actions=[player])


def _rviz(
    given: dict[str, Any], share: Path, scratch: Path, sensors: Sequence[Sensor], reference: str
) -> list[Any]:
    if not given["rviz"]:
        return []
    path = scratch / "calibrate.rviz"
    path.write_text(rviz_config(share / "rviz" / "calibrate.rviz", sensors, reference))
    parameters = [{"use_sim_time": given["use_sim_time"]}]
    return [Node(package="rviz2", executable="rviz2", arguments=["-d", str(path)], parameters=parameters)]


def _node(spec: NodeSpec, **options: Any) -> Any:
    typed = {name: ParameterValue(value, value_type=type(value)) for name, value in spec.parameters.items()}
    return Node(
        package="extrinsic_calib",
        executable=f"calib_{spec.role}",
        name=spec.name,
        namespace=NAMESPACE,
        parameters=[typed],
        output="screen",
        **options,
    )
