"""Ambiguities: second poses that fit the same data.

The bundle adjustment decides between the two if it can. Otherwise the covariance is widened to cover both.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from extrinsic_calib.estimation.checkerboard.bundle_adjustment import bundle_adjust
from extrinsic_calib.estimation.checkerboard.initialisation import MatchTree
from extrinsic_calib.estimation.checkerboard.rig import Structure
from extrinsic_calib.estimation.estimate import Estimate, covariance_covering
from extrinsic_calib.estimation.planar.solution import Solution
from extrinsic_calib.estimation.verdict import UNKNOWN_SHIFT
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array

_DECISIVE = 12.0  # a difference in chi squared
_COMPARABLE = 0.8  # of the other solution's inliers; with fewer, a solution loses outright


def resolve_ambiguities(
    solution: Solution, structure: Structure, tree: MatchTree
) -> tuple[Solution, dict[str, Array]]:
    """Solves again from each match's ambiguity, and keeps the better solution (a likelihood-ratio test).

    Where the test is not decisive, also gives each affected sensor a spread: a covariance that covers its
    other pose.
    """
    spreads = {}
    for pair, match in tree.matches.items():
        if match.ambiguity is None:
            continue
        swapped = replace(tree, matches={**tree.matches, pair: match.ambiguity})
        other = bundle_adjust(structure, swapped)
        if other is None:
            continue
        worse = _how_much_worse(other, solution, pair)
        if worse < 0:
            solution, other, tree = other, solution, swapped
        for key in solution.estimate.unknowns.poses if abs(worse) < _DECISIVE else ():
            ours, theirs = solution.estimate.state.poses[key], other.estimate.state.poses.get(key)
            change = ours.change_to(theirs or ours)
            if change @ np.linalg.solve(solution.estimate.covariance(key), change) > _DECISIVE:
                spreads[key[1]] = covariance_covering(change)
    return solution, spreads


def mirror_ambiguities(fit: Estimate, parents: Mapping[str, str], scans: Collection[str]) -> dict[str, Array]:
    """The spreads that cover the mirror image of each 2D scan whose position is unobservable along an axis.

    All the planes are then parallel to that axis, so the scan reflected along it fits them equally well.
    """
    spreads = {}
    for child, parent in parents.items():
        if (child in scans) == (parent in scans) or ("pose", child) not in fit.unknowns.poses:
            continue
        variances, axes = np.linalg.eigh(fit.covariance(("pose", child))[:3, :3])
        if variances[-1] < UNKNOWN_SHIFT**2:
            continue
        pose, scan = (fit.state.poses["pose", each] for each in (child, child if child in scans else parent))
        own, across = (np.eye(3) - 2 * np.outer(each, each) for each in (scan.rotation[:, 2], axes[:, -1]))
        if child in scans:
            spreads[child] = covariance_covering(
                pose.change_to(Pose(across @ own @ pose.rotation, pose.translation))
            )
        else:  # seen from the scan, the camera and its unobservable axis are what is reflected
            about, unobservable = Pose(np.eye(3), scan.translation), np.append(own @ axes[:, -1], np.zeros(3))
            ambiguity = about @ Pose(own @ across) @ about.inverse() @ pose
            spreads[child] = covariance_covering(pose.change_to(ambiguity)) + variances[-1] * np.outer(
                unobservable, unobservable
            )
    return spreads


def _how_much_worse(a: Solution, b: Solution, frames: tuple[str, str]) -> float:
    """In chi squared, with two numbers counted for each place and the noise taken from the better."""
    (count_a, noise_a), (count_b, noise_b) = _inlier_error(a, frames), _inlier_error(b, frames)
    if min(count_a, count_b) < _COMPARABLE * max(count_a, count_b):
        return float(np.sign(count_b - count_a) * np.inf)
    return 2 * len(np.unique(b.views.track.place)) * (noise_a - noise_b) / min(noise_a, noise_b)


def _inlier_error(solution: Solution, frames: tuple[str, str]) -> tuple[int, float]:
    """The count of these sensors' inliers, and the mean square of their residuals in metres."""
    squares = [np.zeros(0)]
    for term in solution.terms:
        found = term.in_metres(term.linearized(solution.estimate.state).residuals)
        if found is not None and term.frame in frames:
            squares.append((found[0][term.kept] ** 2).sum(1))
    every = np.concatenate(squares)
    return len(every), float(every.sum() / max(len(every), 1)) + 1e-8
