"""The supervisor node: finds the sensors, and keeps a run's other nodes running.

`live` is this node, and the launch files start it. So a run has the namespace, the remapping and the
parameters that one node is given, even in a group of a launch file that has long been left.
"""

import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.initial_poses import initial_poses
from extrinsic_calib.io.files.journal import JOURNAL
from extrinsic_calib.io.files.rig_file import settings_yaml
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import choose_reference
from extrinsic_calib.program import GOOD, INTERRUPTED
from extrinsic_calib.report.output import check_writable
from extrinsic_calib.ros import graph
from extrinsic_calib.ros.arguments import for_node
from extrinsic_calib.ros.children import Children
from extrinsic_calib.ros.discovery import Discovery, check_distinct, with_full_names
from extrinsic_calib.ros.info_relay import InfoRelay
from extrinsic_calib.ros.replay import Replay
from extrinsic_calib.ros.runtime import Ending, Process, process
from extrinsic_calib.ros.rviz_config import rviz_config

_TICK = 0.2  # seconds


@dataclass(frozen=True)
class Options:
    """What a run takes besides the settings. `rviz` is the template of its configuration, to start it."""

    sim_time: bool
    weak_is_success: bool = False
    rviz: Path | None = None
    replay: Replay | None = None


def main() -> int:
    with process("supervisor") as running:
        settings = running.settings()
        bag = running.parameter("bag", "play this bag, and end with it", "")
        speed = running.parameter("speed", "times real time, for the bag", 1.0)
        loop = running.parameter("loop", "play the bag until Ctrl-C", False)
        rviz = running.parameter("rviz", "start RViz, with this configuration fitted to the sensors", "")
        replay = None
        if bag:
            replay = Replay(Path(str(bag)).expanduser(), speed, loop is True, method_for(settings), settings)
        sim_time = bool(bag) or running.node.get_parameter("use_sim_time").value
        options = Options(sim_time, Ending(running).weak_is_success, Path(rviz) if rviz else None, replay)
        status = Supervisor(running, settings, options).run()
        return GOOD if status is None else status


def run_live(
    settings: Settings,
    sim_time: bool,
    until: Callable[[], bool] = lambda: False,
    arguments: Sequence[str] = (),
) -> int:
    """Returns the solver's exit status, after Ctrl-C or once `until` holds. `arguments` are ROS's."""
    with process("supervisor", {}, arguments) as running:
        status = Supervisor(running, settings, Options(sim_time)).run(until)
    if status is None:
        raise KeyboardInterrupt
    return status


def command_line(spec: graph.NodeSpec) -> list[str]:
    """An installed calib_supervisor starts the executables beside it, so that they go by their own names."""
    own = Path(sys.argv[0])
    if own.name == "calib_supervisor":
        return [str(own.with_name(f"calib_{spec.role}")), *for_node(spec)]
    return [sys.executable, "-m", "extrinsic_calib.ros", spec.role, *for_node(spec)]


class Supervisor:
    """Refuses bad settings before any waiting."""

    def __init__(self, running: Process, settings: Settings, options: Options) -> None:
        self._running, self._settings, self._options = running, settings, options
        self._method = method_for(settings)
        check_writable(Path(settings.out))
        initial_poses(settings, FrameTree)
        if detector := self._method.detectors.get("lidar"):  # it may need a library that is not installed
            detector(Sensor("", "lidar"), settings)
        self._children, self._relay = Children(running, command_line), InfoRelay(running)
        self._discovery = Discovery(running, self._method, settings)
        self._topics: list[str] = []

    def run(self, until: Callable[[], bool] = lambda: False) -> int | None:
        """The solver's exit status, or None if it was stopped while it waited for the sensors."""
        with tempfile.TemporaryDirectory(prefix="extrinsic_calib_") as scratch:
            try:
                if not self._start(Path(scratch)):
                    return None
                while not self._running.stopping and not until() and not self._advance(Path(scratch)):
                    self._running.spin(_TICK)
            finally:
                status = self._children.stop()
        if status == INTERRUPTED and (journal := Path(self._settings.out, JOURNAL)).exists():
            raise InputError(f"the solver ended before it saved; run `extrinsic-calib solve {journal}`")
        return status

    def _start(self, scratch: Path) -> bool:
        running, settings, options = self._running, self._settings, self._options
        names, sensors = settings.sensors, []
        needs_odometry = "odometry" in self._method.detectors  # which takes part even if it is not named
        if options.replay:
            sensors = [replace(each, source=running.topic(each.source)) for each in options.replay.sensors]
            # A bag can show that a stereo camera's frame_id is not its own.
            frames = {each.source: each.frame for each in sensors if not each.quirks.frame_id}
            settings = self._settings = replace(settings, frames=frames)
            for note in options.replay.notes:
                running.log.info(note)
        elif (
            options.rviz
            or needs_odometry
            or len(names) < 2
            or not all(name.startswith("/") for name in names)
        ):
            while not (sensors := self._discovery.first_sensors()):
                if running.stopping:
                    return False
                self._relay.refresh(self._topics)
                running.spin(_TICK)
        self._topics = sorted({sensor.source for sensor in sensors} or set(map(running.topic, names)))
        check_distinct(self._topics)
        settings = self._write_rig_file(scratch)
        reference = choose_reference(self._method, sensors, settings) if sensors else ""
        self._announce()
        nodes = graph.calibration_nodes(
            self._topics, scratch / "rig.yaml", settings, options.sim_time, options.weak_is_success
        )
        for spec in nodes:
            self._children.start(spec)
        if options.rviz:
            path = scratch / "calibrate.rviz"
            path.write_text(rviz_config(options.rviz, sensors, reference, running.node.get_namespace()))
            sim_time = ["-p", f"use_sim_time:={str(options.sim_time).lower()}"]
            self._children.run(["rviz2", "-d", str(path), *running.inherited, *sim_time])
        return True

    def _advance(self, scratch: Path) -> bool:
        """Returns whether the run is over: at a bag's end, unless it is shown in RViz or on the page."""
        self._children.revive()
        self._relay.refresh(self._topics)
        if replay := self._options.replay:
            is_shown = self._options.rviz or self._settings.web is not None
            return replay.advance(self._running, self._children) and not is_shown
        for sensor in [] if self._settings.sensors else self._discovery.late_sensors():
            try:
                check_distinct([*self._topics, sensor.source])
            except InputError as error:
                self._running.log.warning(f"{error}.")
                continue
            self._running.log.info(f"{sensor.source} has started, and joins.")
            self._topics.append(sensor.source)
            self._write_rig_file(scratch)
            self._children.start(
                graph.detector_node(sensor.source, scratch / "rig.yaml", self._options.sim_time)
            )
        return False

    def _write_rig_file(self, scratch: Path) -> Settings:
        """If sensors were named, it lists their topics, so that the solver takes no others."""
        settings = with_full_names(self._settings, self._running, self._topics)
        settings = replace(settings, sensors=self._topics if settings.sensors else [])
        write_atomically(scratch / "rig.yaml", settings_yaml(settings).encode())
        return settings

    def _announce(self) -> None:
        node, is_monitor = self._running.node, self._settings.method == "monitor"
        doing, ending = ("Watching", "ends") if is_monitor else ("Calibrating", "solves once more")
        print(f"{doing} {', '.join(self._topics)}. Ctrl-C {ending} and saves.", flush=True)
        role = "monitor" if is_monitor else "solver"
        if (role, node.get_namespace()) in node.get_node_names_and_namespaces():
            self._running.log.warning(
                f"Another run seems to be in {node.get_namespace()}, where both would answer each service; "
                "give each a namespace of its own."
            )
