"""From a rough pose of the range sensor, maps the room's planes and refines the pose on all of them."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.estimation.planar.correspondences import Correspondences
from extrinsic_calib.estimation.planar.hypotheses import Hypotheses, fit_hypotheses
from extrinsic_calib.geometry.vectors import Array, dot, norm, transposed

_MOST_PLANES = 6
_FEWEST_PLACES = 4  # at which a plane must be seen
_TRIES = 250  # RANSAC samples
_TOLERANCES = (0.12, 0.06, 0.035)  # metres: the inlier gate of each round
_REFITS = 2  # associations at each gate
_STEPS = 2  # of Gauss-Newton for each association
_CLAIMED = 1.5  # times the gate, within which a chosen plane takes patches from the others


@dataclass(frozen=True, eq=False)
class PlaneMap:
    """A local map of the room's planes, with the pose that it was made for and each patch's residual."""

    hypothesis: Hypotheses  # one, with every plane
    plane: Array  # of each patch, or -1
    residuals: Array
    weights: Array

    def score(self, tolerance: float) -> float:
        """The weighted MSAC score. Each plane's two best patches do not count, as any plane fits two."""
        fits = np.maximum(1 - (self.residuals / tolerance) ** 2, 0) * self.weights
        planes = range(self.hypothesis.distances.shape[1])
        return sum(float(np.sort(fits[self.plane == each])[:-2].sum()) for each in planes)


def planes_through(hypotheses: Hypotheses, pairs: Correspondences, rows: Array) -> tuple[Array, Array]:
    """The best plane's normal and distance, for each hypothesis or each set of patches in `rows` [n, k]."""
    origins, supports, _ = hypotheses.support_points(pairs, rows)
    middles = supports.mean((1, 2))
    arms = (supports - middles[:, None, None]).reshape(len(supports), -1, 3)
    # A plane's turn about lines that coincide is unobservable. A weak prior stands it across the scans.
    upright = (pairs.cameras.rotation[rows] @ hypotheses.poses.rotation[:, None, :, 2:])[..., 0]
    moments = transposed(arms) @ arms + 1e-3 * pairs.patches.is_scan * transposed(upright) @ upright
    normals = np.linalg.eigh(moments)[1][..., 0]
    normals *= np.where(dot(normals, middles - origins.mean((1, 2))) < 0, -1, 1)[:, None]
    return normals, dot(normals, middles)


def map_planes(
    hypothesis: Hypotheses,
    pairs: Correspondences,
    rng: np.random.Generator,
    tolerances: tuple[float, ...] = _TOLERANCES,
) -> PlaneMap | None:
    """Alternates between choosing planes and fitting to their inliers, as the inlier gate narrows."""
    weights = np.sqrt(pairs.patches.lengths)
    for tolerance in tolerances:
        hypothesis = _with_planes(hypothesis, pairs, weights, tolerance, rng)
        if not hypothesis.distances.size:
            return None
        for _ in range(_REFITS):
            residuals = hypothesis.residuals(pairs)
            rows = np.where(residuals.min(2) < tolerance, np.arange(len(pairs)), -1)
            hypothesis = fit_hypotheses(hypothesis, pairs, rows, _STEPS, plane=residuals.argmin(2))
    residuals = hypothesis.residuals(pairs)[0]
    return PlaneMap(
        hypothesis, np.where(residuals.min(1) < tolerance, residuals.argmin(1), -1), residuals.min(1), weights
    )


def _with_planes(
    hypothesis: Hypotheses, pairs: Correspondences, weights: Array, tolerance: float, rng: np.random.Generator
) -> Hypotheses:
    """Sequential RANSAC: chooses planes greedily, each taking its inliers from the rest.

    They are chosen from the hypothesis's own planes, and those through pairs of patches that face alike.
    """
    facing = (pairs.cameras.rotation @ (pairs.patches.normals @ hypothesis.poses.rotation[0].T)[..., None])[
        ..., 0
    ]
    first = rng.choice(len(pairs), _TRIES, p=weights / weights.sum())
    likeness = -4 * norm(facing[first, None] - facing) + rng.gumbel(size=(_TRIES, len(pairs)))
    second = np.where(pairs.place[first, None] == pairs.place, -np.inf, likeness).argmax(1)
    normals, distances = planes_through(hypothesis, pairs, np.stack([first, second], 1))
    every = replace(
        hypothesis,
        normals=np.append(hypothesis.normals, normals[None], 1),
        distances=np.append(hypothesis.distances, distances[None], 1),
    )
    residuals = every.residuals(pairs)[0].T
    fits, chosen = np.maximum(1 - (residuals / tolerance) ** 2, 0) * weights, list[int]()
    for _ in range(3 * _MOST_PLANES):
        best = int(fits.sum(1).argmax())
        if len(chosen) == _MOST_PLANES or not fits[best].any():
            break
        if len(np.unique(pairs.place[fits[best] > 0])) >= _FEWEST_PLACES:
            chosen.append(best)
            fits[:, residuals[best] < _CLAIMED * tolerance] = 0
        fits[best] = 0
    return replace(every, normals=every.normals[:, chosen], distances=every.distances[:, chosen])
