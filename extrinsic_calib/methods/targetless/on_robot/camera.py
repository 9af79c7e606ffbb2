"""Places a camera on a robot with no 3D LiDAR: by its motion against the wheels', and on the floor."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.assessment import clock_sigma, offset_prior
from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import fit, minimise
from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.problem import Key, Linearization, PosePrior, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import describe_step
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.feature_factor import FeatureFactor
from extrinsic_calib.methods.targetless.given_lens import for_given_lens
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.local_map import LocalMap, Planes, Surfaces
from extrinsic_calib.methods.targetless.on_robot.drive import TOO_LITTLE, Drive
from extrinsic_calib.methods.targetless.on_robot.lidar import NO_FLOOR
from extrinsic_calib.methods.targetless.on_robot.wheel_fit import ANYWHERE
from extrinsic_calib.methods.targetless.on_robot.wheels import WHEEL_KEYS, WheelPath
from extrinsic_calib.methods.targetless.placement import coarse_clock_offset, from_motion
from extrinsic_calib.methods.targetless.sensor_data import CameraData
from extrinsic_calib.methods.targetless.terms import FEWEST_POINTS, OFFSET, POSE
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.odometry.hand_eye import HandEye

_POINTS, _MOTION_ROUNDS = 7000, 4
_SLACKS = (0.03, 0.015, 0.0, 0.0)  # metres
_EXCESS = 3.0  # times the variance, for errors that all the folds share
_HEIGHTS = np.geomspace(0.04, 4, 230)  # metres; the edges of the bins in which the floor is looked for
_PEAK = 3  # bins
_STANDS_OUT, _MOST_BELOW = 2.0, 0.25  # against the bins above it, and against its own count
_FLATNESS, _BAND = 0.002, 0.08  # metres, and the share of the height within which a feature may be on it
# One sigma of the wheels' error over a keyframe, at first and at least: along the path, across it and
# upwards, in metres; and in tilt and in heading, in radians.
_NOISE = np.array([(3e-3, 3e-4), (2e-3, 3e-4), (1e-3, 2e-4), (1e-3, 1e-4), (5e-3, 2e-4)])
_PARTS = np.array([np.diag(each) for each in np.eye(5)[:, [0, 1, 2, 3, 3, 4]]])
# A camera cannot measure the wheels' scale, and a free one would shrink the scene together with its noise.
_SCALE, _TURNING = WHEEL_KEYS[0], WHEEL_KEYS[1:3]
_UNEVEN = np.repeat([2e-3, np.radians(0.05)], 3)  # sigmas, since no floor is flat and no wheel is round
_WORST_HEADING = 0.05  # radians of that error, beyond which the two do not move together
_NO_MATCH = (
    "Its motion does not match the odometry's. Check the intrinsics, and that the data is of one robot."
)


class _Floor(Surfaces):
    """The plane z = `level`, which holds the features within `band` of it."""

    def __init__(self, level: float) -> None:
        self._level, self.band = level, 0.0

    def planes(self, points: Array, reach: float, by_errors: bool) -> Planes:
        up, above = np.tile(np.eye(3)[2], (len(points), 1)), points[:, 2:] - self._level
        thickness, moves = np.full(len(points), _FLATNESS), np.zeros((len(points), 2))
        return Planes(
            np.abs(above[:, 0]) < self.band + reach, points - above * up, up, thickness, 0 * up, moves
        )


class _FloorMap(LocalMap):
    """The wheels' trajectory, with the floor as its only surface."""

    def __init__(self, path: WheelPath, errors: Array, floor: float) -> None:
        self.trajectory, self.errors, self.floor = path.trajectory(errors), RangeErrors(""), _Floor(floor)
        self.sweeps, self.known, self.is_moving = [], {}, True

    def surfaces(self, start: float, end: float) -> Surfaces:
        return self.floor


class _WheelError(Term):
    """The prior on each view's own unknowns, which are the error of the wheels' motion T_end_start."""

    may_reject = False

    def __init__(self, view: Array, moves: Poses) -> None:
        super().__init__(view, *(_NOISE.T**2).tolist())
        changes, turn = moves.as_change(), np.eye(6)[5]
        effects = changes * turn, changes[:, :1] * turn
        self._jacobians = {key: -each[..., None] for key, each in zip(_TURNING, effects, strict=True)}

    def linearize(self, state: State) -> Linearization:
        shared = sum(state.scalars[key] * each[..., 0] for key, each in self._jacobians.items())
        by_view = np.broadcast_to(np.eye(6), (len(self.view), 6, 6))
        return Linearization(state.views[self.view] + shared, by_view, self._jacobians)

    def noise_shapes(self, state: State) -> Array:
        return np.broadcast_to(_PARTS[:, None], (len(_PARTS), len(self.view), 6, 6))


def place_camera(
    path: WheelPath,
    known: Mapping[Key, Prior],
    images: CameraData,
    floor: float,
    on_tf: Pose | None,
    base: str,
    settings: Settings,
) -> Mount | str:
    """Its mount, or why there is none. `known` is what is known of the wheels' errors."""
    floor_map = _FloorMap(path, np.array([known[key].mean for key in WHEEL_KEYS]), floor)
    offset = coarse_clock_offset(images, floor_map)
    keyframes = choose_keyframes(floor_map, images.instants, offset)
    factor = keyframes and images.factor(keyframes, _POINTS, _WheelError)
    if not keyframes or not factor or not (first := from_motion(images, keyframes)):
        return f"{TOO_LITTLE} If it did move, the camera found nothing to follow."
    instants = keyframes.instants + offset
    drive = Drive.of(path, instants[:-1], instants[1:])
    first = HandEye(on_tf) if on_tf and drive.unshown().any() else first
    priors = {
        OFFSET: offset_prior(offset, True),
        **images.priors(settings, True),
        **{key: replace(known[key], mean=0.0) for key in _TURNING},
    }
    unknowns = Unknowns(
        [POSE],
        {key: each for key, each in priors.items() if each.sigma},
        {POSE: PosePrior(ANYWHERE, first.pose)},
    )
    scalars = {key: each.mean for key, each in priors.items()} | dict.fromkeys(floor_map.errors.keys, 0.0)
    state = State({POSE: first.pose}, scalars | {OFFSET: offset}, np.zeros((len(keyframes.folds), 6)))
    terms_at = partial(_terms, factor)

    factor.on_surfaces = False
    for index in range(_MOTION_ROUNDS):
        free = unknowns if index > 1 else unknowns.without(images.errors.lens_keys)
        state = fit(terms_at(state, 0.0), free, state).state
    height = _height_over_the_floor(factor.search_points(state)[2])
    pose = state.poses[POSE]
    z = floor + height if height else (on_tf or Pose()).translation[2]
    state = replace(state, poses={POSE: Pose(pose.rotation, np.append(pose.translation[:2], z))})
    factor.on_surfaces, floor_map.floor.band = bool(height), _BAND * height
    for slack in _SLACKS * bool(height):
        state = minimise(terms_at(state, slack * height), unknowns, state, 2).state
    for _ in range(2):
        terms = terms_at(state, 0.0)
        found = estimate(terms, unknowns, state, keyframes.folds, excess=_EXCESS)
        state = found.posterior
    if settings.keep_intrinsics:
        scene = factor.search_points(state)[2] @ state.poses[POSE].rotation
        found = replace(found, state=for_given_lens(state, images.errors, scene))
    is_wrong = terms[0].variances[-1] > _WORST_HEADING**2
    spread = drive.unshown() + np.diag(np.eye(6)[2] * (not height) + ANYWHERE**2 * is_wrong)
    by_scale = known[_SCALE].sigma * np.append(
        found.state.poses[POSE].translation - (0, 0, floor), np.zeros(3)
    )
    spread += np.outer(by_scale, by_scale) + np.diag(_UNEVEN**2)
    clock = clock_sigma(found, OFFSET)
    return Mount(
        Placement(found.state.poses[POSE], found.state.scalars[OFFSET]),
        found.covariance(POSE) + spread,
        None if clock is None else clock**2,
        (_NO_MATCH,) if is_wrong else _doubts(found, images, settings),
        (NO_FLOOR,) * (not height),
        drive.next_step(),
        tuple(images.stamps[index] for index in keyframes.chosen),
        drive.coverage,
        errors={images.errors.frame: images.errors.reported(SensorResult("good"), found, POSE, base, None)},
    )


def _terms(factor: FeatureFactor, state: State, slack: float) -> list[Term]:
    """The first is the wheels'."""
    return [each for each in factor.terms(state, slack, True) if len(each.view)]


def _height_over_the_floor(offsets: Array) -> float:
    """From features' offsets from the camera: where many lie level, with few below. Zero if none do."""
    counts = np.histogram(-offsets[:, 2], _HEIGHTS)[0]
    sums = np.convolve(counts, np.ones(_PEAK), "same")
    for peak in np.argsort(-sums, kind="stable")[: 3 * _PEAK]:
        above, below = (
            sums[max(peak - 3 * _PEAK, 0) : max(peak - _PEAK, 1)].mean(),
            counts[peak + 2 * _PEAK :].sum(),
        )
        if sums[peak] > max(FEWEST_POINTS, _STANDS_OUT * above, below / _MOST_BELOW):
            return float(np.sqrt(_HEIGHTS[peak] * _HEIGHTS[peak + 1]))
    return 0.0


def _doubts(found: Estimate, images: CameraData, settings: Settings) -> tuple[str, ...]:
    doubt = images.errors.wrong_model(found) or describe_step(found.uncertainty, POSE, settings)
    return (doubt,) if doubt else ()
