"""Watches one camera against one LiDAR."""

from collections import deque
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.verdict import limits_of
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.optimiser import Optimiser
from extrinsic_calib.methods.targetless.placement import coarse_clock_offset, place
from extrinsic_calib.methods.targetless.terms import OFFSET
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.buffer import BufferedData, ObservationBuffer
from extrinsic_calib.monitor.check import holding_the_lens
from extrinsic_calib.monitor.windows import (
    CLOCK,
    READOUT,
    SIGNIFICANT,
    SIZE,
    PooledEstimate,
    Window,
    WindowSeries,
    chi_squared_beyond,
)

_WINDOW = 1.0  # seconds
_PATIENCE = 4.4  # seconds to wait for data; a camera at rest reports only every two
_FAST = 7  # keyframes; with so many, the scene changes fast enough for a window to be shorter
_MOST_WINDOWS = 90  # that are kept
_UNOBSERVABLE_AFTER = 3  # windows in a row that show nothing
_TO_FIT, _TO_FIT_AGAIN, _TO_VALIDATE = 8, 5, 3  # windows before a refit, before another, and to validate one
_TO_SEARCH = 8  # windows in a row that match nothing, before the pose is looked for from scratch
_LEAST_CLOCK_SIGMA = _LEAST_READOUT_SIGMA = 0.004  # seconds
_NO_MATCH = "too little of what the camera follows lies on the LiDAR's surfaces"
_COARSE_CLOCK_SIGMA = 0.1  # seconds, of an offset from the angles of rotation alone
_UNTIMED = 0.05  # seconds; while the clock offset has a larger sigma, it is searched for anew
_KNOCK_SHARE = 0.6  # of translation_limit, as the limit on a sudden shift
_OVERDUE = 0.1  # seconds that are waited beyond a window's length
_LEAST_COVERED = 0.7  # the share of a window that the LiDAR must have reached
_DIFFERENT = 1  # chi squared beyond the limits, at which a refit differs from the pose in force


class Pair:
    """Detects that a camera has moved against a LiDAR, refits its pose, and validates the refit.

    `pose` is the camera's in the LiDAR's frame. A refit is a hypothesis until it is validated on later
    windows, and is then `found`. The lens is held, and so is a readout that is known.
    """

    def __init__(
        self, camera: str, lidar: str, pose: Pose, buffer: ObservationBuffer, settings: Settings
    ) -> None:
        self.camera, self.lidar, self.pose = camera, lidar, pose
        self._finds_readout = buffer.known[camera].readout is None and settings.readout_tolerance > 0
        self._buffer = buffer
        self._settings = replace(
            holding_the_lens(settings), readout_tolerance=settings.readout_tolerance * self._finds_readout
        )
        self.has_moved, self.was_checked = False, False
        self.found: Mount | None = None
        self.why_unobservable = "it has only just started"  # why it cannot tell, if so
        self._windows: deque[Window] = deque(maxlen=_MOST_WINDOWS)
        self._hypothesis: Mount | None = None
        self._clock: Prior | None = None
        self._readout: Prior | None = None
        self._shift, self._seen, self._failures, self._wait = 0.0, 0, 0, 0
        self._matched = 0  # points on the surfaces in the last window
        self._near = pose  # initialises each fit
        self._limits = limits_of(settings)
        self._knock_limits = self._limits * np.repeat(
            [_KNOCK_SHARE, settings.knock_limit_deg / settings.rotation_limit_deg], 3
        )

    def adopt(self, pose: Pose) -> None:
        """The calibration has been changed, perhaps to the pose that was found."""
        if not self.pose.is_near(pose, 1e-9):
            self.pose = self._near = pose
            self.has_moved, self.found, self._hypothesis = False, None, None

    def estimate(self) -> PooledEstimate | None:
        """The pooled estimate of all the windows since the last knock."""
        if not self._windows:
            return None
        windows = WindowSeries(self._windows, self.pose)
        pooled = windows.pooled(windows.all)
        return replace(pooled, values=pooled.values + self._shift * np.eye(SIZE)[CLOCK])

    def with_readout(self, result: SensorResult) -> SensorResult:
        """The camera's result, with the readout that the data has shown, if it was not known."""
        if self._readout is None or self._readout.sigma >= self._settings.readout_tolerance:
            return result
        return replace(result, readout=self._readout.mean, readout_sigma=self._readout.sigma)

    def advance(self) -> None:
        """Fits the newest window, if a new one has come. Any that it had no time for are skipped."""
        series = self._buffer.series[self.camera]
        newest = series[-1].stamp if series else self._seen
        waited = (newest - self._seen) / SECOND
        is_fast = len(series) >= _FAST and series[-_FAST].stamp > self._seen
        due = _WINDOW / 2 if is_fast else _WINDOW
        if 0 <= waited < due + _OVERDUE:
            return
        start = max(self._seen + 1, newest - round(_PATIENCE / 2 * SECOND)) if waited > 0 else newest
        buffered = self._buffer.since(self.camera, self.lidar, start)
        covered = (buffered.sensor_data.stamps[-1] - self._seen) / SECOND if buffered else 0.0
        if covered < _LEAST_COVERED * due and 0 < waited < _PATIENCE:
            return  # the LiDAR is about to catch up
        self._seen = buffered.sensor_data.stamps[-1] if buffered else newest
        window = self._window(buffered) if buffered else "the two sensors have no data of the same moments"
        if isinstance(window, str):
            self._failures += 1
            if self._failures >= _UNOBSERVABLE_AFTER:
                self.why_unobservable = window
            if window == _NO_MATCH and self._failures % _TO_SEARCH == 0:
                self._search()
            return
        self._windows.append(window)
        self._failures, self._wait = 0, self._wait - 1
        if len(self._windows) >= _UNOBSERVABLE_AFTER:
            self.why_unobservable, self.was_checked = "", True
        self._judge()

    def _window(self, buffered: BufferedData) -> Window | str:
        """The fit of one window, or why there is none."""
        self._shift = buffered.shift
        if not buffered.local_map.is_moving:
            return "the robot stands still, or the scene is too bare for the LiDAR to follow"
        if self._clock is None or self._clock.sigma > _UNTIMED:
            whole = self._buffer.since(self.camera, self.lidar, 0) or buffered
            self._clock = Prior(
                _COARSE_CLOCK_SIGMA,
                coarse_clock_offset(whole.sensor_data, whole.local_map) or (self._clock or Prior(0)).mean,
            )
        keyframes = choose_keyframes(buffered.local_map, buffered.sensor_data.instants, self._clock.mean)
        found = (
            keyframes
            and Optimiser(
                buffered.sensor_data, keyframes, self._near, True, self._settings, self._timing(buffered)
            ).fit_window()
        )
        if not found:
            return "the camera has nothing to follow: darkness, glare or a blocked lens"
        # A coarse camera has few sharp points in one window, so those of the window before count too.
        (equations, agreement), images = found, buffered.sensor_data
        before, self._matched = self._matched, agreement.count
        if not replace(agreement, count=agreement.count + min(before, agreement.count)).is_clear:
            return _NO_MATCH
        return Window.of(images.stamps[0], equations, images.errors.readout_key)

    def _timing(self, buffered: BufferedData) -> dict[Key, Prior]:
        """What the earlier windows say of the clock offset and the readout, which no knock changes."""
        priors = {OFFSET: self._clock, buffered.sensor_data.errors.readout_key: self._readout}
        return {key: each for key, each in priors.items() if each}

    def _judge(self) -> None:
        """Takes the step that is due: validate a hypothesis, raise an alarm, refit, or update the timing."""
        windows = WindowSeries(self._windows, self.pose)
        expected = self.found or self._hypothesis
        against = WindowSeries(self._windows, expected.placement.pose) if expected else windows
        if self.has_moved and self._hypothesis and self._wait <= 0:
            self._validate(self._hypothesis, windows, against)
        elif (not self.has_moved or self.found) and against.have_moved(self._limits, self._knock_limits):
            # Only the newest window is sure to be from after the change.
            self._windows = deque([self._windows[-1]], _MOST_WINDOWS)
            self.has_moved, self.found, self._wait = True, None, _TO_FIT - 1
        elif self.has_moved and not expected and self._wait <= 0:
            self._near = self.pose.moved(windows.pooled(windows.all[-_TO_FIT:]).values[:6])
            self._refit(self._near, self._windows[0].start)
        elif not self.has_moved:
            pooled = windows.pooled(windows.all)
            self._clock = pooled.prior(CLOCK, _LEAST_CLOCK_SIGMA)
            self._readout = pooled.prior(READOUT, _LEAST_READOUT_SIGMA) if self._finds_readout else None

    def _refit(self, near: Pose | None, start: int) -> None:
        """Runs the full method on the data since the stamp `start`. A good result is the hypothesis."""
        buffered, self._wait = self._buffer.since(self.camera, self.lidar, start), _TO_FIT_AGAIN
        if buffered is not None:
            mount = place(
                buffered.sensor_data,
                buffered.local_map,
                near,
                self.lidar,
                self._settings,
                self._timing(buffered) if near else None,
                may_keep=False,
                for_report=False,
            )
            if isinstance(mount, Mount) and mount.result(self.lidar, self._settings).verdict == "good":
                self._hypothesis, self._near, self._wait = mount, mount.placement.pose, _TO_VALIDATE

    def _search(self) -> None:
        """Refits with no initial pose: the camera may have turned too far, or its clock may be far off."""
        near, self._hypothesis = self._near, None
        self._refit(None, self._seen - round(_TO_SEARCH * _WINDOW * SECOND))
        if found := self._hypothesis:
            self._clock = Prior(_LEAST_CLOCK_SIGMA, found.placement.offset)
            if self._differs(found, self._limits):
                self._windows.clear()
                self.has_moved, self.found, self.why_unobservable = True, None, ""
            elif not self.has_moved:
                self._hypothesis, self._near = None, near

    def _validate(self, hypothesis: Mount, old: WindowSeries, new: WindowSeries) -> None:
        """On the held-out windows after the refit, the new pose must beat the old one and still hold."""
        later = old.all[-_TO_VALIDATE:]
        gains, pooled = (
            np.array([old.chi_squared(each) - new.chi_squared(each) for each in later]),
            new.pooled(later),
        )
        holds = (
            chi_squared_beyond(pooled.values[:6], pooled.covariance[:6, :6], self._knock_limits) < SIGNIFICANT
        )
        self._hypothesis, self._wait = None, _TO_FIT_AGAIN
        if holds and np.median(gains) > 0 and gains.sum() > SIGNIFICANT:
            offset = hypothesis.placement.offset + self._shift
            self.found = replace(hypothesis, placement=replace(hypothesis.placement, offset=offset))
            if (errors := hypothesis.errors[self.camera]).readout is not None and errors.readout_sigma:
                self._readout = Prior(max(errors.readout_sigma, _LEAST_READOUT_SIGMA), errors.readout)
        elif holds and not self._differs(hypothesis, self._knock_limits):
            self.has_moved, self._near = False, self.pose  # it is back where it was
        elif not holds:  # it moved again meanwhile
            self._windows = deque([self._windows[-1]], _MOST_WINDOWS)
            self._wait = _TO_FIT - 1

    def _differs(self, mount: Mount, limits: Array) -> bool:
        return (
            chi_squared_beyond(self.pose.change_to(mount.placement.pose), mount.covariance, limits)
            > _DIFFERENT
        )
