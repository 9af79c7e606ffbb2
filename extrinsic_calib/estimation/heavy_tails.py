"""Heavy-tailed priors, as Gaussian scale mixtures.

The errors of one family, such as those of one lens, are Gaussian with their stated sigmas times a common,
unknown scale. Its square has an F prior with (2, 3) degrees of freedom and a mean of one, which gives the
tails of Student's t with three. So a tolerance stays one sigma, most devices are taken to be somewhat better
than that, and a few to be far worse.

The scale's posterior is worked out on a grid, and its mean square makes the prior Gaussian again (empirical
Bayes). That is smooth in the data, so there is no threshold at which a correction sets in. Empirical Bayes
understates the variance, since it takes the scale as known. The covariance is therefore worked out for a
cautious scale: a device counts as better than its tolerance only as far as the data leaves no doubt of it.
"""

from collections.abc import Collection, Sequence

import numpy as np

from extrinsic_calib.estimation.normal_equations import inverse
from extrinsic_calib.estimation.problem import Key, Unknowns
from extrinsic_calib.geometry.vectors import Array

# No calibration in a laboratory is better than a tenth of an ordinary one, whatever its other errors are.
_SCALES = np.geomspace(0.1, 300, 120)
_DENSITY = _SCALES**2 / (1 + _SCALES**2) ** 2.5  # of the scale's logarithm
_VARIANCES = _SCALES**2 * _DENSITY.sum() / (_DENSITY @ _SCALES**2)
_CAUTIOUS = 0.99  # the quantile of the scale's posterior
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
) -> tuple[Unknowns, Unknowns]:
    """The priors at each family's expected scale, and at its cautious one.

    The data's log likelihood is `pull . x - x . information x / 2`, for x from the priors' means.
    """
    stated, variances = unknowns.prior_precision, np.ones((len(families), 2))
    precision = stated.copy()
    for _ in range(_SWEEPS):
        covariance = inverse(information + np.diag(precision))
        for index, own in enumerate(map(unknowns.columns_of, families)):
            # The posterior's marginal, less the family's own prior, is what the data says of the family.
            sigmas, tied = stated[own] ** -0.5, covariance[own]
            posterior = inverse(tied[:, own])
            marginal = posterior - np.diag(precision[own])
            strengths, axes = np.linalg.eigh(marginal * np.outer(sigmas, sigmas))
            strengths, axes, follow = np.maximum(strengths, 0), sigmas[:, None] * axes, posterior @ tied
            variances[index] = square_scales(strengths, axes.T @ (follow @ pull))
            precision[own] = stated[own] / variances[index, 0]
            rescaled = axes / (strengths + 1 / variances[index, 0]) @ axes.T
            covariance += follow.T @ (rescaled @ follow - tied)
    expected = cautious = unknowns
    for family, scales in zip(families, np.sqrt(variances).tolist(), strict=True):
        expected, cautious = expected.widened(family, scales[0]), cautious.widened(family, scales[1])
    return expected, cautious


def square_scales(strengths: Array, pulls: Array) -> tuple[float, float]:
    """The squares of the expected scale and of the cautious one.

    They follow from the information and the pull along each of a family's principal axes, in stated sigmas.
    """
    gains = 1 + np.outer(_VARIANCES, strengths)
    evidence = 0.5 * (_VARIANCES[:, None] * pulls**2 / gains - np.log(gains)).sum(1)
    posterior = _DENSITY * np.exp(evidence - evidence.max())
    posterior /= posterior.sum()
    mean, upper = float(posterior @ _VARIANCES), float(np.interp(_CAUTIOUS, posterior.cumsum(), _VARIANCES))
    return mean, max(mean, min(upper, 1.0))
