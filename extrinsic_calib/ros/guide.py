"""Tells the person at the robot how a run is going: on the `progress` topic, in the log, and as numbers."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3, Vector3Stamped
from std_msgs.msg import Float64, String

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.report.live.banner import draw_banner
from extrinsic_calib.report.live.progress import Progress, Terminal, parse_progress, progress_json
from extrinsic_calib.ros import graph, wire
from extrinsic_calib.ros.runtime import Process, latched

PROGRESS = "progress"
_POSITION_SIGMA, _ROTATION_SIGMA, _RESIDUAL = "position_sigma", "rotation_sigma", "residual"


class Guide:
    """The solver's and the monitor's side."""

    def __init__(self, running: Process) -> None:
        self._node, self._log = running.node, running.log
        self._publisher = self._node.create_publisher(String, PROGRESS, latched())
        self._plots: dict[str, Any] = {}
        self._text, self._terminal = "", Terminal()

    def show(self, progress: Progress, sections: dict[str, Any]) -> None:
        """Only a change is published or logged."""
        if (text := progress_json(progress, sections)) != self._text:
            self._text = text
            self._publisher.publish(String(data=text))
        if line := self._terminal.news(progress, time.monotonic()):
            self._log.info(line)

    def plot(self, calibration: Calibration) -> None:
        """Call this steadily, so that a plot has a line between two solves."""
        header = wire.header(calibration.reference, self._node.get_clock().now().nanoseconds)
        for frame, result in calibration.others.items():
            if result.sigmas is not None:
                for what, sigmas in zip(
                    (_POSITION_SIGMA, _ROTATION_SIGMA), np.split(result.sigmas, 2), strict=True
                ):
                    x, y, z = sigmas.tolist()
                    self._send(frame, what, Vector3Stamped(header=header, vector=Vector3(x=x, y=y, z=z)))
            if result.left_out_error is not None:
                self._send(frame, _RESIDUAL, Float64(data=float(result.left_out_error)))

    def _send(self, frame: str, what: str, message: Any) -> None:
        topic = graph.topic_of(frame, what)
        if topic not in self._plots:
            self._plots[topic] = self._node.create_publisher(type(message), topic, 10)
        self._plots[topic].publish(message)


class Banner:
    """A detector's side: it draws the newest progress on a picture. It listens from its first picture."""

    def __init__(self, node: Any) -> None:
        self._node, self._text = node, ""
        self._subscription: Any = None

    def draw(self, picture: Array) -> None:
        self._subscription = self._subscription or self._node.create_subscription(
            String, PROGRESS, lambda message: setattr(self, "_text", message.data), latched()
        )
        with suppress(InputError):  # as before any solver has spoken
            draw_banner(picture, parse_progress(self._text))
