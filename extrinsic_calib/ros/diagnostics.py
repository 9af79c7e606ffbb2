"""A node's state on /diagnostics, and in its log when that changes."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from extrinsic_calib.ros.runtime import Process

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_QUIET = 4.0  # seconds between log lines on one subject


@dataclass(frozen=True)
class Status:
    """One entry on /diagnostics."""

    subject: str
    level: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


class Diagnostics:
    """Publishes a node's statuses, and logs those that change."""

    def __init__(self, running: Process) -> None:
        self._running = running
        self._publisher = running.node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: dict[str, tuple[str, float]] = {}

    def report(self, statuses: Sequence[Status]) -> None:
        message = DiagnosticArray()
        message.header.stamp = self._running.node.get_clock().now().to_msg()
        for each in statuses:
            values = [KeyValue(key=key, value=str(value)) for key, value in each.values.items()]
            name = f"{self._running.node.get_namespace().strip('/')}: {each.subject}"
            message.status.append(
                DiagnosticStatus(level=each.level, name=name, message=each.message, values=values)
            )
            self._log(each)
        self._publisher.publish(message)

    def _log(self, status: Status) -> None:
        gist = re.sub(r"[\d.]+", "", status.message)  # a figure that changes is not news
        last, when = self._logged.get(status.subject, ("", -_QUIET))
        if gist != last and time.monotonic() - when >= _QUIET:
            self._logged[status.subject] = gist, time.monotonic()
            if status.level == OK:  # rclpy ties each line of code to one severity
                self._running.log.info(f"{status.subject}: {status.message}")
            else:
                self._running.log.warning(f"{status.subject}: {status.message}")
