"""Watches one camera against one LiDAR."""

from collections import deque
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import Key, Prior
from extrinsic_calib.estimation.verdict import limits_of
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.judged_lens import maps_to_given_lens, with_given_lens
from extrinsic_calib.methods.targetless.placement import place
from extrinsic_calib.methods.targetless.terms import OFFSET
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.buffer import ObservationBuffer
from extrinsic_calib.monitor.change_tests import (
    LARGEST_UNSEEN,
    SIGNIFICANT,
    ChangeTests,
    chi_squared_beyond,
    excess_of,
)
from extrinsic_calib.monitor.window_fits import NO_MATCH, WINDOW, WindowFitter
from extrinsic_calib.monitor.windows import Gaussian, Window, WindowSeries

_MOST_WINDOWS = 90  # that are kept
_UNOBSERVABLE_AFTER = 3  # windows in a row that show nothing
_TO_FIT, _TO_FIT_AGAIN, _TO_VALIDATE = 8, 5, 3  # windows before a refit, before another, and to validate one
_TO_SEARCH = 8  # windows in a row that match nothing, before the pose is looked for from scratch
_KNOCK_SHARE = 0.6  # of translation_limit, as the limit on a sudden shift
_DIFFERENT = 1  # chi squared beyond the limits, at which a refit differs from the pose in force
_CLEARLY = 6  # chi squared, by which some windows must fit one pose better than another


class Pair:
    """Detects that a camera has moved against a LiDAR, refits its pose, and validates the refit.

    `pose` is that of the camera, its `sensor`, in the frame of the LiDAR, its `host`.
    A refit is a hypothesis until it is validated on later
    windows, and is then `found`. Both go with the calibration's lens. `smallest_knock` is the turn, in
    radians, that would have been seen when it was last able to tell.
    """

    def __init__(
        self, camera: str, lidar: str, pose: Pose, buffer: ObservationBuffer, settings: Settings
    ) -> None:
        self.sensor, self.host, self.pose, self._buffer = camera, lidar, pose, buffer
        self._finds_readout = buffer.known[camera].readout is None and settings.readout_tolerance > 0
        self._settings = replace(
            settings,
            keep_intrinsics=False,
            readout_tolerance=settings.readout_tolerance * self._finds_readout,
        )
        self.has_moved, self.smallest_knock = False, np.inf
        self.found: Mount | None = None
        self.why_unobservable = "it has only just started"  # why it cannot tell, if so
        self._fitter = WindowFitter(camera, lidar, pose, buffer, self._settings)
        self._windows: deque[Window] = deque(maxlen=_MOST_WINDOWS)
        self._earlier: Window | None = None
        self._hypothesis: Mount | None = None
        self._knock = np.zeros(3), 1  # the turn that raised the alarm, and the windows that showed it
        self._failures, self._wait = 0, 0
        self._limits = limits_of(settings)
        self._knock_limits = self._limits * np.repeat(
            [_KNOCK_SHARE, settings.knock_limit_deg / settings.rotation_limit_deg], 3
        )

    def adopt(self, pose: Pose) -> None:
        """The calibration has been changed, perhaps to the pose that was found."""
        if not self.pose.is_near(pose, 1e-9):
            self.pose, self.has_moved, self.found, self._hypothesis = pose, False, None, None

    def estimate(self) -> tuple[Gaussian, Prior] | None:
        """The change of pose and the clock offset, from all the windows since the last knock."""
        if not self._windows:
            return None
        windows = self._series(self.pose)
        clock = windows.priors()[OFFSET]
        return self._tests().change(windows.pooled()), replace(clock, mean=clock.mean + self._fitter.shift)

    def with_readout(self, result: SensorResult) -> SensorResult:
        """The camera's result, with the readout that the data has shown, if it was not known."""
        readout = self._fitter.readout
        if readout is None or readout.sigma >= self._settings.readout_tolerance:
            return result
        return replace(result, readout=readout.mean, readout_sigma=readout.sigma)

    def did_not_share(self, other: "Pair") -> bool:
        """Whether it has clearly not seen the other's knock, as it would have if their LiDAR had turned."""
        turn, size = other._knock
        if other.host != self.host or not self._windows:
            return False
        own = self._tests().turn(self._series(self.pose), size)
        return own.chi_squared(turn) - own.chi_squared() > _CLEARLY

    def advance(self) -> None:
        """Takes the newest window, if one is due."""
        window = self._fitter.next_window()
        if isinstance(window, str):
            self._failures += 1
            if self._failures >= _UNOBSERVABLE_AFTER:
                self.why_unobservable = window
            if window == NO_MATCH and self._failures % _TO_SEARCH == 0:
                self._search()
        elif window:
            self._windows.append(window)
            self._failures, self._wait = 0, self._wait - 1
            if len(self._windows) == _MOST_WINDOWS:
                self._earlier = None
            self._judge()

    def _series(self, pose: Pose) -> WindowSeries:
        return WindowSeries(self._windows, pose, self._fitter.unknowns, self._earlier)

    def _tests(self) -> ChangeTests:
        maps = maps_to_given_lens(self._fitter.errors, self.pose, self._fitter.unknowns)
        return ChangeTests(self._limits, self._knock_limits, *maps)

    def _judge(self) -> None:
        """Takes the step that is due: validate a hypothesis, raise an alarm, or refit."""
        expected, tests = self.found or (self._hypothesis if self.has_moved else None), self._tests()
        pose = expected.placement.pose if expected else self.pose
        windows = self._series(pose)
        self._fitter.learn(pose.moved(windows.pooled().mean[:6]), windows.priors())
        if len(self._windows) >= _UNOBSERVABLE_AFTER:
            self._assess(tests.smallest_knock(windows))
        if self.has_moved and self._hypothesis and self._wait <= 0:
            self._validate(self._hypothesis, windows, tests)
        elif (not self.has_moved or self.found) and (size := tests.moved_in(windows)):
            self._knock = tests.turn(windows, size).mean, size
            self._start_after_knock(windows, size)
        elif self.has_moved and not expected and self._wait <= 0:
            self._refit(self._fitter.near, self._windows[0].start)

    def _assess(self, smallest_knock: float) -> None:
        if self.has_moved or smallest_knock <= LARGEST_UNSEEN:
            self.why_unobservable, self.smallest_knock = "", min(smallest_knock, LARGEST_UNSEEN)
        else:
            size = f"{np.degrees(smallest_knock):.1f}°"
            self.why_unobservable = f"the road shows too little: a knock of {size} could pass unseen"

    def _start_after_knock(self, windows: WindowSeries, size: int) -> None:
        """Only the newest window is sure to be from after it. Those well before still tell of the errors."""
        if len(before := windows.all[: -2 * size]) > _TO_FIT or (len(before) and not self._earlier):
            self._earlier = windows.errors_only(before)
        self._windows = deque([self._windows[-1]], _MOST_WINDOWS)
        self.has_moved, self.found, self.why_unobservable = True, None, ""
        self._wait = _TO_VALIDATE if self._hypothesis else _TO_FIT - 1

    def _refit(self, near: Pose | None, start: int) -> None:
        """Runs the full method on the data since the stamp `start`. A good result is the hypothesis."""
        buffered, self._wait = self._buffer.since(self.sensor, self.host, start), _TO_FIT_AGAIN
        if buffered is None:
            return
        known: dict[Key, Prior] = self._fitter.known if near else {}
        images = buffered.sensor_data
        mount = place(
            images,
            buffered.local_map,
            near,
            self.host,
            self._settings,
            known,
            may_keep=False,
            for_report=False,
        )
        if isinstance(mount, Mount):
            mount = with_given_lens(mount, images.errors, self._settings, False)
            if mount.result(self.host, self._settings).verdict == "good":
                self._hypothesis, self._wait = mount, _TO_VALIDATE

    def _search(self) -> None:
        """Refits with no initial pose: the camera may have turned too far, or its clock may be far off.

        That raises no alarm. It only says where later windows start from, and they are tested as any are.
        """
        self._hypothesis = None
        self._refit(None, self._fitter.seen - round(_TO_SEARCH * WINDOW * SECOND))
        if found := self._hypothesis:
            self._windows.clear()
            self._fitter.start_from(found.placement.pose, found.placement.offset)
            self.found = None
            if not self.has_moved and not self._differs(found, self._limits):
                self._hypothesis = None

    def _validate(self, hypothesis: Mount, windows: WindowSeries, tests: ChangeTests) -> None:
        """On the held-out windows after the refit, the new pose must beat the old one and still hold."""
        change = tests.change(windows.split(windows.all[-_TO_VALIDATE:]))
        gain = change.chi_squared(hypothesis.placement.pose.change_to(self.pose)) - change.chi_squared()
        both = replace(change, covariance=change.covariance + hypothesis.covariance)
        holds = excess_of(both, self._knock_limits) < SIGNIFICANT
        self._hypothesis, self._wait = None, _TO_FIT_AGAIN
        if not holds:  # it moved again meanwhile
            self._start_after_knock(windows, len(windows.all))
        elif not self._differs(hypothesis, self._knock_limits):
            self.has_moved = False  # it is back where it was
        elif gain > _CLEARLY:
            offset = hypothesis.placement.offset + self._fitter.shift
            self.found = replace(hypothesis, placement=replace(hypothesis.placement, offset=offset))

    def _differs(self, mount: Mount, limits: Array) -> bool:
        change = self.pose.change_to(mount.placement.pose)
        return chi_squared_beyond(change, mount.covariance, limits) > _DIFFERENT
