"""Adds a range sensor's edges to a fit of its planes, but only where the two agree.

Planes are seldom wrong. Edges often are: a board sits on a larger panel, is held by hands, or was cropped.
The exception is a term that has been checked against the pattern itself.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import Refinement
from extrinsic_calib.estimation.checkerboard.terms import SCALE
from extrinsic_calib.estimation.estimate import Estimate, estimate
from extrinsic_calib.estimation.least_squares import minimise_annealed
from extrinsic_calib.estimation.planar.terms import ViewTerm
from extrinsic_calib.estimation.problem import Key, Prior, Term, Unknowns
from extrinsic_calib.geometry.vectors import Array

_DISAGREES = 22.5  # chi squared on six axes, which chance gives once in a thousand times
_SLACK, _STEPS = 25.0, 4  # of the first fit with new terms


def refined(
    of_planes: Estimate,
    base: Sequence[Term],
    unknowns: Unknowns,
    folds: Array,
    refinements: Sequence[Refinement],
) -> tuple[Estimate, list[ViewTerm], Unknowns]:
    """The best fit, the terms that it adds to `base` (and puts before them), and its unknowns."""
    fit, added = of_planes, dict[str, ViewTerm]()
    for refinement in refinements:
        terms, priors = refinement(fit.state)
        new, wider = {term.frame: term for term in terms}, _with(unknowns, priors)
        while new:
            every = [*(added | new).values(), *base]
            start = replace(
                fit.state, scalars={key: each.mean for key, each in priors.items()} | {**fit.state.scalars}
            )
            trial = estimate(
                every, wider, minimise_annealed(every, wider, start, _SLACK, _STEPS), folds, [SCALE]
            )
            excess, worst = max((_disagreement(of_planes, trial, each) / _DISAGREES, each) for each in new)
            if excess < 1 or new[worst].is_certain:
                if excess > 1:  # then the planes are at fault too, and the Birge ratio widens the covariance
                    trial = estimate(every, wider, trial.state, folds, [SCALE], excess=excess)
                fit, added, unknowns = trial, added | new, wider
                break
            del new[worst]
    return fit, list(added.values()), unknowns


def _with(unknowns: Unknowns, priors: dict[Key, Prior]) -> Unknowns:
    return Unknowns(unknowns.poses, unknowns.scalars | priors)


def _disagreement(of_planes: Estimate, trial: Estimate, frame: str) -> float:
    """How far the sensor has moved, by the planes' covariance. If it is the reference, the others have."""
    poses = of_planes.unknowns.poses
    keys = [("pose", frame)] if ("pose", frame) in poses else poses
    changes = {key: of_planes.state.poses[key].change_to(trial.state.poses[key]) for key in keys}
    return min(
        float(each @ np.linalg.solve(of_planes.covariance(key), each)) for key, each in changes.items()
    )
