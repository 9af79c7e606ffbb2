"""Watches a LiDAR or a 2D scanner against the wheels."""

from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import Prior
from extrinsic_calib.estimation.verdict import limits_of, worst_sigmas
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.on_robot.solver import placed
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.buffer import ObservationBuffer
from extrinsic_calib.monitor.change_tests import LARGEST_UNSEEN, SIGNIFICANT, chi_squared_beyond, seen_turn
from extrinsic_calib.monitor.windows import Gaussian

_SHORTEST, _LONGEST, _AGAIN = 8 * SECOND, 16 * SECOND, 4 * SECOND  # of a stretch, and between tries
_SHARP = np.radians(0.8)  # a stretch that would show this knock is long enough
_AGREEING = 22.5  # chi squared between two stretches, which chance passes once in a thousand times
_TOO_LITTLE = "the robot has not both driven and turned enough in the last seconds"


class WheelPair:
    """As `Pair`, with the wheels as the `host`. Each stretch of the drive is calibrated by itself.

    Two in a row that are clearly beyond the limits raise the alarm. Two that agree give the new pose.
    """

    def __init__(
        self,
        sensor: str,
        base: str,
        pose: Pose,
        buffer: ObservationBuffer,
        tree: FrameTree,
        settings: Settings,
    ) -> None:
        self.sensor, self.host, self.pose = sensor, base, pose
        self._buffer, self._tree, self._settings = buffer, tree, settings
        self.has_moved, self.smallest_knock = False, np.inf
        self.found: Mount | None = None
        self.why_unobservable = "it has only just started"
        self._last: Mount | None = None
        self._start: int | None = None  # when the first observation of this stretch arrived
        self._due = 0

    def adopt(self, pose: Pose) -> None:
        if not self.pose.is_near(pose, 1e-9):
            self.pose, self.has_moved, self.found = pose, False, None

    def estimate(self) -> tuple[Gaussian, Prior] | None:
        """The change of pose and the clock offset, from the last stretch."""
        if (last := self._last) is None or last.offset_variance is None:
            return None
        change = Gaussian(self.pose.change_to(last.placement.pose), last.covariance)
        return change, Prior(float(np.sqrt(last.offset_variance)), last.placement.offset)

    def with_readout(self, result: SensorResult) -> SensorResult:
        return result

    def advance(self) -> None:
        """Fits the stretch, if it is long enough."""
        if not (series := self._buffer.series[self.sensor]):
            return
        now = series[-1].received
        if self._start is None or now < self._start:
            self._start, self._due = now, now + _SHORTEST
        if now < self._due:
            return
        self._due, mount = now + _AGAIN, self._fit(self._start)
        knock = seen_turn(limits_of(self._settings)[3], worst_sigmas(mount.judged)[1]) if mount else np.inf
        if mount is None or knock > LARGEST_UNSEEN or len(mount.kept) > len(mount.excused):
            self.why_unobservable = _TOO_LITTLE
        elif mount.doubts:
            self.why_unobservable = "its motion does not match the odometry's throughout the last seconds"
        elif knock < _SHARP or now - self._start >= _LONGEST:
            self.why_unobservable, self.smallest_knock = "", knock
            self._start, self._due = now, now + _SHORTEST
            self._judge(mount)

    def _fit(self, start: int) -> Mount | None:
        frames = self.host, self.sensor
        observed = ObservationSet(
            "motion",
            {frame: self._buffer.sensors[frame] for frame in frames},
            [each for frame in frames for each in self._buffer.series[frame] if each.received >= start],
            tree=FrameTree(self._tree.links | {self.sensor: Link(self.host, self.sensor, self.pose)}),
        )
        mount = placed(observed, self.host, self._settings).mounts.get(self.sensor)
        return mount and replace(mount, errors={})

    def _judge(self, mount: Mount) -> None:
        before, self._last = self._last, mount
        if not self._is_beyond(mount):
            self.has_moved, self.found = False, None
        elif before and self._is_beyond(before):
            apart = Gaussian(
                before.placement.pose.change_to(mount.placement.pose), before.covariance + mount.covariance
            )
            is_sure = (
                apart.chi_squared() < _AGREEING and mount.result(self.host, self._settings).verdict == "good"
            )
            self.has_moved, self.found = True, (self.found or mount) if is_sure else None

    def _is_beyond(self, mount: Mount) -> bool:
        change = self.pose.change_to(mount.placement.pose)
        return chi_squared_beyond(change, mount.covariance, limits_of(self._settings)) > SIGNIFICANT
