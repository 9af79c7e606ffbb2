"""Places one sensor on a LiDAR: by its motion, then on the surfaces, then by the lines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from extrinsic_calib.estimation.assessment import offset_prior
from extrinsic_calib.estimation.camera_errors import CameraErrors
from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import fit, minimise
from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import Key, PosePrior, Prior, State, Term, Unknowns
from extrinsic_calib.estimation.range_errors import RangeErrors
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.cloud_factor import CloudFactor
from extrinsic_calib.methods.targetless.edge_score import EdgeScore
from extrinsic_calib.methods.targetless.edge_search import EdgePeak, search_edges
from extrinsic_calib.methods.targetless.feature_factor import FeatureFactor
from extrinsic_calib.methods.targetless.given_lens import for_given_lens
from extrinsic_calib.methods.targetless.gradient_factor import GradientFactor
from extrinsic_calib.methods.targetless.hypotheses import Hypothesis, best_and_alternative
from extrinsic_calib.methods.targetless.keyframes import Keyframes
from extrinsic_calib.methods.targetless.line_factor import TYPICAL_RANGE, LineFactor, fit_clearly
from extrinsic_calib.methods.targetless.odometry_error import drift_priors
from extrinsic_calib.methods.targetless.scene_search import FINEST_STEP, fallback_hypotheses, scene_hypotheses
from extrinsic_calib.methods.targetless.sensor_data import CameraData, SensorData
from extrinsic_calib.methods.targetless.terms import (
    OFFSET,
    POSE,
    SWELL,
    Agreement,
    Factor,
    MatchedTerm,
)
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings

INITIAL_POSE_SIGMAS = np.repeat([0.17, np.radians(3)], 3)  # an initial pose may be off by 30 cm and 5°
HAND_EYE_SIGMAS = np.repeat([1.3, 1.0], 3)  # metres and radians
_HELD_SIGMA, _HELD_SECONDS = 0.05, 0.005  # of the position along a straight road, and of the clock
_SWELL_SIGMA = np.radians(0.05)
# Coarse-to-fine schedules: the slack of each round of matching and fitting, in metres.
_SLACKS = (0.15, 0.08, 0.04, 0.02, 0.0)
_LINE_SLACKS = (0.08, 0.08, 0.04, 0.04, 0.02, 0.0, 0.0)
_ERROR_SLACKS = (0.04, 0.02)  # as the errors of the lens and the ranges are let free
_FINAL_SLACKS = (0.03, 0.01, 0.0)
_MOTION_ROUNDS, _WINDOW_MOTION_ROUNDS = 3, 2  # on the motion alone
_LENS_ROUNDS = 2  # and then with the lens
_LINE_HYPOTHESES = 7
_SEARCH_POINTS, _POINTS = 2500, 7000  # of each factor
_NEEDS_SEARCH = np.radians(0.25)  # one sigma of where edge points project; beyond it, the grid is searched
_FARTHEST_SEARCH = 2.5  # sigmas of the prior on the position
_NEARBY = 1.0  # metres from the LiDAR, within which most sensors are
_MARGIN_SIGMAS = 3  # how far outside the image edge points are taken, while the pose is uncertain
_WIDEST_MARGIN = 0.1  # radians
_FINAL_MARGIN = 0.01  # radians
# Matching errors that all folds share cannot show in the scatter between folds. The data's variance is taken
# this many times for them, which benchmarks/error_bars.py checks.
_EXCESS, _EXCESS_OF_LINES = 2.0, 3.0
_MOST_ESTIMATES = 3  # each with the correspondences of the one before
_SETTLED = 0.2  # sigmas, by which the residuals may have moved from where they were matched


@dataclass(frozen=True, eq=False)
class MountFit:
    """The final fit of one sensor on a LiDAR, with what is needed to assess it."""

    estimate: Estimate
    errors: CameraErrors | RangeErrors  # the sensor's own
    surface_factor: FeatureFactor | CloudFactor | None
    line_gains: Array  # how much better than by chance the edges fit, in each fold that has any
    edge_peak: EdgePeak | None  # of the search, if there are only edges to go by
    to_alternative: Array | None  # the change to another pose that fits about as well
    residuals: HeldOutResiduals | None
    is_refuted: bool = False  # whether it puts a second LiDAR's points in the first's free space


class Optimiser:
    """Fits a sensor's pose and clock, and both sensors' errors. As in ICP, it matches and fits in turn."""

    def __init__(
        self,
        sensor_data: SensorData,
        keyframes: Keyframes,
        pose: Pose,
        is_initial: bool,
        settings: Settings,
        known: Mapping[Key, Prior] | None = None,
    ) -> None:
        """`is_initial` says that `pose` is an initial pose, not the coarser one of hand-eye calibration.

        `known` has priors for the clock offset and other errors, where more is known than the settings say.
        """
        self._sensor_data, self._keyframes = sensor_data, keyframes
        self._surface_factor = sensor_data.factor(keyframes, _POINTS)
        self._lines: LineFactor | None = None
        self._gradients: GradientFactor | None = None
        is_camera, runs = isinstance(sensor_data, CameraData), keyframes.local_map.trajectory.runs
        errors, local_map = sensor_data.errors, keyframes.local_map
        of_host = local_map.priors(settings)
        if self._surface_factor is None:
            # Lines hardly depend on ranges. Heavy tails would let a bias of metres explain their own faults.
            of_host = {key: replace(each, family=None) for key, each in of_host.items()}
        priors = {
            OFFSET: offset_prior(keyframes.offset, runs[-1] + 1 < len(runs)),
            **sensor_data.priors(settings, local_map.is_moving),
            **of_host,
            **dict.fromkeys(SWELL, Prior(_SWELL_SIGMA * is_camera)),
            **drift_priors(isinstance(self._surface_factor, FeatureFactor)),
        }
        if isinstance(errors, RangeErrors) and not local_map.is_moving:
            # At rest each beam sees the same few things, and heavy tails would bend the beams to suit those.
            beams = [*errors.keys[1:], *local_map.errors.keys[1:]]
            priors |= {key: replace(priors[key], family=None) for key in beams}
        self.priors = {key: each for key, each in priors.items() if each.sigma}  # before anything is `known`
        priors |= known or {}
        self._prior_sigmas = INITIAL_POSE_SIGMAS if is_initial else HAND_EYE_SIGMAS
        pose_priors = {POSE: PosePrior(self._prior_sigmas, pose)}
        self._unknowns = Unknowns(
            [POSE], {key: each for key, each in priors.items() if each.sigma}, pose_priors
        )
        own = errors.lens_keys if isinstance(errors, CameraErrors) else errors.keys
        self._nominal = self._unknowns.without([*own, *local_map.errors.keys])  # for the searches
        self._keeps_intrinsics = settings.keep_intrinsics
        scalars = {key: each.mean for key, each in priors.items()} | {OFFSET: keyframes.offset}
        self._first_state = State({POSE: pose}, scalars, np.zeros((len(keyframes.folds), 6)))

    def solve(self, unobservable_axis: Array | None, for_report: bool) -> MountFit | None:
        """The full fit, or None if nothing could be matched. Only a report needs held-out residuals."""
        state, alternatives, peak = self._first_state, [], None
        covariance = np.diag(self._prior_sigmas**2)
        if sparse := self._sensor_data.factor(self._keyframes, _SEARCH_POINTS):
            state, covariance, alternative = self._by_motion_and_surfaces(sparse, unobservable_axis)
            alternatives.append(alternative)
        if isinstance(self._sensor_data, CameraData) and sparse:
            state, alternative = self._by_lines(self._sensor_data, state, covariance)
            alternatives.append(alternative)
        elif isinstance(self._sensor_data, CameraData):
            state, peak = self._by_edges_alone(self._sensor_data, state)
            alternatives.append(peak.alternative if peak else None)
        terms = self._terms(self._factors, state, 0.0)
        if not terms:
            return None
        state = fit(terms, self._nominal, state).state  # this estimates the odometry's noise
        state, gains = self._match_and_fit(self._factors, state, (0.0,), True)[0], np.zeros(0)
        if self._lines is not None:
            self._lines.is_final = True
        terms, found = self._estimate(state)
        if edges := self._gradients or self._lines:
            gains = edges.gains(found.posterior)
        changes = (found.posterior.poses[POSE].change_to(each) for each in alternatives if each is not None)
        residuals = self._held_out_residuals(terms, found) if for_report else None
        return MountFit(
            found, self._sensor_data.errors, self._surface_factor, gains, peak, next(changes, None), residuals
        )

    def fit_window(self) -> tuple[NormalEquations, Agreement] | None:
        """The monitor's quick fit: to the motion and the surfaces, with no lines and no search.

        The sensors' errors are held in the fit, but are unknowns of the equations that it gives.
        """
        if (surface_factor := self._surface_factor) is None:
            return None
        surface_factor.on_surfaces = False
        state = self._match_and_fit([surface_factor], self._first_state, (0.0,) * _WINDOW_MOTION_ROUNDS)[0]
        surface_factor.on_surfaces = True
        state = self._match_and_fit([surface_factor], state, _SLACKS[:-1])[0]
        terms = self._terms([surface_factor], state, 0.0, True)
        return minimise(terms, self._unknowns, state, 0), surface_factor.agreement

    def _estimate(self, state: State) -> tuple[list[Term], Estimate]:
        """Terms are linear only near where they were matched, so they are matched again at the estimate."""
        excess = _EXCESS if self._surface_factor else _EXCESS_OF_LINES
        excess *= len(self._keyframes.chosen) / self._keyframes.places
        for _ in range(_MOST_ESTIMATES):
            terms = self._terms(self._factors, state, 0.0, True)
            found = estimate(terms, self._unknowns, state, self._keyframes.folds, excess=excess)
            state = found.posterior
            if all(term.moved_by(state) < _SETTLED for term in terms if isinstance(term, MatchedTerm)):
                break
        if self._keeps_intrinsics and isinstance(errors := self._sensor_data.errors, CameraErrors):
            scene = [term.sites.point for term in terms if isinstance(term, MatchedTerm) and term.sites]
            found = replace(found, state=for_given_lens(state, errors, np.vstack([np.zeros((0, 3)), *scene])))
        return terms, found

    def _held_out_residuals(self, terms: Sequence[Term], found: Estimate) -> HeldOutResiduals | None:
        parts = [
            HeldOutResiduals(
                self._keyframes.instants[sites.keyframe],
                sites.point,
                (held_out[:, 0] * sites.metres)[:, None],
            )
            for term, held_out in zip(terms, found.uncertainty.held_out_residuals(), strict=True)
            if isinstance(term, MatchedTerm) and (sites := term.sites)
        ]
        return HeldOutResiduals.joined(parts) if parts else None

    @property
    def _factors(self) -> list[Factor]:
        return [each for each in (self._surface_factor, self._lines, self._gradients) if each is not None]

    def _by_motion_and_surfaces(
        self, surface_factor: FeatureFactor | CloudFactor, unobservable_axis: Array | None
    ) -> tuple[State, Array, Pose | None]:
        """Fits the motion, searches what that leaves weakly observable, and refines each hypothesis.

        Gives the best state, its covariance, and an alternative solution if there is one.
        """
        match_and_fit = partial(self._match_and_fit, [surface_factor], held_along=unobservable_axis)
        surface_factor.on_surfaces = False
        state, covariance = match_and_fit(self._first_state, (0.0,) * _MOTION_ROUNDS)
        if isinstance(surface_factor, FeatureFactor):  # a lens that is far off would bend the surfaces
            state, covariance = match_and_fit(state, (0.0,) * _LENS_ROUNDS, True)
        surface_factor.on_surfaces = True
        sample = surface_factor.search_points(state)
        search = partial(scene_hypotheses, self._keyframes, sample, covariance, unobservable_axis)
        poses, grid_step = search(state.poses[POSE], _FARTHEST_SEARCH * self._prior_sigmas[0])
        if unobservable_axis is not None:  # the rolls make that grid coarse; its likeliest part gets another
            poses += search(Pose(state.poses[POSE].rotation), _NEARBY)[0]

        def finely(start: State, slacks: Sequence[float], with_errors: bool = False) -> tuple[State, Array]:
            """Free along the road, but only if the surfaces then bear it out."""
            found = self._match_and_fit([surface_factor], start, slacks, with_errors)
            if unobservable_axis is None or surface_factor.agreement.is_clear:
                return found
            return match_and_fit(start, slacks, with_errors)[0], found[1]

        def refined(pose: Pose) -> Hypothesis:
            coarse = match_and_fit(_with(state, pose), (grid_step, _SLACKS[0]))[0]
            found = finely(coarse, _SLACKS[1:])
            return Hypothesis(np.array([surface_factor.agreement.score]), *found)

        hypotheses = [refined(pose) for pose in poses]
        if grid_step > FINEST_STEP:  # a grid this coarse can step over the true pose
            best = best_and_alternative(hypotheses)[0]
            hypotheses += map(
                refined, fallback_hypotheses(state.poses[POSE], best.state.poses[POSE], best.covariance)
            )
        best, alternative = best_and_alternative(hypotheses)
        return *finely(best.state, _ERROR_SLACKS, True), alternative

    def _by_lines(
        self, sensor_data: CameraData, state: State, covariance: Array
    ) -> tuple[State, Pose | None]:
        """Adds the line factor, with a search if the pose is still uncertain. Also gives any alternative."""
        line_segments = [sensor_data.images[index].line_segments for index in self._keyframes.chosen]
        sideways = state.poses[POSE].rotation[:, :2]
        spread = np.sqrt(
            covariance[3:, 3:].trace()
            + np.trace(sideways.T @ covariance[:3, :3] @ sideways) / TYPICAL_RANGE**2
        )
        lines = LineFactor(
            self._keyframes,
            line_segments,
            sensor_data.errors,
            state,
            min(_MARGIN_SIGMAS * spread, _WIDEST_MARGIN),
            _SEARCH_POINTS if spread > _NEEDS_SEARCH else _POINTS,
        )
        if not len(lines.keyframe):
            return state, None
        self._lines, alternative = lines, None
        if spread > _NEEDS_SEARCH:
            hypotheses, chance = [], lines.chance_scores(state)
            on_grid = EdgeScore.of_lines(lines, state).hypotheses(covariance, _LINE_HYPOTHESES)
            for pose in [state.poses[POSE], *on_grid]:
                found = self._match_and_fit(self._factors, _with(state, pose), _LINE_SLACKS)
                hypotheses.append(Hypothesis(lines.scores - chance, *found))
            best, alternative = best_and_alternative(hypotheses)
            state = best.state
            self._lines = LineFactor(
                self._keyframes, line_segments, sensor_data.errors, state, _FINAL_MARGIN, _POINTS
            )
        return self._match_and_fit(self._factors, state, _FINAL_SLACKS, True)[0], alternative

    def _by_edges_alone(self, sensor_data: CameraData, state: State) -> tuple[State, EdgePeak | None]:
        """For still views. Their gradients are searched, or their lines if they have no thumbnails."""
        images = [sensor_data.images[index] for index in self._keyframes.chosen]
        lines = partial(LineFactor, self._keyframes, [i.line_segments for i in images], sensor_data.errors)
        gradients = partial(
            GradientFactor, self._keyframes, [i.thumbnail() for i in images], sensor_data.errors
        )
        if len((wide := gradients(state, _WIDEST_MARGIN, _POINTS)).keyframe):
            score = wide.score(state)
        elif len((wide_lines := lines(state, _WIDEST_MARGIN, _POINTS)).keyframe):
            score = EdgeScore.of_lines(wide_lines, state)
        else:
            return state, None
        peak = search_edges(score, state.poses[POSE], self._prior_sigmas)
        state = _with(state, peak.pose)
        if len((near_lines := lines(state, _FINAL_MARGIN, _POINTS)).keyframe):
            self._lines = near_lines
            found = self._match_and_fit(self._factors, state, _FINAL_SLACKS, True)[0]
            if fit_clearly(near_lines.gains(found)):  # lines are the sharper cue, where there are enough
                return found, peak
        if len((near := gradients(state, _FINAL_MARGIN, 2 * _POINTS)).keyframe):
            self._gradients = near
        return self._match_and_fit(self._factors, state, _FINAL_SLACKS, True)[0], peak

    def _match_and_fit(
        self,
        factors: Sequence[Factor],
        state: State,
        slacks: Sequence[float],
        with_errors: bool = False,
        held_along: Array | None = None,
    ) -> tuple[State, Array]:
        """One round for each slack. The errors of the lens and the ranges are held, unless `with_errors`.

        Also gives the pose's covariance with them held, which says how far points may project from here.
        """
        covariance, unknowns = (
            np.diag(self._prior_sigmas**2),
            self._unknowns if with_errors else self._nominal,
        )
        nominal = unknowns.columns_of(self._nominal.columns)
        for slack in slacks:
            if terms := self._terms(factors, state, slack, with_errors):
                equations = minimise(terms, _holding(unknowns, state, held_along), state, 1)
                state, covariance = (
                    equations.state,
                    inverse(equations.system[0][np.ix_(nominal, nominal)])[:6, :6],
                )
        return state, covariance

    @staticmethod
    def _terms(factors: Sequence[Factor], state: State, slack: float, by_errors: bool = False) -> list[Term]:
        return [
            term for factor in factors for term in factor.terms(state, slack, by_errors) if len(term.view)
        ]


def _with(state: State, pose: Pose) -> State:
    return replace(state, poses={POSE: pose})


def _holding(unknowns: Unknowns, state: State, direction: Array | None) -> Unknowns:
    """With the clock held, and the position along the axis that is nearest to a straight road's direction.

    A long lever turns the odometry's noise in rotation into noise in position, which would explain any
    misfit. So a coarse fit, left free, slides metres down the road.
    """
    if direction is None:
        return unknowns
    prior, axis = unknowns.given[POSE], np.eye(6)[np.abs(direction).argmax()]
    held = PosePrior(np.where(axis, _HELD_SIGMA, prior.sigmas), prior.mean)
    clock = {OFFSET: Prior(_HELD_SECONDS, state.scalars[OFFSET])} if OFFSET in unknowns.scalars else {}
    return Unknowns(unknowns.poses, unknowns.scalars | clock, {POSE: held})
