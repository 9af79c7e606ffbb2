"""Heavy-tailed priors, as Gaussian scale mixtures.

The errors of one family, such as those of one lens, are Gaussian with their stated sigmas times a common,
unknown scale. That scale has a half-t prior with three degrees of freedom and a mean square of one. So a
tolerance stays one sigma, most devices are taken to be better than that, and a few to be far worse.

The scale is integrated out on a grid, and its posterior mean square makes the prior Gaussian again
(empirical Bayes). That is exact for the errors that the data cannot see, and does not matter for those that
it sees well. It is smooth in the data, so there is no threshold at which a correction sets in.
"""

from collections.abc import Collection, Sequence

import numpy as np

from extrinsic_calib.estimation.normal_equations import inverse
from extrinsic_calib.estimation.problem import Key, Unknowns
from extrinsic_calib.geometry.vectors import Array

# No calibration in a laboratory is better than a tenth of an ordinary one, whatever its other errors are.
_SCALES = np.geomspace(0.1, 300, 120)
_DENSITY = _SCALES / (1 + _SCALES**2) ** 2  # of the scale's logarithm
_VARIANCES = _SCALES**2 * _DENSITY.sum() / (_DENSITY @ _SCALES**2)
_SWEEPS = 4  # over the families, each given the others' present scales


def families_of(unknowns: Unknowns, alone: Collection[Key]) -> list[list[Key]]:
    """The heavy-tailed unknowns, by family. Each of `alone` that names no family is one by itself."""
    families: dict[Key, list[Key]] = {}
    for key, prior in unknowns.scalars.items():
        if prior.family or key in alone:
            families.setdefault(prior.family or key, []).append(key)
    return list(families.values())


def with_posterior_scales(
    unknowns: Unknowns, families: Sequence[Sequence[Key]], information: Array, pull: Array
) -> Unknowns:
    """The data's log likelihood is `pull . x - x . information x / 2`, for x from the priors' means."""
    stated, factors = unknowns.prior_precision, np.ones(len(families))
    precision = stated.copy()
    for index in list(range(len(families))) * _SWEEPS:
        own = unknowns.columns_of(families[index])
        rest = np.setdiff1d(np.arange(unknowns.size), own)
        # The Schur complement integrates out all the other unknowns, under their priors.
        others = information[np.ix_(rest, rest)] + np.diag(precision[rest])
        follow = information[np.ix_(own, rest)] @ inverse(others)
        marginal = information[np.ix_(own, own)] - follow @ information[np.ix_(rest, own)]
        sigmas = stated[own] ** -0.5
        strengths, axes = np.linalg.eigh(marginal * np.outer(sigmas, sigmas))
        pulls = axes.T @ (sigmas * (pull[own] - follow @ pull[rest]))
        factors[index] = _mean_square_scale(np.maximum(strengths, 0), pulls)
        precision[own] = stated[own] / factors[index]
    for family, factor in zip(families, factors, strict=True):
        unknowns = unknowns.widened(family, float(np.sqrt(factor)))
    return unknowns


def _mean_square_scale(strengths: Array, pulls: Array) -> float:
    """From the information and the pull along each of a family's principal axes, in stated sigmas."""
    gains = 1 + np.outer(_VARIANCES, strengths)
    evidence = 0.5 * (_VARIANCES[:, None] * pulls**2 / gains - np.log(gains)).sum(1)
    posterior = _DENSITY * np.exp(evidence - evidence.max())
    return float(posterior @ _VARIANCES / posterior.sum())
