"""Starts the nodes as child processes, for computers with no `ros2 launch`."""

import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.initial_poses import initial_poses
from extrinsic_calib.io.files.rig_file import settings_yaml
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import choose_reference
from extrinsic_calib.program import BAD_INPUT, INTERRUPTED
from extrinsic_calib.report.output import check_writable
from extrinsic_calib.ros.discovery import check_distinct, discover
from extrinsic_calib.ros.graph import NodeSpec, calibration_nodes
from extrinsic_calib.ros.runtime import process

_RESTART_AFTER = 2.0  # seconds


def command_line(spec: NodeSpec) -> list[str]:
    parameters = [
        word
        for name, value in spec.parameters.items()
        for word in ("-p", f"{name}:={json.dumps(value, ensure_ascii=False)}")
    ]
    return [
        sys.executable,
        "-m",
        "extrinsic_calib.ros",
        spec.role,
        "--ros-args",
        "-r",
        f"__node:={spec.name}",
        *parameters,
    ]


def run_live(settings: Settings, sim_time: bool, until: Callable[[], bool] = lambda: False) -> int:
    """Returns the solver's exit status, after Ctrl-C or once `until` holds."""
    method = method_for(settings)
    check_writable(Path(settings.out))
    initial_poses(settings, FrameTree)  # so that a bad file is refused before any waiting
    topics = settings.sensors
    if len(topics) < 2 or not all(name.startswith("/") for name in topics):
        with process("discover", {}) as running:
            sensors = discover(running, method, settings)
            if running.stopping:
                raise KeyboardInterrupt
        choose_reference(method, sensors, settings)
        topics = [sensor.source for sensor in sensors]
    check_distinct(topics)
    doing, ending = (
        ("Watching", "ends") if settings.method == "monitor" else ("Calibrating", "solves once more")
    )
    print(f"{doing} {', '.join(topics)}. Ctrl-C {ending} and saves.", flush=True)
    with tempfile.TemporaryDirectory() as scratch, _interrupts() as interrupts:
        rig_file = Path(scratch, "rig.yaml")
        rig_file.write_text(settings_yaml(settings))
        nodes = calibration_nodes(sorted(set(topics)), rig_file, settings, sim_time)
        return _supervise(nodes, lambda: bool(interrupts) or until())


def _supervise(specs: Sequence[NodeSpec], should_stop: Callable[[], bool]) -> int:
    """Restarts a node that dies. The first is the solver; it is stopped last, and its status counts."""
    children = [subprocess.Popen(command_line(spec)) for spec in specs]
    try:
        while not should_stop():
            time.sleep(0.2)
            for index, child in enumerate(children):
                if child.poll() == BAD_INPUT and not should_stop():
                    raise InputError(f"{specs[index].name} could not start; the reason is above")
                if child.poll() is not None and not should_stop():
                    print(
                        f"{specs[index].name} ended with status {child.returncode}; restarting it.",
                        flush=True,
                    )
                    time.sleep(_RESTART_AFTER)
                    children[index] = subprocess.Popen(command_line(specs[index]))
    finally:
        for group in (children[1:], children[:1]):
            for child in group:
                child.send_signal(signal.SIGINT)
            for child in group:
                child.wait()
    return children[0].returncode if children[0].returncode >= 0 else INTERRUPTED


@contextmanager
def _interrupts() -> Iterator[list[int]]:
    received: list[int] = []
    before = {
        each: signal.signal(each, lambda n, _: received.append(n)) for each in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield received
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
