"""Searches for a camera's pose by edges alone, and weighs the best against chance and against all others.

Among thousands of poses, one always fits the clutter of a few images well. So every score is measured in
sigmas of what wrong poses score, and the best must stand out from what the best of those would reach.
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.targetless.edge_score import EdgeScore

_HYPOTHESES = 16
_WORTH = 5.0  # the log likelihood that one sigma of score counts as, against the prior
# In sigmas of score. benchmarks/edge_cues.py measures what the search finds where there is nothing to find.
BEYOND_CHANCE, _CLEAR_LEAD = 7.0, 1.5
_AS_GIVEN = np.repeat([0.03, np.radians(0.15)], 3)  # sigmas within which a pose counts as the initial one


@dataclass(frozen=True, eq=False)
class EdgePeak:
    """Where the edges fit best. An `alternative` pairs them differently, and does about as well."""

    pose: Pose
    height: float  # in sigmas above the score of wrong poses
    alternative: Pose | None
    leads: bool  # whether it is clearly better than the initial pose
    turn_leads: bool  # and also than the initial rotation, at whatever position suits that

    @property
    def is_clear(self) -> bool:
        return self.height > BEYOND_CHANCE


def search_edges(score: EdgeScore, initial: Pose, sigmas: Array) -> EdgePeak:
    """Climbs from the initial pose, which is known to within `sigmas`, and from the best of a grid."""
    covariance = np.diag(sigmas**2)
    mean, spread = score.by_chance(covariance)
    starts = initial, *score.hypotheses(covariance, _HYPOTHESES)
    peaks = [score.climbed(each, sigmas, _WORTH / spread) for each in starts]
    best, top = max(peaks, key=lambda each: each[1])
    beaten = top - _WORTH * _CLEAR_LEAD
    close = [pose for pose, each in peaks if each > beaten and score.differ(best, pose)]
    farthest = max(close, key=lambda each: np.sum((best.change_to(each) / sigmas) ** 2), default=None)
    leads, turn_leads = (
        score.climbed(initial, each, _WORTH / spread)[1] < beaten
        for each in (_AS_GIVEN, np.append(sigmas[:3], _AS_GIVEN[3:]))
    )
    return EdgePeak(best, top / _WORTH - mean / spread, farthest, leads, turn_leads)
