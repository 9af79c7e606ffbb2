"""Places an IMU on a sensor whose trajectory is known: its rotation, lever arm, clock and biases.

The gyroscope is compared with the trajectory's turns. The accelerometer is compared with second differences
of its positions, in which the velocity drops out. The trajectory's own tilt drifts, so each fold has a small
error of gravity of its own.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA, clock_sigma
from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.numeric_term import Noise, NumericTerm, estimated
from extrinsic_calib.estimation.problem import Key, PosePrior, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import describe_step
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import log, nearest_rotation
from extrinsic_calib.geometry.vectors import Array, cross, norm, outer, times, transposed, unit
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.inertial.readings import GRAVITY, Integral, Readings
from extrinsic_calib.perception.odometry.hand_eye import RelativeMotions, clock_offset, turned_axes
from extrinsic_calib.perception.odometry.trajectory import Trajectory

_POSE, _OFFSET, _SCALE = ("pose", ""), ("offset", ""), ("trajectory_scale", "")
_ANYWHERE = np.repeat([3.0, np.pi], 3)  # sigmas of a pose on a rig
_MARGIN = 0.15  # seconds by which the clock may still move once the spans are chosen
_BIASES = [f"{part}_bias_{axis}" for part in ("gyroscope", "accelerometer") for axis in "xyz"]
_ERRORS: list[Key] = [(name, "") for name in (*_BIASES, "gyroscope_scale", "accelerometer_scale")]
_ERROR_SIGMAS = (*[0.02] * 3, *[0.2] * 3, 0.01, 0.01)  # of a consumer part, in radians and metres
_DRIFT: list[Key] = [("drift", axis) for axis in ("rx", "ry", "rz")]  # of the trajectory, for each metre
_BEND: list[Key] = [("sweep_bend", axis) for axis in "xy"]
_HALF_SWEEP = 0.05  # seconds
_GRAVITY_SIGMA = 0.02  # of its size, from place to place on the Earth
_TURN_SPAN, _SPANS = 0.3, (0.4, 1.0)  # seconds; the latter are half of a second difference
_SPACING = 0.2  # seconds between residuals
_FEWEST, _FOLD_SECONDS = 12, 2.5
_EXCESS = 1.5  # times the variance, for errors that all the folds share
_FORCE_WEIGHT = 1e-3  # of a product of accelerations against one of turns, for the first rotation
_WORST_MISFIT = 0.3  # of the turns
_SWAY = 0.4  # of the turns about the main axis; less about another is a vehicle's sway
_LEAST_TURN = 0.002  # radians; less is noise
_NO_MATCH = (
    "Its turns do not match those of {}. Check that the data is of one rig, that its axes are right-handed, "
    "and that it is not on a part that moves."
)


@dataclass(frozen=True)
class TrajectoryErrors:
    """One sigma of each. `drift` is in radians for each metre, and `scale` is a share.

    A sweep is deskewed at a steady rate of turn. As that rate changes, its ends are bent against its middle,
    which shifts its pose by the angular acceleration crossed with a vector of size `bend`. That is much like
    a lever arm. The vector points to where the ends lie, so it has no part along the axis of the spin.
    """

    drift: float = 0.0
    bend: float = 0.0
    scale: float = 0.0


@dataclass(frozen=True, eq=False)
class _Spans:
    """Instants [end, n] of the trajectory, its poses then, and each span's run.

    `drifted` [n, 3, 3] maps a drift for each metre to the turn that it has come to by each span.
    """

    instants: Array
    poses: Poses
    runs: Array
    drifted: Array

    @classmethod
    def of(
        cls, trajectory: Trajectory, readings: Readings, offset: float, span: float, ends: int
    ) -> "_Spans":
        period = float(np.median(np.append(np.diff(trajectory.instants), span)))
        step, stride = (max(round(each / period), 1) for each in (span, _SPACING))
        knots = (
            np.arange(0, len(trajectory.instants) - step * (ends - 1), stride)
            + step * np.arange(ends)[:, None]
        )
        instants, runs = trajectory.instants[knots], trajectory.runs[knots]
        usable = (runs[0] == runs[-1]) & readings.covers(
            instants[0] - offset - _MARGIN, instants[-1] - offset + _MARGIN
        )
        instants = instants[:, usable]
        poses = trajectory.at(instants.ravel())
        shaped = Poses(poses.rotation.reshape(ends, -1, 3, 3), poses.translation.reshape(ends, -1, 3))
        whole = trajectory.at(trajectory.instants)
        steps = np.append(0, norm(np.diff(whole.translation, axis=0)) * (np.diff(trajectory.runs) == 0))
        drifted = np.cumsum(whole.rotation * steps[:, None, None], 0)[knots[ends // 2, usable]]
        return cls(instants, shaped, runs[0, usable], drifted)

    @property
    def turns(self) -> Array:
        return log(transposed(self.poses.rotation[0]) @ self.poses.rotation[-1])

    def bend(self, values: Array) -> Array:
        """The second difference of values [3, n, ...] over time."""
        gaps = np.diff(self.instants, axis=0).reshape(2, -1, *[1] * (values.ndim - 2))
        rates = np.diff(values, axis=0) / gaps
        return np.asarray((rates[1] - rates[0]) / gaps.mean(0))


class _Problem:
    def __init__(self, trajectory: Trajectory, readings: Readings, offset: float) -> None:
        self._readings, self._offset = readings, offset
        self.turning = _Spans.of(trajectory, readings, offset, _TURN_SPAN, 2)
        spans = (_Spans.of(trajectory, readings, offset, each, 3) for each in _SPANS)
        self.bending = [each for each in spans if len(each.runs) >= _FEWEST]
        self._runs = sorted({run for each in self.bending for run in each.runs.tolist()})
        self._gravity: list[Key] = [(f"gravity_{axis}", str(run)) for run in self._runs for axis in "xyz"]

    def start(self, errors: TrajectoryErrors) -> tuple[State, Unknowns]:
        """The turns give the rotation, or all but one axis of it. The changes of acceleration give that."""
        middles = self.turning.instants.mean(0)
        count = int(np.clip(len(middles) * _SPACING / _FOLD_SECONDS, 4, 12))
        self._folds = middles, folds_along(np.arange(len(middles))[:, None], count)
        scalars = {
            _OFFSET: self._offset,
            **dict.fromkeys([*_ERRORS, *_DRIFT, *_BEND, _SCALE, *self._gravity], 0.0),
        }
        state, spans = (
            State({_POSE: Pose()}, scalars, np.zeros((self._folds[1].max() + 1, 3))),
            self.bending[-1],
        )
        own, felt = self.felt_turns(state), self._felt_forces(spans, state)
        seen = times(transposed(spans.poses.rotation[1]), spans.bend(spans.poses.translation))
        turns = self.turning.turns
        rotation = nearest_rotation(
            turns.T @ own + _FORCE_WEIGHT * (seen - seen.mean(0)).T @ (felt - felt.mean(0))
        )
        state = State({_POSE: Pose(rotation)}, scalars, state.views)
        pulls = np.vstack([self._force_residuals(each, state) for each in self.bending])
        runs = np.concatenate([each.runs for each in self.bending])
        gravity = np.concatenate([np.median(pulls[runs == run], 0) for run in self._runs])
        found = dict(zip(self._gravity, gravity.tolist(), strict=True))
        priors = {
            _OFFSET: Prior(OFFSET_SIGMA, self._offset),
            **{key: Prior(sigma) for key, sigma in zip(_ERRORS, _ERROR_SIGMAS, strict=True)},
            **dict.fromkeys(_DRIFT, Prior(errors.drift)),
            **dict.fromkeys(_BEND, Prior(errors.bend)),
            _SCALE: Prior(errors.scale),
            **{key: Prior(GRAVITY, mean) for key, mean in found.items()},
        }
        unknowns = Unknowns(
            [_POSE],
            {key: each for key, each in priors.items() if each.sigma},
            {_POSE: PosePrior(_ANYWHERE, Pose(rotation))},
        )
        return State(state.poses, scalars | found, state.views), unknowns

    def terms(self, state: State) -> list[Term]:
        views, up = np.arange(len(state.views)), unit(self._gravities(state).mean(0))
        axis = np.linalg.svd(self.turning.turns, full_matrices=False)[2][0]
        terms: list[Term] = [
            NumericTerm(
                self._turn_residuals,
                state,
                [_POSE, _OFFSET, *_ERRORS[:3], _ERRORS[6], *_DRIFT],
                self._view(self.turning),
                _about(axis, len(self.turning.runs), 1e-3, 5e-5),
            ),
            NumericTerm(
                lambda _: np.zeros((len(views), 3)),
                state,
                [],
                views,
                Noise.of(len(views), (np.ones(3), 0.01, 5e-4)),
                np.tile(np.eye(3), (len(views), 1, 1)),
            ),
            NumericTerm(
                lambda at: norm(self._gravities(at))[:, None] - GRAVITY,
                state,
                self._gravity,
                np.zeros(len(self._runs), int),
                Noise.of(len(self._runs), ([1], _GRAVITY_SIGMA, _GRAVITY_SIGMA)),
            ),
        ]
        terms = terms[: 2 + self._readings.feels_gravity]
        for term in terms[1:]:
            term.may_reject = False
        for spans in self.bending:
            count, keys = len(spans.runs), [_POSE, _OFFSET, *_ERRORS, *_DRIFT, *_BEND, _SCALE, *self._gravity]
            residuals, by_view = partial(self._force_residuals, spans), np.tile(-np.eye(3), (count, 1, 1))
            terms.append(
                NumericTerm(residuals, state, keys, self._view(spans), _about(up, count, 0.03, 1e-3), by_view)
            )
        return terms

    def felt_turns(self, state: State) -> Array:
        rotations = self._integral(state).rotation(self.turning.instants - state.scalars[_OFFSET])
        return log(transposed(rotations[0]) @ rotations[1])

    def _integral(self, state: State) -> Integral:
        return self._readings.integral(tuple(state.scalars[key] for key in _ERRORS))

    def _view(self, spans: _Spans) -> Array:
        middles, folds = self._folds
        return np.asarray(folds[np.searchsorted(middles[:-1], spans.instants.mean(0))])

    def _gravities(self, state: State) -> Array:
        return np.array([state.scalars[key] for key in self._gravity]).reshape(-1, 3)

    def _turn_residuals(self, state: State) -> Array:
        driven = norm(np.diff(self.turning.poses.translation, axis=0)[0])
        drift = np.outer(driven, [state.scalars[key] for key in _DRIFT])
        return np.asarray(self.felt_turns(state) @ state.poses[_POSE].rotation.T - self.turning.turns + drift)

    def _felt_forces(self, spans: _Spans, state: State) -> Array:
        """In the IMU's frame at the middle of each span, as they would be felt at the trajectory's origin.

        The lever arm is swung by the gyroscope's rotations. The trajectory's noise would seem to show it.
        """
        integral, instants = self._integral(state), spans.instants - state.scalars[_OFFSET]
        rotations, origin = integral.rotation(instants), state.poses[_POSE].inverse().translation
        around = (
            transposed(rotations) @ integral.rotation(instants + x) for x in (-_HALF_SWEEP, _HALF_SWEEP)
        )
        bend = [state.scalars[key] for key in _BEND] @ state.poses[_POSE].rotation[:2]
        levers = origin + cross(np.sum([*map(log, around)], 0) / _HALF_SWEEP**2, bend)
        return times(
            transposed(rotations[1]), spans.bend(integral.position(instants) + times(rotations, levers))
        )

    def _force_residuals(self, spans: _Spans, state: State) -> Array:
        felt = times(spans.poses.rotation[1], self._felt_forces(spans, state) @ state.poses[_POSE].rotation.T)
        gravity = self._gravities(state)[np.searchsorted(self._runs, spans.runs)]
        gravity = gravity + cross(spans.drifted @ [state.scalars[key] for key in _DRIFT], gravity)
        return np.asarray(spans.bend(spans.poses.translation) * (1 + state.scalars[_SCALE]) - felt - gravity)


def _about(axis: Array, count: int, sigma: float, floor: float) -> Noise:
    """With one variance along an axis, and another across it."""
    shapes = np.stack([outer(axis, axis), np.eye(3) - outer(axis, axis)])
    return Noise(shapes[:, None].repeat(count, 1), [(sigma, floor)] * 2)


def place_imu(
    trajectory: Trajectory,
    readings: Readings,
    frames: tuple[str, str],
    errors: TrajectoryErrors,
    settings: Settings,
) -> tuple[Mount, Array] | str:
    """Its mount, and the host's axes that the rig turned about; or why there is none.

    `frames` are the host's and the IMU's.
    """
    too_little = f"It and {frames[0]} were not followed through any motion together. Record while turning."
    spans = _Spans.of(trajectory, readings, 0.0, _TURN_SPAN, 2)
    if len(spans.runs) < _FEWEST or not norm(spans.turns).max() > _LEAST_TURN:
        return too_little
    rotations = readings.integral((0.0,) * len(_ERRORS)).rotation(spans.instants)
    own = Poses(transposed(rotations[1]) @ rotations[0], np.zeros((len(spans.runs), 3)))
    problem = _Problem(
        trajectory,
        readings,
        clock_offset(trajectory, RelativeMotions(spans.instants[0], spans.instants[1], own, False)),
    )
    if not problem.bending:
        return too_little
    state, unknowns = problem.start(errors)
    terms, fit = estimated(problem.terms, unknowns, state, _EXCESS)
    turns, clock = problem.turning.turns, clock_sigma(fit, _OFFSET)
    misfit = norm(terms[0].linearized(fit.state).residuals)
    is_wrong = np.mean(misfit) > max(_WORST_MISFIT * np.mean(norm(turns)), _LEAST_TURN)
    doubt = _NO_MATCH.format(frames[0]) if is_wrong else describe_step(fit.uncertainty, _POSE, settings)
    _, sizes, axes = np.linalg.svd(turns, full_matrices=False)
    return Mount(
        Placement(fit.state.poses[_POSE], fit.state.scalars[_OFFSET]),
        fit.covariance(_POSE) + np.diag(_ANYWHERE**2) * is_wrong,
        None if clock is None else clock**2,
        tuple(filter(None, [doubt])),
        readings.remarks,
        "Turn it briskly, both ways and about every axis that it can turn about, and change speed.",
        coverage={"turned_axes": float(len(turned_axes(turns)))},
        errors={frames[1]: _errors(fit)},
    ), axes[sizes > _SWAY * sizes[0]]


def _errors(fit: Estimate) -> SensorResult:
    return SensorResult(
        "good",
        corrections={key[0]: fit.state.scalars[key] for key in _ERRORS},
        correction_sigmas={key[0]: fit.sigma(key) for key in _ERRORS},
    )
