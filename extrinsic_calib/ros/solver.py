"""The solver node: gathers observations, solves as they come, and broadcasts the result."""

import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import rclpy.task
from rclpy.callback_groups import ReentrantCallbackGroup
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger

from extrinsic_calib.errors import InputError, first_line
from extrinsic_calib.io.files.earlier_results import PREVIOUS
from extrinsic_calib.io.files.initial_poses import initial_poses
from extrinsic_calib.io.files.journal import JOURNAL, Journal
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.body_frames import as_measured
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.sensor import Sensor, check_source
from extrinsic_calib.program import exit_status
from extrinsic_calib.report import output
from extrinsic_calib.report.table import summary
from extrinsic_calib.ros import graph
from extrinsic_calib.ros.broadcaster import Broadcaster
from extrinsic_calib.ros.diagnostics import ERROR, OK, WARN, Diagnostics, Status
from extrinsic_calib.ros.handover import Handover, lenses_to_give, result_taken_up
from extrinsic_calib.ros.intake import Intake
from extrinsic_calib.ros.runtime import Ending, Process, latched, process
from extrinsic_calib.ros.solver_guide import SolverGuide
from extrinsic_calib.ros.solver_status import sensor_statuses

_SHORTEST_REST, _REST_FACTOR = 2.0, 3.0  # between solves, so that the detectors keep most of the cores
_GUIDING_REST_FACTOR = 1.0  # with a target, whose bearer waits for the next step
_COMPLAINT_LASTS = 10.0  # seconds
_QUEUE = 10_000
_FINAL = "The result is saved and final, since a driver has its lens; reset starts afresh."


def main() -> int:
    with process("solver") as running:
        ending, node = Ending(running), SolverNode(running)
        running.spin()
        return (
            exit_status(ending.weak_is_success) if node.leave_if_discarded() else ending.status(node.finish())
        )


class SolverNode:
    """Everything but `solve` itself runs on the executor's thread.

    Once a driver has the saved result's lens, that result is final, or the solver would start over through
    the new lens: nothing is gathered, solved or written until a reset.
    """

    def __init__(self, running: Process) -> None:
        node, self._running = running.node, running
        self._settings = running.settings()
        self._method = method_for(self._settings)
        self._initial = initial_poses(self._settings, FrameTree)
        out = Path(self._settings.out)
        self._journal = Journal(
            out / JOURNAL,
            out / PREVIOUS / JOURNAL,
            self._settings.method,
            asdict(self._settings),
            self._method.sampler,
        )
        self._intake = Intake(running, self._method, self._settings)
        if count := len(self._journal.observed.everything()):
            running.log.warning(
                f"Resuming with {count} observations. If a sensor has moved since, call reset."
            )
        self._undescribed: deque[Observation] = deque(maxlen=_QUEUE)
        self._paused, self._stale, self._not_before = False, bool(count), 0.0
        self._refused, self._complaint, self._complained = 0, "", -_COMPLAINT_LASTS
        self._outcome: Calibration | str = "no sensor has been heard yet"
        self._final: Calibration | None = None
        self._deferred: dict[str, Sensor] = {}  # descriptions that came while the result was final
        self._handover, self._is_handing_over = Handover(running, self._settings), False

        self._pool = ThreadPoolExecutor(1)
        self._job: tuple[Future[Calibration], ObservationSet, float, list[Any]] | None = None
        self._waiting: list[Any] = []

        self._broadcaster = Broadcaster(running, self._settings.broadcast_weak, self._settings.tf_rate)
        self._diagnostics = Diagnostics(running)
        self._guide = SolverGuide(running, self._settings, self._method, bool(count), self._solve_again)
        node.create_subscription(String, graph.SENSORS, self._describe, latched(100))
        node.create_subscription(PointCloud2, graph.OBSERVATIONS, self._receive, latched(_QUEUE))
        group = ReentrantCallbackGroup()  # a service that awaits a solve must not hold up the rest
        triggers = {"solve": self._on_solve, "save": self._on_save, "reset": self._on_reset}
        triggers |= {"discard": self._on_discard, "apply_intrinsics": self._on_apply_intrinsics}
        for name, serve in triggers.items():
            node.create_service(Trigger, name, serve, callback_group=group)
        node.create_service(SetBool, "pause", self._on_pause)
        running.every(0.1, self._advance)
        running.every(1.0, self._report)

    def leave_if_discarded(self) -> bool:
        if self._guide.is_discarded:
            self._journal.close(finished=True)
            print("The run was discarded, so nothing more was saved.")
        return self._guide.is_discarded

    def finish(self) -> Calibration:
        """Solves once more and saves. If that fails, the journal stays for the next run."""
        if self._final is not None:
            self._journal.copy_aside()  # it may hold more than the result does
            self._journal.close(finished=True)
            print(output.announcement(self._final, self._settings), _FINAL, sep="\n")
            return self._final
        observed, saved = self._snapshot(), False
        self._running.log.info("Solving once more, then saving.")
        try:
            calibration = self._guide.views.solve(_not_empty(observed), self._settings)
            self._save(calibration, observed)
            self._guide.views.clear()
            saved = True
        finally:
            self._journal.close(finished=saved or not any(len(each.table) for each in observed.everything()))
        self._broadcaster.publish(calibration)
        print(output.announcement(calibration, self._settings), *self._broadcaster.current_notes(), sep="\n")
        return calibration

    def _snapshot(self) -> ObservationSet:
        observed = replace(self._journal.snapshot(), tree=self._broadcaster.others)
        if self._method.needs_initial_poses:
            on_tf = as_measured(observed.tree, observed.sensors.values())
            observed.initial = self._initial if self._settings.initial else on_tf
        return observed

    def _describe(self, message: Any) -> None:
        try:
            if sensor := self._intake.sensor(message):
                check_source(self._journal.observed.sensors, sensor)
                self._admit(sensor)
        except InputError as error:
            self._refuse(error)

    def _admit(self, sensor: Sensor) -> None:
        observed, out = self._journal.observed, Path(self._settings.out)
        is_at_stake = self._final is None and observed.of(sensor.frame)
        if is_at_stake and (saved := result_taken_up(out, observed.sensors[sensor.frame], sensor)):
            self._hold(saved)
        if sensor.camera:
            self._broadcaster.in_use(sensor)
        if self._final is not None:
            self._deferred[sensor.frame] = sensor
            return
        self._journal.describe(sensor)
        self._stale = True
        for _ in range(len(self._undescribed)):
            self._take(self._undescribed.popleft())

    def _hold(self, saved: Calibration) -> None:
        self._final = self._outcome = saved
        self._drop_job()
        self._broadcaster.publish(saved)

    def _release(self) -> None:
        deferred, self._deferred, self._final = self._deferred, {}, None
        for sensor in deferred.values():
            self._admit(sensor)

    def _drop_job(self) -> None:
        if self._job is not None:
            self._waiting, self._job = [*self._job[3], *self._waiting], None

    def _receive(self, message: Any) -> None:
        try:
            if taken := self._intake.observation(message):
                self._take(*taken)
        except InputError as error:
            self._refuse(error)

    def _take(self, observation: Observation, sensor: Sensor | None = None) -> None:
        if self._final is not None:
            return
        if sensor and sensor.frame not in self._journal.observed.sensors:
            self._admit(sensor)
        if observation.frame in self._journal.observed.sensors:
            if sensor:
                check_source(self._journal.observed.sensors, sensor)
            self._stale |= self._journal.add(observation, not self._paused, sensor)
        else:  # the two topics are not ordered against each other
            self._undescribed.append(observation)

    def _refuse(self, error: InputError) -> None:
        self._refused, self._complaint, self._complained = self._refused + 1, str(error), time.monotonic()

    def _advance(self) -> None:
        now = time.monotonic()
        if self._final is not None:
            while self._waiting:
                self._waiting.pop().set_result((self._final, self._snapshot()))
            return
        if self._job is not None and self._job[0].done():
            (future, observed, started, waiting), self._job = self._job, None
            factor = _REST_FACTOR if self._method.deskew else _GUIDING_REST_FACTOR
            self._not_before = now + max(_SHORTEST_REST, factor * (now - started))
            try:
                self._outcome = future.result()
                self._broadcaster.publish(self._outcome)
                if any(each.verdict == "good" for each in self._outcome.others.values()):
                    # It is on TF, so a LiDAR that joins later must not become the reference.
                    self._settings = replace(self._settings, reference=self._outcome.reference)
            except Exception as error:  # whatever went wrong, keep gathering: more data may mend it
                self._outcome = first_line(error)
            for each in waiting:
                each.set_result((self._outcome, observed))
        if self._job is None and (self._waiting or (self._stale and now >= self._not_before)):
            observed = self._snapshot()
            self._job = (
                self._pool.submit(self._guide.views.solve, observed, self._settings),
                observed,
                now,
                self._waiting,
            )
            self._stale, self._waiting = False, []

    def _solve_again(self) -> None:
        if self._final is not None:
            raise InputError(_FINAL)
        self._stale, self._not_before = True, 0.0

    async def _solved(self) -> tuple[Calibration, ObservationSet]:
        future = rclpy.task.Future(executor=self._running.node.executor)
        self._waiting.append(future)
        outcome, observed = await future
        if isinstance(outcome, str):
            raise InputError(outcome)
        return outcome, observed

    async def _on_solve(self, _: Any, response: Any) -> Any:
        try:
            calibration, _ = await self._solved()
        except InputError as error:
            return _answer(response, False, str(error))
        return _answer(response, calibration.is_good, summary(calibration))

    async def _on_save(self, _: Any, response: Any) -> Any:
        try:
            calibration, observed = await self._solved()
            self._save(calibration, observed)
        except InputError as error:
            return _answer(response, False, str(error))
        return _answer(response, True, output.announcement(calibration, self._settings))

    def _save(self, calibration: Calibration, observed: ObservationSet) -> None:
        if self._final is None:
            output.save(*self._guide.views.as_saved(calibration, _not_empty(observed), self._settings))
            self._guide.saved(calibration)

    async def _on_apply_intrinsics(self, _: Any, response: Any) -> Any:
        if self._is_handing_over:
            return _answer(response, False, "an earlier call is still waiting for a driver")
        self._is_handing_over = True
        try:
            return _answer(response, *await self._apply_intrinsics())
        except InputError as error:
            return _answer(response, False, str(error))
        finally:
            self._is_handing_over = False

    async def _apply_intrinsics(self) -> tuple[bool, str]:
        calibration, observed = await self._solved()
        lenses, was_final = lenses_to_give(calibration), self._final is not None
        self._save(calibration, observed)
        self._hold(self._final or calibration)
        taken, sentences = await self._handover.give(calibration, lenses)
        for frame in taken:
            self._broadcaster.in_use(
                replace(calibration.rig[frame], camera=lenses[frame], has_intrinsics=True)
            )
        if not taken and not was_final:
            self._release()
        is_whole = len(taken) == len(lenses)
        sentences.append(_FINAL if self._final else "The result is saved, and gathering goes on.")
        if not is_whole:
            sentences.append("export --format camera_info writes a lens as a file for its driver.")
        return is_whole, " ".join(sentences)

    def _on_reset(self, _: Any, response: Any) -> Any:
        count = len(self._journal.observed.everything())
        try:
            self._journal.reset()
        except InputError as error:
            return _answer(response, False, str(error))
        self._drop_job()  # its result is of the old data
        self._undescribed.clear()
        self._guide.reset()
        self._release()
        self._outcome, self._stale = "nothing has been solved since the reset", True
        self._broadcaster.publish(None)
        return _answer(response, True, f"Set {count} observations aside.")

    def _on_discard(self, _: Any, response: Any) -> Any:
        if self._on_reset(None, response).success:
            self._paused = self._guide.is_discarded = True
        return response

    def _on_pause(self, request: Any, response: Any) -> Any:
        self._paused = request.data
        self._guide.is_discarded &= self._paused
        return _answer(response, True, "Paused." if self._paused else "Gathering.")

    def _report(self) -> None:
        self._journal.note_tree(self._broadcaster.others)
        self._journal.sync()
        level, remarks = OK, ["Paused." if self._paused else "Gathering."]
        if self._final is not None:
            remarks = ["Waiting for the drivers." if self._is_handing_over else _FINAL]
        elif isinstance(self._outcome, str):
            level, remarks = WARN, [*remarks, f"No result: {self._outcome}."]
        elif self._outcome.is_good:
            remarks.append("Every sensor is good; Ctrl-C or the save service keeps the result.")
        if self._journal.observed.is_replayed:
            remarks.append("Time jumped back; stamps already covered are ignored. For new data, call reset.")
        elif self._journal.jumps:
            remarks.append("Time jumped back, as when a clock is set.")
        for frame in sorted({sensor.frame for sensor in self._journal.observed.set_aside}):
            remarks.append(f"The intrinsics of {frame} have changed; each observation is kept with its lens.")
        is_routine = not self._journal.fault and time.monotonic() - self._complained >= _COMPLAINT_LASTS
        if time.monotonic() - self._complained < _COMPLAINT_LASTS:
            level, remarks = WARN, [*remarks, f"Refused a message: {self._complaint}."]
        if self._journal.fault:
            level, remarks = ERROR, [*remarks, f"The journal is behind: {self._journal.fault}."]
        values = {"observations": len(self._journal.observed.everything()), "refused": self._refused}
        statuses = [Status("solver", level, " ".join(remarks), values, is_routine)]
        if not isinstance(self._outcome, str):
            statuses += [replace(x, is_routine=True) for x in sensor_statuses(self._outcome, self._settings)]
        if self._broadcaster.notes:
            level = WARN if self._broadcaster.needs_attention else OK
            statuses.append(
                Status("TF", level, " ".join(self._broadcaster.notes), {}, not self._broadcaster.is_costly)
            )
        self._diagnostics.report(statuses)
        earlier = self._initial if self._settings.initial else self._broadcaster.others
        self._guide.report(self._outcome, earlier, self._paused, self._final is not None)


def _not_empty(observed: ObservationSet) -> ObservationSet:
    if not observed.everything():
        raise InputError("there are no observations, so nothing was saved")
    return observed


def _answer(response: Any, success: bool, message: str) -> Any:
    response.success, response.message = success, message
    return response
