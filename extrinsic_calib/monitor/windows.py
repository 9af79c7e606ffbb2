"""What each window, about a second of driving, says of a camera's pose; and many windows, pooled.

A window's estimate of the pose is bent by the errors of the lens, and most of all in a bend: a pixel's error
there looks like 150 mm sideways and a quarter of a degree. Those errors are the same in every window, as are
the clock, the LiDAR's errors and the odometry's drift. So each window keeps them as unknowns, which the
windows then estimate together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.normal_equations import NormalEquations, inverse
from extrinsic_calib.estimation.problem import Key, Prior, Unknowns
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, times
from extrinsic_calib.methods.targetless.terms import POSE

# The variance that the windows show is taken this many times, since its tails are heavy. Before there is any
# to go by, the variance that a fit claims is; that counts as so many pairs of windows.
_MARGIN, _FIRST_PAIRS = 2.0, 4
_NOISE_WINDOWS, _RUN = 36, 3  # that the noise is learnt from; and in a run, whose errors may be alike
_ON_TRIAL = 5  # the latest windows, which it is not learnt from: a knock would pass for noise
_OUTLYING = 4.0  # times the median, at which a chi squared is cut off


@dataclass(frozen=True, eq=False)
class Window:
    """The data's quadratic cost, in the change of `pose` and in the errors less their priors' means."""

    start: int  # the stamp of its first image
    pose: Pose
    information: Array
    pull: Array  # the information times the estimate

    @classmethod
    def of(cls, start: int, equations: NormalEquations, unknowns: Unknowns) -> "Window":
        """In the columns of `unknowns`, which all the windows of a pair share."""
        state, ((hessian,), (gradient,)) = equations.state, equations.reduced()
        keys = [key for key in unknowns.columns if key in equations.unknowns.columns]
        source, target = equations.unknowns.columns_of(keys), unknowns.columns_of(keys)
        information, pull = np.zeros((unknowns.size, unknowns.size)), np.zeros(unknowns.size)
        information[np.ix_(target, target)], pull[target] = hessian[np.ix_(source, source)], -gradient[source]
        errors = [state.scalars[key] - prior.mean for key, prior in unknowns.scalars.items()]
        return cls(start, state.poses[POSE], information, pull + information[:, 6:] @ errors)

    def pull_from(self, pose: Pose) -> Array:
        return np.asarray(self.pull + self.information[:, :6] @ pose.change_to(self.pose))


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Array
    covariance: Array

    def chi_squared(self, value: Array | float = 0.0) -> float:
        return float((self.mean - value) @ np.linalg.solve(self.covariance, self.mean - value))

    def mapped(self, matrix: Array) -> "Gaussian":
        return Gaussian(matrix @ self.mean, matrix @ self.covariance @ matrix.T)


class WindowSeries:
    """Some windows in order of time, compared with one pose.

    `earlier` is what windows from before a knock say of the errors alone.
    """

    def __init__(
        self, windows: Sequence[Window], pose: Pose, unknowns: Unknowns, earlier: Window | None = None
    ) -> None:
        self.all, self._pose, self._unknowns = np.arange(len(windows)), pose, unknowns
        self._informations = np.array([each.information for each in windows])
        self._pulls = np.array([each.pull_from(pose) for each in windows])
        self._prior, self._prior_pull = np.diag(unknowns.prior_precision), np.zeros(unknowns.size)
        if earlier:
            self._prior, self._prior_pull = self._prior + earlier.information, earlier.pull
        self.variance_factor = self._variance_factor()
        self._informations /= self.variance_factor
        self._pulls /= self.variance_factor
        self._information, self._pull = self._informations.sum(0), self._pulls.sum(0)

    def pooled(self) -> Gaussian:
        """The change of pose and the errors, from all the windows."""
        covariance = inverse(self._information + self._prior)
        return Gaussian(covariance @ (self._pull + self._prior_pull), covariance)

    def priors(self) -> dict[Key, Prior]:
        """What they say of each error."""
        pooled, scalars = self.pooled(), self._unknowns.scalars
        means, sigmas = pooled.mean[6:].tolist(), np.sqrt(np.diag(pooled.covariance))[6:].tolist()
        return {
            key: Prior(sigma, prior.mean + mean)
            for (key, prior), mean, sigma in zip(scalars.items(), means, sigmas, strict=True)
        }

    def split(self, latest: Array, held_out: int | None = None) -> Gaussian:
        """With a pose of their own for the `latest`: its change, the errors, and the others' change."""
        others = np.delete(self.all, latest)
        information, pull = self._informations[latest].sum(0), self._pulls[latest].sum(0)
        rest, rest_pull = self._information - information, self._pull - pull
        if held_out is not None:
            information, pull = information - self._informations[held_out], pull - self._pulls[held_out]
        size = len(pull)
        columns = np.r_[size : size + 6, 6:size]  # of the others' unknowns
        joint, joint_pull = np.pad(information + self._prior, (0, 6)), np.pad(pull + self._prior_pull, (0, 6))
        joint[size:, size:] += self._prior[:6, :6]
        if len(others):
            joint[np.ix_(columns, columns)] += rest
            joint_pull[columns] += rest_pull
        covariance = inverse(joint)
        return Gaussian(covariance @ joint_pull, covariance)

    def errors_only(self, which: Array) -> Window:
        """Some of the windows as one, with their pose marginalised by the Schur complement."""
        information, pull = self._informations[which].sum(0), self._pulls[which].sum(0)
        follow = information[:, :6] @ inverse(information[:6, :6] + self._prior[:6, :6])
        keep = np.arange(len(pull)) >= 6
        whole = Window(0, self._pose, information - follow @ information[:6], pull - follow @ pull[:6])
        return replace(whole, information=whole.information * np.outer(keep, keep), pull=whole.pull * keep)

    def _variance_factor(self) -> float:
        """Learnt from how consecutive windows disagree on the pose, or runs of them if they do so more."""
        before = slice(max(len(self.all) - _ON_TRIAL, _FIRST_PAIRS))
        informations, pulls = self._informations[before], self._pulls[before]
        whole = informations.sum(0) / _MARGIN + self._prior
        scores = pulls - informations @ (inverse(whole) @ (pulls.sum(0) / _MARGIN + self._prior_pull))
        scores, informations = scores[-_NOISE_WINDOWS:, :6], informations[-_NOISE_WINDOWS:, :6, :6]
        factor = _shrunk(_disagreements(scores, informations), 1.0)
        if (runs := len(scores) // _RUN) > 1:
            of_runs = (
                each[-runs * _RUN :].reshape(runs, _RUN, *each.shape[1:]) for each in (scores, informations)
            )
            factor = max(factor, _shrunk(_disagreements(*(each.sum(1) for each in of_runs)), factor))
        return _MARGIN * factor


def _disagreements(scores: Array, informations: Array) -> Array:
    """Chi squared for each degree of freedom, between the poses of each two in a row."""
    covariances = np.linalg.inv(informations + 1e-6 * np.eye(6))
    steps = np.diff(times(covariances, scores), axis=0)
    whitened = np.linalg.solve(covariances[1:] + covariances[:-1], steps[..., None])[..., 0]
    return np.asarray((steps * whitened).mean(1))


def _shrunk(ratios: Array, expected: float) -> float:
    """Their robust mean, drawn towards what was expected while they are few."""
    typical = np.median(np.append(ratios, [expected] * 2))
    total = np.minimum(ratios, _OUTLYING * typical).sum()
    return float((total + _FIRST_PAIRS * expected) / (len(ratios) + _FIRST_PAIRS))
