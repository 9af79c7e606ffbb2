"""The web node: serves the live page, and passes its buttons on to the solver or the monitor."""

import json
import math
import os
import threading
import time
import webbrowser
from concurrent.futures import Future
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Any

import cv2
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

from extrinsic_calib.errors import InputError
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.program import GOOD
from extrinsic_calib.report.live.progress import parse_progress
from extrinsic_calib.ros.diagnostics import ERROR, OK, TOPIC, subject_of
from extrinsic_calib.ros.guide import PROGRESS
from extrinsic_calib.ros.live_page.address import addresses, invitation
from extrinsic_calib.ros.live_page.pictures import Pictures
from extrinsic_calib.ros.live_page.server import JSON, Document, PageServer, Reply
from extrinsic_calib.ros.live_rig import LiveRig
from extrinsic_calib.ros.runtime import Process, latched, process
from extrinsic_calib.ros.solver_guide import USE_VIEW

# Each button's service, and the flag that it sends.
_SOLVER: dict[str, tuple[Any, str, bool]] = {
    **{name: (Trigger, name, True) for name in ("save", "reset", "discard")},
    "pause": (SetBool, "pause", True),
    "resume": (SetBool, "pause", False),
    "drop": (SetParametersAtomically, USE_VIEW, False),
    "restore": (SetParametersAtomically, USE_VIEW, True),
}
_MONITOR = {name: (Trigger, name, True) for name in ("accept", "rollback")}
_KEPT = 16  # messages of each sensor, so that a detection's own is still there when it comes
_TICK = 0.25  # seconds between two states
_LOOKED_LATELY = 5.0  # seconds after the page's last request until the node rests
_SILENT = 10.0  # seconds after which a node's status no longer counts


def main() -> int:
    cv2.setNumThreads(1)
    with process("web") as running:
        settings = running.settings()
        with closing(WebNode(running, settings).server) as server:
            where = settings.web_host, server.port, server.token
            print(invitation(*where), flush=True)
            # With no display, webbrowser would start a text browser in this terminal.
            if settings.web_open and os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
                threading.Thread(target=webbrowser.open, args=addresses(*where)[-1:], daemon=True).start()
            running.spin()
    return GOOD


class WebNode:
    """It listens to the sensors, and draws, only while a page is asking.

    The server's thread reads `_documents`, which is replaced whole, and fills `_requests`.
    """

    def __init__(self, running: Process, settings: Settings) -> None:
        node = self._node = running.node
        self._settings = settings
        self._role, self._actions = (
            ("monitor", _MONITOR) if settings.method == "monitor" else ("solver", _SOLVER)
        )
        self._rig = LiveRig(node, settings, _KEPT)
        self._pictures = Pictures(self._rig, method_for(settings))
        self._clients = {name: node.create_client(kind, name) for kind, name, _ in self._actions.values()}
        self._subscriptions: list[Any] = []
        self._statuses: dict[str, tuple[Any, float]] = {}
        self._documents: dict[str, Document] = {}
        self._versions: dict[str, int] = {}
        self._requests = SimpleQueue[tuple[str, str, Future[Reply]]]()
        self._calls: list[tuple[Any, Any, Future[Reply]]] = []  # each one's client, answer and reply
        self._asked, self._woken = -math.inf, 0.0
        self._alarm = node.create_guard_condition(self._call_services)
        running.every(_TICK, self._update)
        running.every(1 / settings.overlay_rate, self._draw)
        self.server = PageServer(settings.web_host, settings.web or 0, self._read, self._actions, self._act)

    def _read(self, name: str) -> Document | None:
        self._asked = time.monotonic()
        return self._documents.get(name, (JSON, b"null") if name == "state" else None)

    def _act(self, name: str, view: str) -> Future[Reply]:
        reply = Future[Reply]()
        self._requests.put((name, view, reply))
        self._alarm.trigger()
        return reply

    def _update(self) -> None:
        self._settle_calls()
        is_watched = time.monotonic() - self._asked < _LOOKED_LATELY
        if is_watched and not self._subscriptions:
            self._woken, self._subscriptions = (
                time.monotonic(),
                [
                    self._node.create_subscription(String, PROGRESS, self._note_progress, latched()),
                    self._node.create_subscription(DiagnosticArray, TOPIC, self._note_statuses, 50),
                ],
            )
        elif self._subscriptions and not is_watched:
            for each in self._subscriptions:
                self._node.destroy_subscription(each)
            self._subscriptions, self._statuses, self._documents = [], {}, {}
            self._rig.watch(())
        if is_watched:
            self._offer("state", JSON, json.dumps(self._state()).encode())

    def _draw(self) -> None:
        if not self._subscriptions:
            return
        self._rig.watch(self._rig.sensors, detections=True)
        for index, frame in enumerate(self._rig.sensors):
            with suppress(InputError):  # the sensor's detector reports a damaged message
                if picture := self._pictures.jpeg(frame):
                    self._offer(f"picture{index}", "image/jpeg", picture)

    def _offer(self, name: str, kind: str, content: bytes) -> None:
        self._documents = self._documents | {name: (kind, content)}
        self._versions[name] = self._versions.get(name, 0) + 1

    def _note_progress(self, message: Any) -> None:
        with suppress(InputError):
            parse_progress(message.data)
            self._offer(PROGRESS, JSON, message.data.encode())

    def _note_statuses(self, message: Any) -> None:
        for status in message.status:
            if subject := subject_of(self._node, status.name):
                self._statuses[subject] = status, time.monotonic()

    def _state(self) -> dict[str, Any]:
        """What changes often. The page fetches each other document when its version has changed."""
        now = time.monotonic()
        fresh = {
            subject: status for subject, (status, when) in self._statuses.items() if now - when < _SILENT
        }
        remarks = {
            subject: {"text": each.message, "is_fine": each.level == OK, "is_fault": each.level == ERROR}
            for subject, each in fresh.items()
            if not subject.startswith("sensor ")  # the progress has those
        }
        sensors = []
        for index, (frame, sensor) in enumerate(self._rig.sensors.items()):
            caption, sees = self._pictures.caption(frame)
            sensors.append(
                {
                    "frame": frame,
                    "is_camera": sensor.camera is not None,
                    "picture": f"picture{index}",
                    "caption": caption,
                    "sees": sees,
                    "remark": remarks.pop(f"detector {sensor.source}", None),
                }
            )
        return {
            "role": self._role,
            "old": "Initial" if self._settings.initial else "URDF",
            "is_silent": self._role not in fresh and now - self._woken > _SILENT,
            "sensors": sensors,
            "remarks": remarks,
            "versions": {name: self._versions[name] for name in self._documents},
        }

    def _call_services(self) -> None:
        while not self._requests.empty():
            self._call(*self._requests.get())

    def _call(self, action: str, view: str, reply: Future[Reply]) -> None:
        kind, name, flag = self._actions[action]
        if not self._clients[name].service_is_ready():
            reply.set_result((False, f"The {self._role} is not running."))
            return
        request = SetBool.Request(data=flag) if kind is SetBool else kind.Request()
        if kind is SetParametersAtomically:
            request.parameters = [rclpy.Parameter(view, value=flag).to_parameter_msg()]
        self._calls.append((self._clients[name], self._clients[name].call_async(request), reply))

    def _settle_calls(self) -> None:
        """A node that has ended never answers, so its calls are given up."""
        calls, self._calls = self._calls, []
        for client, answer, reply in calls:
            if answer.done():
                reply.set_result(_reply(answer.result()))
            elif client.service_is_ready():
                self._calls.append((client, answer, reply))
            else:
                client.remove_pending_request(answer)
                reply.set_result((False, f"The {self._role} is not running any more."))


def _reply(response: Any) -> Reply:
    if isinstance(response, SetParametersAtomically.Response):
        return response.result.successful, response.result.reason
    return response.success, response.message
