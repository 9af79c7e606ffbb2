"""RANSAC, with the hypotheses of a batch fitted and scored together."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extrinsic_calib.geometry.vectors import Array

_FAILURE_PROBABILITY = 0.01  # the accepted chance of never drawing a clean sample


@dataclass(frozen=True, eq=False)
class Consensus:
    model: Array
    inliers: Array  # a mask
    score: float  # inliers, each counting less the larger its error (MSAC)


def ransac(
    count: int,
    sample_size: int,
    propose: Callable[[Array], Array],
    errors: Callable[[Array], Array],
    rng: np.random.Generator,
    batch: int = 64,
    batches: int = 1,
) -> Consensus | None:
    """`propose` makes models [h, ...] from samples [h, sample_size] of indices below `count`.

    `errors` gives [h, count] for them, scaled so that an inlier's is below 1. NaN is an outlier.
    """
    best = None
    for drawn in range(batch, batch * batches + 1, batch) if count >= sample_size else ():
        with np.errstate(all="ignore"):
            models = propose(distinct_samples(count, sample_size, batch, rng))
            found = best_of(models, errors(models))
        if best is None or found.score > best.score:
            best = found
        if (1 - best.inliers.mean() ** sample_size) ** drawn < _FAILURE_PROBABILITY:
            break
    return best if best is not None and best.inliers.sum() >= sample_size else None


def best_of(models: Array, errors: Array) -> Consensus:
    scores = np.fmax(1 - errors**2, 0).sum(1)
    index = int(scores.argmax())
    return Consensus(models[index], np.abs(errors[index]) < 1, float(scores[index]))


def distinct_samples(count: int, size: int, samples: int, rng: np.random.Generator) -> Array:
    """Rows of `size` different indices."""
    ordered = np.sort(rng.integers(0, count - size + 1, (samples, size)), 1)
    return np.asarray(ordered + np.arange(size))
