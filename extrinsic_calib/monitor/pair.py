"""Watches one camera against one LiDAR."""

from collections import deque
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.problem import Prior
from extrinsic_calib.estimation.verdict import limits_of
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.mounts import Mount
from extrinsic_calib.methods.targetless.optimiser import Optimiser
from extrinsic_calib.methods.targetless.placement import place, rough_offset
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.buffer import BufferedData, ObservationBuffer
from extrinsic_calib.monitor.windows import BEYOND_CHANCE, PooledEstimate, Window, WindowSeries, beyond

_WINDOW, _PATIENCE = 1.0, 4.4  # seconds; a camera at rest reports every two
_FAST = 7  # key frames; with so many, the scene changes fast enough for a window to be shorter
_MOST_WINDOWS = 90
_BLIND_AFTER = 3  # windows in a row that show nothing
_TO_FIT, _TO_FIT_AGAIN, _TO_CHECK = 8, 5, 3  # windows
_TO_SEARCH = 8  # windows in a row that match nothing, before the pose is looked for from scratch
_LEAST_CLOCK_SIGMA = 0.004  # seconds
_NO_MATCH = "too little of what the camera follows lies on the LiDAR's surfaces"


class Pair:
    """`pose` is the camera's in the LiDAR's frame. `found` is a new one that has passed its check."""

    def __init__(
        self, camera: str, lidar: str, pose: Pose, recent: ObservationBuffer, settings: Settings
    ) -> None:
        self.camera, self.lidar, self.pose = camera, lidar, pose
        self._recent, self._settings = recent, settings
        self.has_moved, self.has_told = False, False
        self.found: Mount | None = None
        self.blind = "it has only just started"  # why it cannot tell, if so
        self._windows: deque[Window] = deque(maxlen=_MOST_WINDOWS)
        self._candidate: Mount | None = None
        self._clock: Prior | None = None
        self._shift, self._seen, self._failures, self._wait = 0.0, 0, 0, 0
        self._near = pose  # where fits start
        self._limits = limits_of(settings)
        self._knock_limits = self._limits * np.repeat(
            [0.6, settings.knock_limit_deg / settings.rotation_limit_deg], 3
        )

    def adopt(self, pose: Pose) -> None:
        """The calibration has been changed, perhaps to the pose that was found."""
        if not self.pose.is_near(pose, 1e-9):
            self.pose = self._near = pose
            self.has_moved, self.found, self._candidate = False, None, None

    def shown(self) -> PooledEstimate | None:
        """What all the windows since the last knock say."""
        if not self._windows:
            return None
        windows = WindowSeries(self._windows, self.pose)
        shown = windows.shown(windows.all)
        return replace(shown, values=shown.values + self._shift * np.eye(7)[6])

    def advance(self) -> None:
        """Looks at the newest second, if a new one has come. Any that it had no time for are passed over."""
        series = self._recent.series[self.camera]
        newest = series[-1].stamp if series else self._seen
        waited = (newest - self._seen) / SECOND
        is_fast = len(series) >= _FAST and series[-_FAST].stamp > self._seen
        due = _WINDOW / 2 if is_fast else _WINDOW
        if 0 <= waited < due + 0.1:
            return
        start = max(self._seen + 1, newest - round(_PATIENCE / 2 * SECOND)) if waited > 0 else newest
        stretch = self._recent.stretch(self.camera, self.lidar, start)
        covered = (stretch.sensor_data.stamps[-1] - self._seen) / SECOND if stretch else 0.0
        if covered < 0.7 * due and 0 < waited < _PATIENCE:
            return  # the LiDAR is about to catch up
        self._seen = stretch.sensor_data.stamps[-1] if stretch else newest
        window = self._window(stretch) if stretch else "the two sensors have no data of the same moments"
        if isinstance(window, str):
            self._failures += 1
            if self._failures >= _BLIND_AFTER:
                self.blind = window
            if window == _NO_MATCH and self._failures % _TO_SEARCH == 0:
                self._search()
            return
        self._windows.append(window)
        self._failures, self._wait = 0, self._wait - 1
        if len(self._windows) >= _BLIND_AFTER:
            self.blind, self.has_told = "", True
        self._judge()

    def _window(self, stretch: BufferedData) -> Window | str:
        self._shift = stretch.shift
        if not stretch.local_map.is_moving:
            return "the robot stands still, or the scene is too bare for the LiDAR to follow"
        if self._clock is None or self._clock.sigma > 0.05:
            whole = self._recent.stretch(self.camera, self.lidar, 0) or stretch
            self._clock = Prior(
                0.1, rough_offset(whole.sensor_data, whole.local_map) or (self._clock or Prior(0)).mean
            )
        keyframes = choose_keyframes(stretch.local_map, stretch.sensor_data.instants, self._clock.mean)
        found = (
            keyframes
            and Optimiser(
                stretch.sensor_data, keyframes, self._near, True, self._settings, self._clock
            ).window()
        )
        if not found:
            return "the camera has nothing to follow: darkness, glare or a blocked lens"
        return Window.of(stretch.sensor_data.stamps[0], found[0]) if found[1].is_clear else _NO_MATCH

    def _judge(self) -> None:
        windows = WindowSeries(self._windows, self.pose)
        expected = self.found or self._candidate
        against = WindowSeries(self._windows, expected.placement.pose) if expected else windows
        if self.has_moved and self._candidate and self._wait <= 0:
            self._check(self._candidate, windows, against)
        elif (not self.has_moved or self.found) and against.have_moved(self._limits, self._knock_limits):
            # Only the newest window is sure to be from after it.
            self._windows = deque([self._windows[-1]], _MOST_WINDOWS)
            self.has_moved, self.found, self._wait = True, None, _TO_FIT - 1
        elif self.has_moved and not expected and self._wait <= 0:
            self._near = self.pose.moved(windows.shown(windows.all[-_TO_FIT:]).values[:6])
            self._fit(self._near, self._windows[0].start)
        elif not self.has_moved:
            clock = windows.shown(windows.all).clock
            self._clock = replace(clock, sigma=max(clock.sigma, _LEAST_CLOCK_SIGMA))

    def _fit(self, near: Pose | None, start: int) -> None:
        stretch, self._wait = self._recent.stretch(self.camera, self.lidar, start), _TO_FIT_AGAIN
        if stretch is not None:
            clock = self._clock if near else None
            mount = place(
                stretch.sensor_data, stretch.local_map, near, self.lidar, self._settings, clock, False
            )
            if isinstance(mount, Mount) and mount.result(self.lidar, self._settings).verdict == "good":
                self._candidate, self._near, self._wait = mount, mount.placement.pose, _TO_CHECK

    def _search(self) -> None:
        """The camera may have turned too far for a window, or its clock may be far off."""
        near, self._candidate = self._near, None
        self._fit(None, self._seen - round(_TO_SEARCH * _WINDOW * SECOND))
        if found := self._candidate:
            self._clock = Prior(_LEAST_CLOCK_SIGMA, found.placement.offset)
            if self._differs(found, self._limits):
                self._windows.clear()
                self.has_moved, self.found, self.blind = True, None, ""
            elif not self.has_moved:
                self._candidate, self._near = None, near

    def _check(self, candidate: Mount, old: WindowSeries, new: WindowSeries) -> None:
        """On the windows that came after the fit, the new pose must beat the old one, and hold."""
        later = old.all[-_TO_CHECK:]
        gains, shown = np.array([old.misfit(each) - new.misfit(each) for each in later]), new.shown(later)
        holds = beyond(shown.values[:6], shown.covariance[:6, :6], self._knock_limits) < BEYOND_CHANCE
        self._candidate, self._wait = None, _TO_FIT_AGAIN
        if holds and np.median(gains) > 0 and gains.sum() > BEYOND_CHANCE:
            offset = candidate.placement.offset + self._shift
            self.found = replace(candidate, placement=replace(candidate.placement, offset=offset))
        elif holds and not self._differs(candidate, self._knock_limits):
            self.has_moved, self._near = False, self.pose  # it is back where it was
        elif not holds:  # it moved again meanwhile
            self._windows = deque([self._windows[-1]], _MOST_WINDOWS)
            self._wait = _TO_FIT - 1

    def _differs(self, mount: Mount, limits: Array) -> bool:
        return beyond(self.pose.change_to(mount.placement.pose), mount.covariance, limits) > 1
