"""Looks for reasons to doubt a solution that its covariance would not show."""

import numpy as np

from extrinsic_calib.estimation.verdict import HeldOutCheck, check_held_out
from extrinsic_calib.geometry.vectors import Array, dot, norm, unit
from extrinsic_calib.methods.sphere.bundle_adjustment import Solution
from extrinsic_calib.methods.sphere.initialisation import HEAD, match, size_against
from extrinsic_calib.methods.sphere.terms import CameraTerm
from extrinsic_calib.model.report_data import HeldOutResiduals
from extrinsic_calib.model.settings import Settings

# An alternative solution needs this many places, and a share of those that the solution explains. The share
# is larger if it includes detections from measurements that also show the ball.
_ALTERNATIVE_PLACES = 4
_ALTERNATIVE_ALONE, _ALTERNATIVE_BESIDE = 0.15, 0.8


def held_out_checks(solution: Solution, settings: Settings) -> dict[str, HeldOutCheck]:
    """Cross-validation: each sensor's held-out residual in a view, less the mean of the other sensors'.

    The difference cancels the error of the view's own unknowns. A camera's is taken across its ray only.
    """
    state, count = solution.estimate.state, len(solution.views.time)
    residuals = solution.estimate.uncertainty.held_out_residuals()
    offsets, seen = {}, {}
    for (frame, term), held_out in zip(solution.terms.items(), residuals, strict=False):
        counts = np.bincount(term.view, minlength=count)
        sums = np.stack([np.bincount(term.view, each, count) for each in term.in_metres(held_out).T], 1)
        offsets[frame] = sums @ state.poses["pose", frame].rotation.T / np.maximum(counts, 1)[:, None]
        seen[frame] = counts > 0
    total, sensors = np.sum(list(offsets.values()), 0), np.sum(list(seen.values()), 0)
    checks = {}
    for frame, term in solution.terms.items():
        views = np.flatnonzero(seen[frame])
        apart = offsets[frame][views] - (total - offsets[frame])[views] / (sensors[views, None] - 1)
        toward = state.views[views, :3] - state.poses["pose", frame].translation
        if isinstance(term, CameraTerm):
            apart -= dot(apart, unit(toward))[:, None] * unit(toward)
        found = HeldOutResiduals(
            solution.views.time[views], toward @ state.poses["pose", frame].rotation, apart
        )
        checks[frame] = check_held_out(found, solution.folds[views], settings)
    return checks


def has_alternative(frame: str, solution: Solution) -> bool:
    """Whether many of the detections that the solution leaves unexplained fit some other pose."""
    detections = solution.detections
    own, confirmed = detections[frame], solution.views.confirmed[frame]
    explained = np.isin(own.place[own.place_rows], own.place[confirmed])
    rest, scalars = own.place_rows[~explained], solution.estimate.state.scalars
    # What is seen beside the ball, such as its carrier's head, moves with it and so fits a pose too.
    alone = rest[~np.isin(own.stamp[rest], own.stamp[confirmed])]
    poses, has_lidar = solution.estimate.state.poses, not all(detections[x].is_camera for x in solution.terms)
    for rows, share in ((alone, _ALTERNATIVE_ALONE), (rest, _ALTERNATIVE_BESIDE)):
        fewest, needed = (max(_ALTERNATIVE_PLACES, x * explained.sum()) for x in (_ALTERNATIVE_ALONE, share))
        if len(rows) < (needed if has_lidar else fewest):
            continue
        for other in solution.terms.keys() - {frame}:
            offset = scalars["offset", other] - scalars["offset", frame]
            if (found := match(own, detections[other], rows, [offset])) is None:
                continue
            pose = poses["pose", frame].inverse() @ poses["pose", other]
            size = size_against(own, detections[other], found.placement.pose, pose)
            if rows is alone or np.isnan(size):  # the first may be of a camera that slid along the baseline
                if found.places >= needed:
                    return True
            elif found.places >= fewest and not has_lidar and (size > 1 or own.radius <= HEAD):
                return True  # nothing says which of the two balls has the given radius
    return False


def distinct_places(positions: Array, radius: float) -> int:
    """How many of the positions are over half a radius from each other."""
    count = 0
    while len(positions):
        positions, count = positions[norm(positions - positions[0]) > radius / 2], count + 1
    return count
