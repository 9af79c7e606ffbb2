"""The monitor of a whole rig. The command and the node both feed it, and it knows only what it was fed."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import CALIBRATION, calibration_file
from extrinsic_calib.io.recordings.live_clocks import JumpAlarm
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree
from extrinsic_calib.model.initial import known_errors, notes_on_lenses
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.buffer import ObservationBuffer
from extrinsic_calib.monitor.fault_isolation import faulty_sensors
from extrinsic_calib.monitor.history import Event, History
from extrinsic_calib.monitor.pair import Pair
from extrinsic_calib.monitor.proposals import Proposal, pose_of, propose
from extrinsic_calib.monitor.wheel_pair import WheelPair

CALIBRATED, DRIFTED, RECALIBRATING, CANNOT_TELL = "calibrated", "drifted", "recalibrating", "cannot tell"
_GRACE = 1.6  # seconds that the other pairs get to raise an alarm too, before a sensor is blamed
_SILENT = 5.0  # seconds without an observation
_CLOCK_JUMP = 1  # seconds; only the first LiDAR's stamps may move `now` this far at once


class Monitor:
    """Watches every pair of sensors, blames the one that moved, and applies new poses.

    A pair is a camera and a LiDAR, or a range sensor and the wheels.
    `states` has each sensor's state and a sentence on it. `now` is the newest stamp, in seconds.
    """

    def __init__(
        self,
        sensors: Collection[Sensor],
        reference: str,
        initial: FrameTree,
        settings: Settings,
        resume: bool = False,
        tell: Callable[[Event], object] = lambda event: None,
        tree: FrameTree | None = None,
    ) -> None:
        poses = {each.frame: initial.between(reference, each.frame) for each in sensors}
        if missing := sorted(frame for frame, pose in poses.items() if pose is None):
            raise InputError(
                f"no pose is given between {reference} and {', '.join(missing)}; give --initial or --sensors"
            )
        if (
            settings.initial
            and calibration_file(Path(settings.initial)) == Path(settings.out, CALIBRATION).resolve()
        ):
            raise InputError(
                f"the monitor would write over {settings.initial}, its initial calibration; "
                "choose another --out"
            )
        first = Calibration(
            reference,
            {
                each.frame: known_errors(initial, each).under(SensorResult("good", poses[each.frame]), each)
                for each in sensors
            },
            "monitor",
            notes=notes_on_lenses(initial, sensors),
            rig={each.frame: each for each in sensors},
            tree=(tree or FrameTree()).around(poses),
        )
        self._history, self._initial, self._jumps = History(settings, first, resume), initial, JumpAlarm()
        self._settings, self._tell, self._is_automatic = settings, tell, settings.auto_apply
        self.now, self._tree = 0.0, tree or FrameTree()
        self._start_watching(sensors, "It has only just started.")

    def _start_watching(self, sensors: Collection[Sensor], why: str) -> None:
        """Afresh, with no data and no clock offsets."""
        self._buffer, settings = ObservationBuffer(self._initial), self._settings
        for sensor in sensors:
            self._buffer.describe(sensor)
        cameras, lidars, scanners, wheels = (
            [each.frame for each in sensors if each.kind == kind]
            for kind in ("camera", "lidar", "range_finder", "odometry")
        )
        self._pairs: list[Pair | WheelPair] = [
            Pair(camera, lidar, self._between(lidar, camera), self._buffer, settings)
            for camera in cameras
            for lidar in lidars
        ]
        self._pairs += [
            WheelPair(frame, base, self._between(base, frame), self._buffer, self._tree, settings)
            for base in wheels
            for frame in (*lidars, *scanners)
        ]
        self.states = {each.frame: (CANNOT_TELL, why) for each in sensors}
        self.proposal: Proposal | None = None
        self._blamed: list[str] = []
        self._clock_frame, self._suspected = [*lidars, *scanners][0], np.inf
        self._heard: dict[str, int] = {}

    @property
    def calibration(self) -> Calibration:
        """The one in force."""
        return self._history.current

    @property
    def can_roll_back(self) -> bool:
        return self._history.depth > 0

    def describe(self, sensor: Sensor) -> None:
        """A camera's intrinsics may change."""
        if sensor.frame in self.states and sensor.kind == self._buffer.sensors[sensor.frame].kind:
            self._buffer.describe(sensor)

    def add(self, observation: Observation) -> None:
        if observation.frame in self.states:
            if self._jumps.has_jumped(observation):  # with the old clock offsets, it would look like a knock
                why = f"The clock of {observation.frame} has jumped, so the clocks are timed again."
                self._log(observation.frame, "clock_jump", why)
                self._start_watching(list(self._buffer.sensors.values()), why)
            self._buffer.add(observation)
            self._heard = self._heard or dict.fromkeys(self.states, observation.received)
            self._heard[observation.frame], stamp = observation.received, observation.stamp / SECOND
            if 0 < stamp - self.now < _CLOCK_JUMP or (
                observation.frame == self._clock_frame and abs(stamp - self.now) >= _CLOCK_JUMP
            ):
                self.now = stamp

    def advance(self) -> None:
        """Processes what has been added: tests each pair, isolates the fault, and proposes a new pose."""
        for pair in self._pairs:
            pair.advance()
        self._blame()
        found = propose(self.calibration, self._history.initial, self._pairs, self._blamed, self._settings)
        if found and not (self.proposal and self.proposal.mount is found.mount):
            self._log(
                found.frame, "refused" if found.refusal else "proposed", found.refusal or found.sentence
            )
        self.proposal = found
        if found and self._is_automatic and not found.refusal:
            self.accept()
        self._update_states()

    def accept(self) -> str:
        """Applies the proposal, and gives a sentence on it."""
        if (proposal := self.proposal) is None:
            raise InputError("no new pose is proposed")
        if proposal.refusal:
            raise InputError(f"{proposal.frame}: {proposal.refusal}")
        self._history.apply(proposal.calibration)
        self._is_automatic = self._settings.auto_apply
        self._log(proposal.frame, "updated", proposal.sentence)
        self._adopt()
        return f"{proposal.frame}: {proposal.sentence}"

    def roll_back(self) -> str:
        """Undoes the last update. `auto_apply` is suspended until the next `accept`, or it would redo it."""
        undone = self.calibration
        self._history.undo()
        self._is_automatic = False
        for frame in undone.others:
            if not pose_of(undone, frame).is_near(pose_of(self.calibration, frame), 1e-9):
                self._log(frame, "rolled_back", "Its pose is the one before the last update.")
        self._adopt()
        return f"Rolled back; {self._history.depth} more can be."

    def finish(self) -> Calibration:
        """Saves the calibration in force, with what is now known of it."""
        results = {frame: self._verdict(frame, each) for frame, each in self.calibration.others.items()}
        final = replace(self.calibration, sensors={**self.calibration.sensors, **results})
        self._history.write_result(final)
        return final

    def _verdict(self, frame: str, result: SensorResult) -> SensorResult:
        own = [pair for pair in self._pairs if frame in (pair.sensor, pair.host)]
        direct = [pair for pair in own if pair.host == self.calibration.reference and not pair.has_moved]
        if direct and (pooled := direct[0].estimate()):
            change, clock = pooled
            result = replace(
                direct[0].with_readout(result), time_offset=clock.mean, time_offset_sigma=clock.sigma
            )
            if result.covariance is None:
                result = replace(result, covariance=change.covariance + np.outer(change.mean, change.mean))
        suspects = self._blamed or self.states  # all of them, until one is blamed
        if any(pair.has_moved for pair in own) and (
            frame in suspects or self.calibration.reference in suspects
        ):
            return result.doubted("This pose has stopped being true, and no new one is applied.")
        if np.isinf(knock := min((pair.smallest_knock for pair in own), default=np.inf)):
            return result.doubted(f"It could not be checked. {self.states[frame][1]}")
        return replace(
            result,
            advice=(*result.advice, f"When it was last checked, a knock of {_size(knock)} would have shown."),
            coverage=result.coverage | {"smallest_knock_deg": round(float(np.degrees(knock)), 3)},
        )

    def _adopt(self) -> None:
        self.proposal = None
        for pair in self._pairs:
            pair.adopt(self._between(pair.host, pair.sensor))
        self._blame()
        self._update_states()

    def _between(self, a: str, b: str) -> Pose:
        return pose_of(self.calibration, a).inverse() @ pose_of(self.calibration, b)

    def _blame(self) -> None:
        alarmed = [pair for pair in self._pairs if pair.has_moved]
        quiet = [pair for pair in self._pairs if not pair.has_moved and not self._why_unobservable(pair)]
        if any(isinstance(pair, Pair) for pair in alarmed):  # the wheels are too slow to clear a LiDAR
            quiet = [pair for pair in quiet if isinstance(pair, Pair)]
        self._suspected = min(self._suspected, self.now) if alarmed else np.inf
        is_recent = alarmed and self.now - self._suspected < _GRACE
        if is_recent and not self._blamed and not all(_did_not_share(a, b) for a in quiet for b in alarmed):
            return
        moved, steady = ([(pair.sensor, pair.host) for pair in each] for each in (alarmed, quiet))
        before, self._blamed = self._blamed, faulty_sensors(moved, steady, self.calibration.reference)
        for frame in (each for each in self._blamed if each not in before):
            partners = [other for pair in moved if frame in pair for other in pair if other != frame]
            self._log(frame, "drift", f"It has moved against {' and '.join(partners)}.")

    def _why_unobservable(self, pair: Pair | WheelPair) -> str:
        """Why the pair cannot be checked just now, or an empty string."""
        newest = max(self._heard.values(), default=0)
        for frame in (pair.sensor, pair.host):
            if newest - self._heard.get(frame, 0) > _SILENT * SECOND:
                return f"{frame} has fallen silent"
        return pair.why_unobservable

    def _update_states(self) -> None:
        for frame, (before, _) in self.states.items():
            own = [pair for pair in self._pairs if frame in (pair.sensor, pair.host)]
            reasons = [self._why_unobservable(pair) for pair in own] or [
                "a camera is watched only against a 3D LiDAR"
            ]
            if self.proposal and self.proposal.frame == frame:
                state = (
                    DRIFTED,
                    self.proposal.refusal or f"A new pose is ready for accept. {self.proposal.sentence}",
                )
            elif frame in self._blamed and all(reasons):
                state = DRIFTED, f"It has moved, and no new pose can be found while {reasons[0]}."
            elif frame in self._blamed:
                state = RECALIBRATING, "It has moved. Keep driving, with some bends."
            elif all(reasons):
                state = CANNOT_TELL, f"{reasons[0][0].upper()}{reasons[0][1:]}."
            elif all(reason or pair.has_moved for reason, pair in zip(reasons, own, strict=True)):
                state = CANNOT_TELL, "It or a sensor that it is checked against has moved."
            else:
                able = (pair for reason, pair in zip(reasons, own, strict=True) if not reason)
                knock = _size(min(pair.smallest_knock for pair in able if not pair.has_moved))
                state = CALIBRATED, f"It agrees with the calibration. A knock of {knock} would show."
            self.states[frame] = state
            if state[0] not in (before, DRIFTED):
                self._log(frame, state[0].replace(" ", "_"), state[1])

    def _log(self, frame: str, name: str, message: str) -> None:
        event = Event(self.now, frame, name, message)
        self._history.log(event)
        self._tell(event)


def _did_not_share(quiet: Pair | WheelPair, alarmed: Pair | WheelPair) -> bool:
    return isinstance(quiet, Pair) and isinstance(alarmed, Pair) and quiet.did_not_share(alarmed)


def _size(knock: float) -> str:
    return f"{np.ceil(np.degrees(knock) * 20) / 20:.2f}°"
