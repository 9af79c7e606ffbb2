"""Cuts a camera's and a LiDAR's newest observations into windows, and fits each."""

from collections import deque
from dataclasses import replace

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA
from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.problem import Key, PosePrior, Prior, Unknowns
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.optimiser import INITIAL_POSE_SIGMAS, Optimiser
from extrinsic_calib.methods.targetless.placement import coarse_clock_offset
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE, Agreement
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.buffer import BufferedData, ObservationBuffer
from extrinsic_calib.monitor.windows import Window

WINDOW = 1.0  # seconds
NO_MATCH = "too little of what the camera follows lies on the LiDAR's surfaces"
_STANDING = "the robot stands still, or the scene is too bare for the LiDAR to follow"
_DARK = "the camera has nothing to follow: darkness, glare or a blocked lens"
_PATIENCE = 4.4  # seconds to wait for data; a camera at rest reports only every two
_FAST = 7  # keyframes; with so many, the scene changes fast enough for a window to be shorter
_OVERDUE = 0.1  # seconds that are waited beyond a window's length
_LEAST_COVERED = 0.7  # the share of a window that the LiDAR must have reached
_COARSE_CLOCK_SIGMA = 0.1  # seconds, of an offset from the angles of rotation alone
_UNTIMED = 0.05  # seconds; while the clock offset has a larger sigma, it is searched for anew
_LEAST_TIMING_SIGMA = 0.004  # seconds, of the clock offset and the readout within one fit
_TAILS = 2.0  # a Gaussian this many times as wide stands in for a prior with heavy tails
_COUNTED = 5  # windows, whose points on the surfaces count together


class WindowFitter:
    """Each fit starts from the pose `near`, and from what is `known` of the errors.

    `unknowns` are those of the windows, with their priors. `seen` is the stamp that they have reached, and
    `shift` has been added to the camera's instants, if it is on another clock.
    """

    errors: CameraErrors

    def __init__(
        self, camera: str, lidar: str, pose: Pose, buffer: ObservationBuffer, settings: Settings
    ) -> None:
        self._camera, self._lidar, self._buffer, self._settings = camera, lidar, buffer, settings
        self.near, self.seen, self.shift = pose, 0, 0.0
        self.known: dict[Key, Prior] = {}
        self.readout: Prior | None = None
        self.unknowns = Unknowns([], {})
        self._counts: deque[int] = deque(maxlen=_COUNTED)

    def learn(self, pose: Pose, known: dict[Key, Prior]) -> None:
        self.near, self.known, self.readout = pose, dict(known), known.get(self.errors.readout_key)
        for key in known.keys() & {OFFSET, self.errors.readout_key}:
            self.known[key] = replace(known[key], sigma=max(known[key].sigma, _LEAST_TIMING_SIGMA))

    def start_from(self, pose: Pose, offset: float) -> None:
        self.near, self.known = pose, {OFFSET: Prior(_LEAST_TIMING_SIGMA, offset)}

    def next_window(self) -> Window | str | None:
        """The newest window's fit, or why it has none. None until one is due; those overdue are skipped."""
        series = self._buffer.series[self._camera]
        newest = series[-1].stamp if series else self.seen
        waited = (newest - self.seen) / SECOND
        is_fast = len(series) >= _FAST and series[-_FAST].stamp > self.seen
        due = WINDOW / 2 if is_fast else WINDOW
        if 0 <= waited < due + _OVERDUE:
            return None
        start = max(self.seen + 1, newest - round(_PATIENCE / 2 * SECOND)) if waited > 0 else newest
        buffered = self._buffer.since(self._camera, self._lidar, start)
        covered = (buffered.sensor_data.stamps[-1] - self.seen) / SECOND if buffered else 0.0
        if covered < _LEAST_COVERED * due and 0 < waited < _PATIENCE:
            return None  # the LiDAR is about to catch up
        self.seen = buffered.sensor_data.stamps[-1] if buffered else newest
        return self._fit(buffered) if buffered else "the two sensors have no data of the same moments"

    def _fit(self, buffered: BufferedData) -> Window | str:
        images, self.shift = buffered.sensor_data, buffered.shift
        if not buffered.local_map.is_moving:
            return _STANDING
        keyframes = choose_keyframes(buffered.local_map, images.instants, self._clock(buffered).mean)
        optimiser = keyframes and Optimiser(images, keyframes, self.near, True, self._settings, self.known)
        if not optimiser or not (found := optimiser.fit_window()):
            # Features that are followed but do not move give no motion either.
            return _STANDING if any(each.has_tracks for each in images.images) else _DARK
        equations, agreement = found
        if not self._is_clear(agreement):
            return NO_MATCH
        self.errors = images.errors
        if not self.unknowns.poses:
            priors = {
                key: Prior(each.sigma * (_TAILS if each.family else 1), each.mean)
                for key, each in optimiser.priors.items()
            }
            pose_priors = {POSE: PosePrior(INITIAL_POSE_SIGMAS, self.near)}
            self.unknowns = Unknowns([POSE], priors | {OFFSET: Prior(3 * OFFSET_SIGMA)}, pose_priors)
        return Window.of(images.stamps[0], equations, self.unknowns)

    def _clock(self, buffered: BufferedData) -> Prior:
        clock = self.known.get(OFFSET, Prior(_COARSE_CLOCK_SIGMA))
        if clock.sigma > _UNTIMED:
            whole = self._buffer.since(self._camera, self._lidar, 0) or buffered
            offset = coarse_clock_offset(whole.sensor_data, whole.local_map) or clock.mean
            self.known[OFFSET] = Prior(_COARSE_CLOCK_SIGMA, offset)
        return self.known[OFFSET]

    def _is_clear(self, agreement: Agreement) -> bool:
        """A real second has few points that are sharp enough to tell, so those before it count too."""
        self._counts.append(agreement.count)
        count = sum(self._counts) * _COUNTED // len(self._counts)
        return replace(agreement, count=count).is_clear
