"""Chooses among the poses that a search ends at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.methods.targetless.terms import POSE

_DISTINCT = 0.15, np.radians(0.7)  # metres and radians between two solutions
_CLEAR_LEAD, _SLIM_LEAD = 2.5, 0.1  # standard errors, and a share of the best score


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A pose after refinement, with its score in each fold, or with one score for all."""

    scores: Array
    state: State
    covariance: Array


def best_and_alternative(hypotheses: Sequence[Hypothesis]) -> tuple[Hypothesis, Pose | None]:
    """The best hypothesis, and a distinct one that is not clearly worse in a paired test over the folds."""
    best, *others = sorted(hypotheses, key=lambda each: -each.scores.sum())
    for other in others:
        change, lead = best.state.poses[POSE].change_to(other.state.poses[POSE]), best.scores - other.scores
        distinct = norm(change[:3]) > _DISTINCT[0] or norm(change[3:]) > _DISTINCT[1]
        chance = _CLEAR_LEAD * lead.std() * np.sqrt(len(lead))
        if distinct and lead.sum() < max(chance, _SLIM_LEAD * best.scores.sum()):
            return best, other.state.poses[POSE]
    return best, None
