"""Hand-eye calibration against the wheels: a sensor's pose and clock, with the wheels' own errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extrinsic_calib.estimation.assessment import OFFSET_SIGMA, clock_sigma
from extrinsic_calib.estimation.covariance import folds_along
from extrinsic_calib.estimation.estimate import Estimate
from extrinsic_calib.estimation.mounts import Mount
from extrinsic_calib.estimation.numeric_term import Noise, NumericTerm
from extrinsic_calib.estimation.problem import PosePrior, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.spanning_tree import Placement
from extrinsic_calib.estimation.verdict import describe_step
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, norm, skew, times, transposed
from extrinsic_calib.methods.targetless.on_robot.drive import Drive
from extrinsic_calib.methods.targetless.on_robot.wheels import (
    NO_ERRORS,
    WHEEL_KEYS,
    WHEEL_PRIORS,
    WheelPath,
    as_multipliers,
    wheel_errors,
)
from extrinsic_calib.methods.targetless.terms import OFFSET, POSE
from extrinsic_calib.model.settings import Settings

FEWEST_PAIRS = 6
MARGIN = 0.15  # seconds by which the clock may still move once the pairs are chosen
EXCESS = 1.5  # times the variance, for errors that all the folds share
IN_PLANE = [0, 1, 5]
ANYWHERE = np.repeat([3.0, np.pi], 3)  # sigmas of a pose on a robot
# For each metre driven: how far a sensor's odometry climbs. A car also squats, so that gives no pitch.
CLIMB, _CLIMB_SIGMA = ("drift", "climb"), 0.005
# The body's tilt and heave, which the wheels do not report: the axes, an initial sigma and a floor.
_SWAY = ((0, 0, 0, 1, 1, 0), 2e-3, 1e-5), ((0, 0, 1, 0, 0, 0), 3e-3, 1e-5)
_OFFSETS = np.linspace(-0.9, 0.9, 181)  # seconds; the clock offsets that are tried
_CLEAR_MINIMUM = 0.7  # an offset is taken if its residual is below this share of that at zero
_MOST_REJECTED = 0.4  # of the pairs, as slip
_WORST_DISTANCE = 0.3  # the share by which working odometry may be off
_WORST_MISFIT = 0.2  # the median residual, as a share of the motion
_PAIRS_IN_FOLD, _FOLDS, _FEWEST_FOLDS_FOR_STEP = 2, 12, 4


@dataclass(frozen=True, eq=False)
class SensorMotions:
    """A sensor's motions T_start_end, and their noise as changes in its frame at the start."""

    starts: Array
    ends: Array
    poses: Poses
    noise: Noise
    unmatched: int = 0  # more, for which the wheels' prediction led to no match

    def of_the_robot(self, pose: Pose) -> Poses:
        return Poses.of(pose) @ self.poses @ Poses.of(pose.inverse())


@dataclass(frozen=True, eq=False)
class Views:
    """A range sensor's points, as complex numbers in the robot's frame at instants of the wheels' clock."""

    instants: Array
    points: list[Array]


@dataclass(frozen=True, eq=False)
class OnWheels:
    """A range sensor that has been placed. `views` gives what it saw along a path, about some height."""

    mount: Mount
    fit: Estimate
    motions: SensorMotions
    views: Callable[[WheelPath, float], Views]

    def on_the_robot(self) -> tuple[Array, Array, Poses]:
        """The robot's motions as it measured them: their starts, their ends, and T_start_end."""
        pose, offset = self.fit.state.poses[POSE], self.fit.state.scalars[OFFSET]
        return self.motions.starts + offset, self.motions.ends + offset, self.motions.of_the_robot(pose)


class WheelFit:
    """The residuals are in the robot's frame, on the `axes` that the sensor's motions have."""

    def __init__(self, path: WheelPath, motions: SensorMotions, axes: list[int]) -> None:
        self.path, self.motions, self._axes = path, motions, axes

    @cached_property
    def folds(self) -> Array:
        count = int(np.clip(len(self.motions.ends) // _PAIRS_IN_FOLD, 2, _FOLDS))
        return folds_along(np.arange(len(self.motions.ends))[:, None], count)

    def start(self, pose: Pose, offset: float) -> State:
        scalars = {OFFSET: offset, CLIMB: 0.0, **dict.fromkeys(WHEEL_KEYS, 0.0)}
        return State({POSE: pose}, scalars, np.zeros((self.folds.max() + 1, 1)))

    def unknowns(self, start: State, sigmas: Array) -> Unknowns:
        scalars = {OFFSET: Prior(OFFSET_SIGMA, start.scalars[OFFSET]), CLIMB: Prior(_CLIMB_SIGMA)}
        return Unknowns([POSE], scalars | WHEEL_PRIORS, {POSE: PosePrior(sigmas, start.poses[POSE])})

    def terms(self, state: State) -> list[Term]:
        """A turn of the sensor swings the robot's origin about it."""
        pose, motions, offset = state.poses[POSE], self.motions, state.scalars[OFFSET]
        adjoint = np.tile(np.kron(np.eye(2), pose.rotation), (len(motions.ends), 1, 1))
        adjoint[:, :3, 3:] = (
            skew(times(self.motions.of_the_robot(pose).rotation, pose.translation)) @ pose.rotation
        )
        own = replace(motions.noise, shapes=adjoint @ motions.noise.shapes @ transposed(adjoint))
        noise = Noise(*self.path.noise(motions.starts + offset, motions.ends + offset)) + own
        if self._axes != IN_PLANE:
            noise += Noise.of(len(motions.ends), *_SWAY)
        noise = replace(noise, shapes=noise.shapes[..., self._axes, :][..., self._axes])
        return [NumericTerm(self._residuals, state, [POSE, OFFSET, CLIMB, *WHEEL_KEYS], self.folds, noise)]

    def mount(self, term: Term, fit: Estimate, frames: tuple[str, str], settings: Settings) -> Mount:
        """`term` is the last that `terms` gave. `frames` are the robot's and the sensor's."""
        clock, offset = clock_sigma(fit, OFFSET), fit.state.scalars[OFFSET]
        starts, ends = (each[term.kept] + offset for each in (self.motions.starts, self.motions.ends))
        drive, doubts = Drive.of(self.path, starts, ends), self._doubts(term, fit, settings)
        covariance = fit.covariance(POSE) + drive.unshown() + np.diag(ANYWHERE**2) * (doubts == [_NO_MATCH])
        return Mount(
            Placement(fit.state.poses[POSE], offset),
            covariance,
            None if clock is None else clock**2,
            tuple(doubts),
            next_step=drive.next_step(),
            coverage=drive.coverage | {"slipped": round(self._slipped(term), 3)},
            errors={frames[0]: as_multipliers(fit, settings)},
        )

    def _residuals(self, state: State) -> Array:
        starts, ends = (each + state.scalars[OFFSET] for each in (self.motions.starts, self.motions.ends))
        driven = self.path.between(starts, ends, wheel_errors(state))
        residuals = driven.change_to(self.motions.of_the_robot(state.poses[POSE]))
        residuals[:, 2] -= state.scalars[CLIMB] * driven.translation[:, 0]
        return residuals[:, self._axes]

    def _slipped(self, term: Term) -> float:
        return float(1 - term.kept.sum() / (len(term.kept) + self.motions.unmatched))

    def _doubts(self, term: Term, fit: Estimate, settings: Settings) -> list[str]:
        moves = norm(self.motions.poses.as_change())
        if (
            self._slipped(term) > _MOST_REJECTED
            or abs(wheel_errors(fit.state)[0]) > _WORST_DISTANCE
            or np.median(norm(self._residuals(fit.state)) / np.maximum(moves, 1e-3)) > _WORST_MISFIT
        ):
            return [_NO_MATCH]
        if self.folds.max() + 1 >= _FEWEST_FOLDS_FOR_STEP:
            return list(filter(None, [describe_step(fit.uncertainty, POSE, settings)]))
        return []


_NO_MATCH = (
    "Its motion does not match the odometry's. Check that the odometry is this robot's, that the wheels do "
    "not slip all the time, and that the sensor sees walls or objects that stand still."
)


def coarse_offset(path: WheelPath, starts: Array, ends: Array, misfit: Callable[[Array], Array]) -> float:
    """The clock offset at which the wheels' turns [offset, pair] fit best, or zero if none stands out."""
    headings = path.at(np.stack([starts, ends])[:, None] + _OFFSETS[:, None], NO_ERRORS)[1]
    misfits = np.abs(misfit(headings[1] - headings[0])).mean(1)
    is_clear = misfits.min() < _CLEAR_MINIMUM * misfits[len(misfits) // 2]
    return float(_OFFSETS[misfits.argmin()]) if is_clear else 0.0
