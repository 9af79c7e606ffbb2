"""What every node needs: start-up, settings as parameters, timers and a clean end."""

import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions

from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.ros.graph import NAMESPACE


def latched(depth: int = 1) -> Any:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Process:
    """One node and its executor. Ctrl-C only sets `stopping`, so that work can be finished."""

    def __init__(self, node: Any) -> None:
        self.node, self.log, self.stopping = node, node.get_logger(), False
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def spin(self, seconds: float = float("inf"), until: Callable[[], object] = lambda: False) -> None:
        end = time.monotonic() + seconds
        while not self.stopping and not until() and (left := end - time.monotonic()) > 0:
            self._executor.spin_once(min(left, 0.2))

    def every(self, seconds: float, call: Callable[[], None]) -> None:
        """By the wall clock, because simulated time stops when a bag does."""
        self.node.create_timer(seconds, call, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def parameter(self, name: str, text: str) -> Any:
        """None if it was not given. Types are checked by the settings' schema, not by ROS."""
        descriptor = ParameterDescriptor(description=text, dynamic_typing=True, read_only=True)
        return self.node.declare_parameter(name, None, descriptor).value

    def settings(self, **fixed: Any) -> Settings:
        rig_file = self.parameter("config", "a rig file; other parameters override it")
        given = {each.name: self.parameter(each.name, each.metadata["help"]) for each in fields(Settings)}
        return load_settings(Path(str(rig_file)) if rig_file else None, given | fixed)


@contextmanager
def process(name: str, parameters: Mapping[str, Any] | None = None) -> Iterator[Process]:
    """`parameters` stand in for the command line's."""
    context = rclpy.Context()
    arguments: list[str] | None = None if parameters is None else []
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    overrides = [rclpy.Parameter(key, value=value) for key, value in (parameters or {}).items()]
    running = Process(
        rclpy.create_node(name, context=context, namespace=NAMESPACE, parameter_overrides=overrides)
    )
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(each, lambda *_: setattr(running, "stopping", True)) for each in signals]
    try:
        yield running
    finally:
        running.node.destroy_node()
        context.try_shutdown()
        for each, handler in zip(signals, before, strict=True):
            # A second Ctrl-C, passed on by a launcher, must not spoil a clean exit.
            signal.signal(each, signal.SIG_IGN if running.stopping else handler)
