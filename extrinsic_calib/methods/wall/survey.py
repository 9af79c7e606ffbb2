"""Given a rough pose of the range sensor, finds the room's planes and settles the pose on all of them."""

from dataclasses import dataclass, replace

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, norm, transposed
from extrinsic_calib.methods.planar.guesses import Guesses, settle
from extrinsic_calib.methods.planar.pairs import Pairs

_MOST_PLANES, _FEWEST_PLACES, _TRIES = 6, 4, 250
_TOLERANCES = (0.12, 0.06, 0.035)  # metres, in turn


@dataclass(frozen=True, eq=False)
class Survey:
    guess: Guesses  # one, with every plane
    plane: Array  # of each patch, or -1
    misses: Array
    weights: Array

    def score(self, tolerance: float) -> float:
        """How much of the patches the planes explain, beyond what any plane can."""
        fits = np.maximum(1 - (self.misses / tolerance) ** 2, 0) * self.weights
        planes = range(self.guess.distances.shape[1])
        return sum(float(np.sort(fits[self.plane == each])[:-2].sum()) for each in planes)


def planes_through(guesses: Guesses, pairs: Pairs, rows: Array) -> tuple[Array, Array]:
    """The best plane's normal and distance, for each guess or each set of patches in `rows` [n, k]."""
    origins, spots, _ = guesses.spots(pairs, rows)
    middles = spots.mean((1, 2))
    arms = (spots - middles[:, None, None]).reshape(len(spots), -1, 3)
    # Lines that coincide leave the plane free to swing about them; it then stands across the scans.
    upright = (pairs.cameras.rotation[rows] @ guesses.poses.rotation[:, None, :, 2:])[..., 0]
    moments = transposed(arms) @ arms + 1e-3 * pairs.patches.is_scan * transposed(upright) @ upright
    normals = np.linalg.eigh(moments)[1][..., 0]
    normals *= np.where(dot(normals, middles - origins.mean((1, 2))) < 0, -1, 1)[:, None]
    return normals, dot(normals, middles)


def survey(
    guess: Guesses, pairs: Pairs, rng: np.random.Generator, tolerances: tuple[float, ...] = _TOLERANCES
) -> Survey | None:
    weights = np.sqrt(pairs.patches.lengths)
    for tolerance in tolerances:
        guess = _with_planes(guess, pairs, weights, tolerance, rng)
        if not guess.distances.size:
            return None
        for _ in range(2):
            misses = guess.misses(pairs)
            rows = np.where(misses.min(2) < tolerance, np.arange(len(pairs)), -1)
            guess = settle(guess, pairs, rows, 2, plane=misses.argmin(2))
    misses = guess.misses(pairs)[0]
    return Survey(guess, np.where(misses.min(1) < tolerance, misses.argmin(1), -1), misses.min(1), weights)


def _with_planes(
    guess: Guesses, pairs: Pairs, weights: Array, tolerance: float, rng: np.random.Generator
) -> Guesses:
    """Greedily, from the planes that it has and those through pairs of patches that face alike."""
    facing = (pairs.cameras.rotation @ (pairs.patches.normals @ guess.poses.rotation[0].T)[..., None])[..., 0]
    first = rng.choice(len(pairs), _TRIES, p=weights / weights.sum())
    likeness = -4 * norm(facing[first, None] - facing) + rng.gumbel(size=(_TRIES, len(pairs)))
    second = np.where(pairs.place[first, None] == pairs.place, -np.inf, likeness).argmax(1)
    normals, distances = planes_through(guess, pairs, np.stack([first, second], 1))
    every = replace(
        guess,
        normals=np.append(guess.normals, normals[None], 1),
        distances=np.append(guess.distances, distances[None], 1),
    )
    misses = every.misses(pairs)[0].T
    fits, chosen = np.maximum(1 - (misses / tolerance) ** 2, 0) * weights, list[int]()
    for _ in range(3 * _MOST_PLANES):
        best = int(fits.sum(1).argmax())
        if len(chosen) == _MOST_PLANES or not fits[best].any():
            break
        if len(np.unique(pairs.place[fits[best] > 0])) >= _FEWEST_PLACES:
            chosen.append(best)
            fits[:, misses[best] < 1.5 * tolerance] = 0
        fits[best] = 0
    return replace(every, normals=every.normals[:, chosen], distances=every.distances[:, chosen])
