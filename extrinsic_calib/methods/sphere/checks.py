"""Looks for reasons to doubt a solution that its covariance would not show."""

from collections.abc import Mapping

import numpy as np

from extrinsic_calib.estimation.verdict import LeftOut, check_left_out
from extrinsic_calib.geometry.vectors import Array, dot, norm, unit
from extrinsic_calib.io.exhibits import Misses
from extrinsic_calib.methods.sphere.joint import Solution
from extrinsic_calib.methods.sphere.sightings import Sightings
from extrinsic_calib.methods.sphere.start import match
from extrinsic_calib.methods.sphere.terms import CameraTerm
from extrinsic_calib.settings import Settings

_RIVAL_PLACES = 4
_RIVAL_ALONE, _RIVAL_BESIDE = 0.15, 0.8  # of the places that the solution explains


def left_out_checks(solution: Solution, settings: Settings) -> dict[str, LeftOut]:
    """Compares each sensor with the others that saw the same view, under fits that did not."""
    state, count = solution.estimate.state, len(solution.views.time)
    residuals = solution.estimate.uncertainty.left_out_residuals()
    misses, seen = {}, {}
    for (frame, term), left_out in zip(solution.terms.items(), residuals, strict=False):
        sightings = np.bincount(term.view, minlength=count)
        sums = np.stack([np.bincount(term.view, each, count) for each in term.misses(left_out).T], 1)
        misses[frame] = sums @ state.poses["pose", frame].rotation.T / np.maximum(sightings, 1)[:, None]
        seen[frame] = sightings > 0
    total, sensors = np.sum(list(misses.values()), 0), np.sum(list(seen.values()), 0)
    checks = {}
    for frame, term in solution.terms.items():
        views = np.flatnonzero(seen[frame])
        apart = misses[frame][views] - (total - misses[frame])[views] / (sensors[views, None] - 1)
        toward = state.views[views, :3] - state.poses["pose", frame].translation
        if isinstance(term, CameraTerm):
            apart -= dot(apart, unit(toward))[:, None] * unit(toward)
        found = Misses(solution.views.time[views], toward @ state.poses["pose", frame].rotation, apart)
        checks[frame] = check_left_out(found, solution.folds[views], settings)
    return checks


def has_rival(frame: str, sightings: Mapping[str, Sightings], solution: Solution) -> bool:
    """Whether many of the sightings that the solution leaves unexplained fit some other pose."""
    own, confirmed = sightings[frame], solution.views.confirmed[frame]
    explained = np.isin(own.place[own.landmarks], own.place[confirmed])
    rest, scalars = own.landmarks[~explained], solution.estimate.state.scalars
    # What is seen beside the ball, such as its carrier's head, moves with it and so fits a pose too.
    alone = rest[~np.isin(own.stamp[rest], own.stamp[confirmed])]
    for rows, share in ((alone, _RIVAL_ALONE), (rest, _RIVAL_BESIDE)):
        needed = max(_RIVAL_PLACES, share * explained.sum())
        if len(rows) < needed:
            continue
        for other in solution.terms.keys() - {frame}:
            offset = scalars["offset", other] - scalars["offset", frame]
            rival = match(own, sightings[other], rows, [offset])
            if rival is not None and rival.places >= needed:
                return True
    return False


def distinct_places(positions: Array, radius: float) -> int:
    """How many of the positions are over half a radius from each other."""
    count = 0
    while len(positions):
        positions, count = positions[norm(positions - positions[0]) > radius / 2], count + 1
    return count
