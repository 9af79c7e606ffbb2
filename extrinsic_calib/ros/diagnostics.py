"""A node's state on /diagnostics, and in its log when that changes."""

import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from extrinsic_calib.ros.runtime import Process

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
TOPIC = "/diagnostics"
STARTING = 15.0  # seconds for which a node waits for the others without a warning
_QUIET = 4.0  # seconds between log lines on one subject


@dataclass(frozen=True)
class Status:
    """One entry on /diagnostics. One that `is_routine` belongs to a healthy run, and is logged as news."""

    subject: str
    level: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)
    is_routine: bool = False
    is_logged: bool = True


def subject_of(node: Any, name: str) -> str:
    """That of a status from one of this run's nodes; empty for any other."""
    return name.removeprefix(_prefix(node)) if name.startswith(_prefix(node)) else ""


def _prefix(node: Any) -> str:
    return f"{node.get_namespace().strip('/')}: "


class Diagnostics:
    """Publishes a node's statuses, and logs those that change."""

    def __init__(self, running: Process) -> None:
        self._running = running
        self._publisher = running.node.create_publisher(DiagnosticArray, TOPIC, 10)
        self._logged: dict[str, tuple[str, float]] = {}

    def report(self, statuses: Sequence[Status]) -> None:
        message = DiagnosticArray()
        message.header.stamp = self._running.node.get_clock().now().to_msg()
        for each in statuses:
            values = [KeyValue(key=key, value=str(value)) for key, value in each.values.items()]
            name = _prefix(self._running.node) + each.subject
            message.status.append(
                DiagnosticStatus(level=each.level, name=name, message=each.message, values=values)
            )
            if each.is_logged:
                self._log(each)
        self._publisher.publish(message)

    def _log(self, status: Status) -> None:
        is_news = status.level == OK or status.is_routine
        gist = re.sub(r"[\d.]+", "", f"{is_news} {status.message}")  # a figure that changes is not news
        last, when = self._logged.get(status.subject, ("", -_QUIET))
        if gist != last and time.monotonic() - when >= _QUIET:
            self._logged[status.subject] = gist, time.monotonic()
            if is_news:  # rclpy ties each line of code to one severity
                self._running.log.info(f"{status.subject}: {status.message}")
            else:
                self._running.log.warning(f"{status.subject}: {status.message}")
