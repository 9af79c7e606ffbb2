"""What every node needs: start-up, settings as parameters, timers and a clean end."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.program import exit_status
from extrinsic_calib.ros.arguments import anchored, in_namespace, passed_on, under_robot
from extrinsic_calib.ros.graph import NAMESPACE, robot_of
from extrinsic_calib.ros.parameters import declare, read_settings

SUPERVISOR_ID = "EXTRINSIC_CALIB_SUPERVISOR"  # in a child's environment: the process that started it


def latched(depth: int = 1) -> Any:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Process:
    """One node and its executor. Ctrl-C only sets `stopping`, so that work can be finished.

    `robot` is the namespace of the robot that it serves. `inherited` has the arguments for its children.
    """

    def __init__(self, node: Any, arguments: Sequence[str] = ()) -> None:
        self.node, self.log, self.stopping = node, node.get_logger(), False
        self.robot = robot_of(node.get_namespace())
        self.inherited = in_namespace(node.get_namespace(), passed_on(arguments))
        self._supervisor = os.environ.get(SUPERVISOR_ID)
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def spin(self, seconds: float = float("inf"), until: Callable[[], object] = lambda: False) -> None:
        end = time.monotonic() + seconds
        while not self.stopping and not until() and (left := end - time.monotonic()) > 0:
            self._executor.spin_once(min(left, 0.2))
            if self._supervisor and self._supervisor != str(os.getppid()):  # it was killed
                self.stopping = True

    def every(self, seconds: float, call: Callable[[], None]) -> None:
        """By the wall clock, because simulated time stops when a bag does."""
        self.node.create_timer(seconds, call, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def parameter(self, name: str, text: str, default: Any = None) -> Any:
        return declare(self.node, name, text, default)

    def settings(self, **fixed: Any) -> Settings:
        return read_settings(self.node, fixed, bool(self._supervisor))

    def topic(self, name: str) -> str:
        """The full name of one of the robot's topics, after remapping."""
        name = name.rstrip("/") if name.startswith("/") else f"{self.robot}/{name.rstrip('/')}"
        try:
            return str(self.node.resolve_topic_name(name))
        except RuntimeError:  # a frame's name need not be a valid topic's
            return name


class Ending:
    """The exit status of a node that saves a result. A launcher calls any but 0 a death."""

    def __init__(self, running: Process) -> None:
        text = "end with status 0, and not 3, after saving a result that is weak"
        self.weak_is_success = running.parameter("weak_is_success", text, False) is True

    def status(self, calibration: Calibration) -> int:
        has_every_pose = all(each.verdict != "failed" for each in calibration.sensors.values())
        return exit_status(calibration.is_good or (self.weak_is_success and has_every_pose))


@contextmanager
def process(
    name: str, parameters: Mapping[str, Any] | None = None, arguments: Sequence[str] = ()
) -> Iterator[Process]:
    """`parameters` and ROS's `arguments` stand in for the command line's."""
    arguments = sys.argv if parameters is None else arguments
    context, arguments = (
        rclpy.Context(),
        anchored(under_robot(arguments) if name == "supervisor" else arguments),
    )
    overrides = [rclpy.Parameter(key, value=value) for key, value in (parameters or {}).items()]
    try:
        rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS could not start: {first_line(error)}") from error
    node = rclpy.create_node(name, context=context, namespace=NAMESPACE, parameter_overrides=overrides)
    running, signals = Process(node, arguments), [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # a dropped ssh session; nohup ignores that
        signals.append(signal.SIGHUP)
    before = [signal.signal(each, lambda *_: setattr(running, "stopping", True)) for each in signals]
    try:
        yield running
    finally:
        running.node.destroy_node()
        context.try_shutdown()
        for each, handler in zip(signals, before, strict=True):
            # A second Ctrl-C, passed on by a launcher, must not spoil a clean exit.
            signal.signal(each, signal.SIG_IGN if running.stopping else handler)
