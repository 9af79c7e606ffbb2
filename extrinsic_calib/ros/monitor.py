"""The monitor node: takes the solver's place, and watches a calibration instead of making one."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import rclpy.task
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.initial_poses import initial_poses
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.body_frames import as_measured
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor, check_source
from extrinsic_calib.monitor.history import closing_words
from extrinsic_calib.monitor.monitor import CALIBRATED, CANNOT_TELL, DRIFTED, RECALIBRATING, Monitor
from extrinsic_calib.pipeline.solve import choose_reference
from extrinsic_calib.program import NOT_GOOD
from extrinsic_calib.ros import graph
from extrinsic_calib.ros.broadcaster import Broadcaster
from extrinsic_calib.ros.diagnostics import ERROR, OK, STARTING, WARN, Diagnostics, Status
from extrinsic_calib.ros.intake import Intake
from extrinsic_calib.ros.monitor_guide import MonitorGuide
from extrinsic_calib.ros.runtime import Ending, Process, latched, process

_LEVELS = {CALIBRATED: OK, CANNOT_TELL: OK, RECALIBRATING: WARN, DRIFTED: ERROR}
_INBOX = 1000  # observations; when the monitor falls behind, the oldest go
_SILENT, _COMPLAINT_LASTS = 5.0, 10.0  # seconds


def main() -> int:
    with process("monitor") as running:
        node = MonitorNode(running)
        running.spin()
        return node.finish()


class MonitorNode:
    """Only the one thread of `_pool` changes the monitor, so that a long fit does not hold up TF."""

    def __init__(self, running: Process) -> None:
        node, self._running = running.node, running
        self._settings = running.settings(method="monitor")
        self._method, self._initial = method_for(self._settings), initial_poses(self._settings, FrameTree)
        self._expected = running.parameter("sensor_count", "start once this many detectors are heard", 2)
        self._intake, self._ending = Intake(running, self._method, self._settings), Ending(running)
        self._started = time.monotonic()
        self._sensors: dict[str, Sensor] = {}
        self._inbox: deque[Observation] = deque(maxlen=_INBOX)
        self._monitor: Monitor | None = None
        self._shown: Calibration | None = None
        self._looked = 0.0
        self._pool, self._job = ThreadPoolExecutor(1), Future[None]()
        self._job.set_result(None)
        self._requests: list[tuple[Future[str], Any]] = []
        self._complaint, self._complained, self._heard = "", -math.inf, time.monotonic()

        self._broadcaster = Broadcaster(running, False, self._settings.tf_rate)
        self._diagnostics, self._guide = Diagnostics(running), MonitorGuide(running, self._settings)
        node.create_subscription(String, graph.SENSORS, self._describe, latched(100))
        node.create_subscription(PointCloud2, graph.OBSERVATIONS, self._receive, latched(_INBOX))
        group = ReentrantCallbackGroup()
        for name, action in (("accept", Monitor.accept), ("rollback", Monitor.roll_back)):
            node.create_service(Trigger, name, self._service(action), callback_group=group)
        running.every(0.1, self._advance)
        running.every(1.0, self._report)

    def finish(self) -> int:
        self._pool.shutdown()
        if self._monitor is None:
            self._running.log.warning(f"Nothing was watched: {self._complaint}.")
            return NOT_GOOD
        calibration = self._monitor.finish()
        print(closing_words(calibration, self._settings))
        return self._ending.status(calibration)

    def _describe(self, message: Any) -> None:
        try:
            if sensor := self._intake.sensor(message):
                check_source(self._sensors, sensor)
                self._sensors[sensor.frame] = sensor
        except InputError as error:
            self._complain(error)

    def _receive(self, message: Any) -> None:
        try:
            taken = self._intake.observation(message)
        except InputError as error:
            self._complain(error)
            return
        if taken and taken[1] in (None, self._sensors.get(taken[0].frame)):  # and not through an earlier lens
            self._inbox.append(taken[0])
            self._heard = time.monotonic()

    def _complain(self, error: BaseException) -> None:
        self._complaint, self._complained = first_line(error), time.monotonic()

    def _advance(self) -> None:
        for request in [each for each in self._requests if each[0].done()]:
            self._requests.remove(request)
            request[1].set_result(None)
        if self._monitor is None:
            self._start()
            return
        if self._monitor.calibration is not self._shown:
            self._shown = self._monitor.calibration
            self._broadcaster.publish(self._shown)
        if self._job.done():
            if error := self._job.exception():  # whatever went wrong, keep watching
                self._complain(error)
            if self._sensors.keys() - self._monitor.states.keys() and not self._requests:
                self._join(self._monitor)
            self._looked = self._monitor.now
            batch = [self._inbox.popleft() for _ in range(len(self._inbox))]
            self._job = self._pool.submit(_work, self._monitor, list(self._sensors.values()), batch)

    def _start(self) -> None:
        sensors = list(self._sensors.values())
        try:
            if len(sensors) < self._expected:
                raise InputError(f"{len(sensors)} of {self._expected} detectors have been heard")
            self._watch(sensors, choose_reference(self._method, sensors, self._settings))
            self._complained = -math.inf
        except InputError as error:
            self._complain(error)

    def _join(self, monitor: Monitor) -> None:
        """Starts over with the sensors that came late, once they have poses. What was applied stays."""
        reference, given = monitor.calibration.reference, self._given()
        late = self._sensors.keys() - monitor.states.keys()
        unplaced = {frame for frame in late if not given.between(reference, frame)}
        try:
            if late - unplaced:
                self._watch(
                    [each for each in self._sensors.values() if each.frame not in unplaced], reference
                )
            if unplaced:
                raise InputError(f"no pose is given between {reference} and {', '.join(sorted(unplaced))}")
        except InputError as error:
            self._complain(error)

    def _watch(self, sensors: list[Sensor], reference: str) -> None:
        tree = self._broadcaster.others
        self._monitor = Monitor(sensors, reference, self._given(), self._settings, True, tree=tree)

    def _given(self) -> FrameTree:
        if self._settings.initial:
            return self._initial
        return as_measured(self._broadcaster.others, self._sensors.values())

    def _service(self, action: Callable[[Monitor], str]) -> Any:
        async def serve(_: Any, response: Any) -> Any:
            response.success, response.message = False, f"the monitor has not started: {self._complaint}"
            if self._monitor is not None:
                request = (
                    self._pool.submit(action, self._monitor),
                    rclpy.task.Future(executor=self._running.node.executor),
                )
                self._requests.append(request)
                await request[1]
                error = request[0].exception()
                response.success, response.message = (
                    not error,
                    first_line(error) if error else request[0].result(),
                )
            return response

        return serve

    def _report(self) -> None:
        now, own = (
            time.monotonic(),
            Status("monitor", OK, "Watching.", {"looked up to": f"{self._looked:.1f}"}),
        )
        if now - self._complained < _COMPLAINT_LASTS:
            text = f"{'Watching, but' if self._monitor else 'Waiting:'} {self._complaint}."
            own = Status("monitor", WARN, text, is_routine=now - self._started < STARTING)
        statuses, states = [own], {}
        for frame, (state, sentence) in dict(self._monitor.states if self._monitor else {}).items():
            if state == CALIBRATED and now - self._heard > _SILENT:
                state, sentence = CANNOT_TELL, "No observations arrive."
            states[frame] = state, sentence
            statuses.append(
                Status(f"sensor {frame}", _LEVELS[state], f"{state}. {sentence}", {"state": state})
            )
        if self._broadcaster.notes:
            statuses.append(Status("TF", OK, " ".join(self._broadcaster.notes)))
        self._diagnostics.report(statuses)
        if self._monitor is None:
            self._guide.wait(self._complaint)
        else:
            earlier = self._initial if self._settings.initial else self._broadcaster.others
            self._guide.report(self._monitor, states, earlier)


def _work(monitor: Monitor, sensors: list[Sensor], batch: list[Observation]) -> None:
    for sensor in sensors:
        monitor.describe(sensor)
    for observation in batch:
        monitor.add(observation)
    monitor.advance()
