"""The processes of a run."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.program import BAD_INPUT, INTERRUPTED
from extrinsic_calib.ros.graph import NodeSpec
from extrinsic_calib.ros.runtime import SUPERVISOR_ID, Process

_RESTART_AFTER = 2.0  # seconds
_TIME_TO_END = 15.0  # seconds for those that have nothing to save

Child = subprocess.Popen[bytes]


class Children:
    """Starts nodes in the supervisor's namespace and with its remapping, and restarts any that ends.

    The first is the solver or the monitor. It is stopped last, and its exit status counts.
    """

    def __init__(self, running: Process, command_line: Callable[[NodeSpec], list[str]]) -> None:
        self._running, self._command_line = running, command_line
        self._nodes: list[tuple[NodeSpec, Child]] = []
        self._programs: list[Child] = []
        self._ended: dict[str, float] = {}

    def start(self, spec: NodeSpec) -> None:
        self._nodes.append((spec, self._node(spec)))

    def run(self, command: Sequence[str]) -> Child:
        """A program that is not restarted, such as the player."""
        self._programs.append(_spawn(command))
        return self._programs[-1]

    def revive(self) -> None:
        """Call this often."""
        for index, (spec, child) in enumerate(self._nodes):
            if child.poll() is None or self._running.stopping:
                continue
            if child.returncode == BAD_INPUT:
                raise InputError(f"{spec.name} could not start; the reason is above")
            if spec.name not in self._ended:
                self._ended[spec.name] = time.monotonic()
                self._running.log.warning(f"{spec.name} ended with status {child.returncode}; restarting it.")
            elif time.monotonic() - self._ended[spec.name] > _RESTART_AFTER:
                del self._ended[spec.name]
                self._nodes[index] = spec, self._node(spec)

    def stop(self) -> int:
        """One that hangs is killed, so that it cannot keep the first from saving."""
        nodes, deadline = [child for _, child in self._nodes], time.monotonic() + _TIME_TO_END
        for child in self._programs:
            child.terminate()
        for child in nodes[1:]:
            child.send_signal(signal.SIGINT)
        for child in (*self._programs, *nodes[1:]):
            try:
                child.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
        if not nodes:
            return INTERRUPTED
        nodes[0].send_signal(signal.SIGINT)
        return status if (status := nodes[0].wait()) >= 0 else INTERRUPTED

    def _node(self, spec: NodeSpec) -> Child:
        return _spawn([*self._command_line(spec), *self._running.inherited])


def _spawn(command: Sequence[str]) -> Child:
    try:
        return subprocess.Popen(command, env=os.environ | {SUPERVISOR_ID: str(os.getpid())})
    except OSError as error:
        raise InputError(f"cannot start {command[0]}: {first_line(error)}") from error
