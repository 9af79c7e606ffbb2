"""Places one sensor on a LiDAR: by its motion, then on the surfaces, then by the lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.assessment import offset_prior
from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import fit, minimise
from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import PosePrior, Prior, State, Term, Unknowns
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.cloud_factor import CloudFactor
from extrinsic_calib.methods.targetless.feature_factor import FeatureFactor
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.line_factor import TYPICAL_RANGE, LineFactor
from extrinsic_calib.methods.targetless.line_search import line_starts
from extrinsic_calib.methods.targetless.scene_search import FINEST, plain_starts, scene_starts
from extrinsic_calib.methods.targetless.sensor_data import CameraData, SensorData
from extrinsic_calib.methods.targetless.terms import (
    BIAS,
    DRIFT,
    FOCAL,
    OFFSET,
    POSE,
    STRETCH,
    SWELL,
    Agreement,
    Factor,
    Matched,
)
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings

ROUGH = np.repeat([0.17, np.radians(3)], 3)  # one sigma of a given pose, which may be off by 30 cm and 5°
ANYWHERE = np.repeat([1.3, 1.0], 3)  # the same of a start from motion
_SWELL = np.radians(0.05)  # one sigma, as are the next two
_DRIFT, _STRETCH = 0.0005, 0.003
_SLACKS = (0.15, 0.08, 0.04, 0.02, 0.0)  # metres
_LINE_SLACKS = (0.08, 0.08, 0.04, 0.04, 0.02, 0.0, 0.0)
_LINE_STARTS = 7
_SEARCH_POINTS, _POINTS = 2500, 7000  # of each factor
_NEEDS_SEARCH = np.radians(0.25)  # one sigma of where lines fall
_DISTINCT = 0.15, np.radians(0.7)
_CLEAR_LEAD, _SLIM_LEAD = 2.5, 0.1  # standard errors, and a share of the best score


@dataclass(frozen=True, eq=False)
class Placed:
    estimate: Estimate
    body: FeatureFactor | CloudFactor | None
    line_gains: Array  # how much better than by chance the lines fit, in each fold that has any
    to_alternative: Array | None  # the change to another pose that fits about as well
    residuals: HeldOutResiduals | None


@dataclass(frozen=True, eq=False)
class _Try:
    scores: Array
    state: State
    covariance: Array


class Optimiser:
    def __init__(
        self,
        sensor_data: SensorData,
        keyframes: Keyframes,
        start: Pose,
        is_initial: bool,
        settings: Settings,
        clock: Prior | None = None,
    ) -> None:
        self._sensor_data, self._keyframes = sensor_data, keyframes
        self._body = sensor_data.factor(keyframes, _POINTS)
        self._lines: LineFactor | None = None
        is_camera, runs = isinstance(sensor_data, CameraData), keyframes.local_map.trajectory.runs
        priors = {
            OFFSET: clock or offset_prior(keyframes.offset, runs[-1] + 1 < len(runs)),
            FOCAL: Prior(settings.focal_tolerance * is_camera),
            BIAS: Prior(settings.range_tolerance),
            **dict.fromkeys(SWELL, Prior(_SWELL * is_camera)),
            **dict.fromkeys(DRIFT, Prior(_DRIFT * isinstance(self._body, FeatureFactor))),
            STRETCH: Prior(_STRETCH * isinstance(self._body, FeatureFactor)),
        }
        given = {POSE: PosePrior(ROUGH if is_initial else ANYWHERE, start)}
        self._unknowns = Unknowns([POSE], {key: each for key, each in priors.items() if each.sigma}, given)
        self._nominal = self._unknowns.without([FOCAL, BIAS])  # which are only checked, at the end
        scalars = {**dict.fromkeys(priors, 0.0), OFFSET: keyframes.offset}
        self._start = State({POSE: start}, scalars, np.zeros((len(keyframes.folds), 6)))

    def place(self, spin: Array | None = None) -> Placed | None:
        """None if nothing at all could be matched."""
        state, alternatives = self._start, []
        covariance = np.diag(self._unknowns.given[POSE].sigmas ** 2)
        if sparse := self._sensor_data.factor(self._keyframes, _SEARCH_POINTS):
            state, covariance, alternative = self._by_motion_and_surfaces(sparse, spin)
            alternatives.append(alternative)
        if isinstance(self._sensor_data, CameraData):
            state, alternative = self._by_lines(self._sensor_data, state, covariance)
            alternatives.append(alternative)
        terms = self._terms(self._factors, state, 0.0)
        if not terms:
            return None
        state = fit(terms, self._nominal, state).state  # which learns the odometry's noise
        state, gains = self._settle(self._factors, state, (0.0,))[0], np.zeros(0)
        if self._lines is not None:
            self._lines.settled, gains = True, -self._lines.by_chance(state)
        suspects = [key for key in (FOCAL, BIAS) if key in self._unknowns.scalars]
        terms = self._terms(self._factors, state, 0.0)
        found = estimate(terms, self._unknowns, state, self._keyframes.folds, suspects, suspects)
        if self._lines is not None:
            gains = (gains + self._lines.scores)[self._lines.scores > 0]
        changes = (found.state.poses[POSE].change_to(each) for each in alternatives if each is not None)
        return Placed(found, self._body, gains, next(changes, None), self._residuals(terms, found))

    def window(self) -> tuple[NormalEquations, Agreement] | None:
        """A quick fit to the motion and the surfaces alone, from the start alone."""
        if (body := self._body) is None:
            return None
        body.on_surfaces = False
        state = self._settle([body], self._start, (0.0, 0.0))[0]
        body.on_surfaces = True
        state = self._settle([body], state, _SLACKS[:-1])[0]
        return minimise(self._terms([body], state, 0.0), self._nominal, state, 1), body.agreement

    def _residuals(self, terms: Sequence[Term], found: Estimate) -> HeldOutResiduals | None:
        parts = [
            HeldOutResiduals(
                self._keyframes.instants[spots.frame], spots.point, (left[:, 0] * spots.metres)[:, None]
            )
            for term, left in zip(terms, found.uncertainty.held_out_residuals(), strict=True)
            if isinstance(term, Matched) and (spots := term.spots)
        ]
        return HeldOutResiduals.joined(parts) if parts else None

    @property
    def _factors(self) -> list[Factor]:
        return [each for each in (self._body, self._lines) if each is not None]

    def _by_motion_and_surfaces(
        self, body: FeatureFactor | CloudFactor, spin: Array | None
    ) -> tuple[State, Array, Pose | None]:
        body.on_surfaces = False
        state, covariance = self._settle([body], self._start, (0.0,) * 3)
        body.on_surfaces = True
        starts, off = scene_starts(
            self._keyframes,
            body.probes(state),
            state.poses[POSE],
            covariance,
            2.5 * self._unknowns.given[POSE].sigmas[0],
            spin,
        )

        def tried(start: Pose) -> _Try:
            found = self._settle([body], _with(state, start), (off, *_SLACKS))
            return _Try(np.array([body.agreement.score]), *found)

        tries = [tried(start) for start in starts]
        if off > FINEST:  # so wide a search can miss
            best = _best_and_alternative(tries)[0]
            tries += map(tried, plain_starts(state.poses[POSE], best.state.poses[POSE], best.covariance))
        best, alternative = _best_and_alternative(tries)
        return best.state, best.covariance, alternative

    def _by_lines(
        self, sensor_data: CameraData, state: State, covariance: Array
    ) -> tuple[State, Pose | None]:
        segments = [sensor_data.images[index].segments for index in self._keyframes.chosen]
        sideways = state.poses[POSE].rotation[:, :2]
        spread = np.sqrt(
            covariance[3:, 3:].trace()
            + np.trace(sideways.T @ covariance[:3, :3] @ sideways) / TYPICAL_RANGE**2
        )
        lines = LineFactor(
            self._keyframes,
            segments,
            sensor_data.camera,
            state,
            min(3 * spread, 0.1),
            _SEARCH_POINTS if spread > _NEEDS_SEARCH else _POINTS,
        )
        if not len(lines.frame):
            return state, None
        self._lines, alternative = lines, None
        if spread > _NEEDS_SEARCH:
            tries, chance = [], lines.by_chance(state)
            for start in [state.poses[POSE], *line_starts(lines, state, covariance, _LINE_STARTS)]:
                found = self._settle(self._factors, _with(state, start), _LINE_SLACKS)
                tries.append(_Try(lines.scores - chance, *found))
            best, alternative = _best_and_alternative(tries)
            state = best.state
            self._lines = LineFactor(self._keyframes, segments, sensor_data.camera, state, 0.01, _POINTS)
        return self._settle(self._factors, state, (0.03, 0.01, 0.0))[0], alternative

    def _settle(
        self, factors: Sequence[Factor], state: State, slacks: Sequence[float]
    ) -> tuple[State, Array]:
        """Matches and fits in turn. Also gives the pose's textbook covariance."""
        covariance = np.diag(self._unknowns.given[POSE].sigmas ** 2)
        for slack in slacks:
            if terms := self._terms(factors, state, slack):
                equations = minimise(terms, self._nominal, state, 1)
                state, covariance = equations.state, inverse(equations.system[0])[:6, :6]
        return state, covariance

    @staticmethod
    def _terms(factors: Sequence[Factor], state: State, slack: float) -> list[Term]:
        return [term for factor in factors for term in factor.terms(state, slack) if len(term.view)]


def _with(state: State, pose: Pose) -> State:
    return replace(state, poses={POSE: pose})


def _best_and_alternative(tries: Sequence[_Try]) -> tuple[_Try, Pose | None]:
    """An alternative is another result whose score, fold by fold, is not clearly worse."""
    best, *others = sorted(tries, key=lambda each: -each.scores.sum())
    for other in others:
        change, lead = best.state.poses[POSE].change_to(other.state.poses[POSE]), best.scores - other.scores
        distinct = norm(change[:3]) > _DISTINCT[0] or norm(change[3:]) > _DISTINCT[1]
        chance = _CLEAR_LEAD * lead.std() * np.sqrt(len(lead))
        if distinct and lead.sum() < max(chance, _SLIM_LEAD * best.scores.sum()):
            return best, other.state.poses[POSE]
    return best, None
