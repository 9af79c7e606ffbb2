"""A start may offer a second pose that fits as well. All the data then decides between the two."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from extrinsic_calib.estimation.checkerboard.rig import Link
from extrinsic_calib.estimation.estimate import Estimate, covariance_covering
from extrinsic_calib.estimation.planar.solution import Solution
from extrinsic_calib.estimation.verdict import UNKNOWN_SHIFT
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array

Links = Mapping[tuple[str, str], Link]
_DECISIVE = 12.0  # a difference in chi squared


def resolve_ambiguities(
    solution: Solution, links: Links, solve: Callable[[Links], Solution | None]
) -> tuple[Solution, dict[str, Array]]:
    """The better solution, and for each sensor that stays in doubt, the spread to its other pose."""
    doubts = {}
    for pair, link in links.items():
        if link.ambiguity is None:
            continue
        swapped = {**links, pair: link.ambiguity}
        other = solve(swapped)
        if other is None:
            continue
        worse = _how_much_worse(other, solution, pair)
        if worse < 0:
            solution, other, links = other, solution, swapped
        for key in solution.estimate.unknowns.poses if abs(worse) < _DECISIVE else ():
            ours, theirs = solution.estimate.state.poses[key], other.estimate.state.poses.get(key)
            change = ours.change_to(theirs or ours)
            if change @ np.linalg.solve(solution.estimate.covariance(key), change) > _DECISIVE:
                doubts[key[1]] = covariance_covering(change)
    return solution, doubts


def mirror_ambiguities(fit: Estimate, parents: Mapping[str, str], scans: Collection[str]) -> dict[str, Array]:
    """If nothing fixes a scan's place along some axis, nothing tells it from its reflection along that."""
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
        else:  # seen from the scan, the camera and its free axis are what is reflected
            about, free = Pose(np.eye(3), scan.translation), np.append(own @ axes[:, -1], np.zeros(3))
            ambiguity = about @ Pose(own @ across) @ about.inverse() @ pose
            spreads[child] = covariance_covering(pose.change_to(ambiguity)) + variances[-1] * np.outer(
                free, free
            )
    return spreads


def _how_much_worse(a: Solution, b: Solution, frames: tuple[str, str]) -> float:
    """In chi squared, with two numbers counted for each place and the noise taken from the better."""
    (count_a, noise_a), (count_b, noise_b) = _misfit(a, frames), _misfit(b, frames)
    if min(count_a, count_b) < 0.8 * max(count_a, count_b):
        return float(np.sign(count_b - count_a) * np.inf)
    return 2 * len(np.unique(b.views.track.place)) * (noise_a - noise_b) / min(noise_a, noise_b)


def _misfit(solution: Solution, frames: tuple[str, str]) -> tuple[int, float]:
    """How many of these sensors' measurements were kept, and the mean square of their misses."""
    squares = [np.zeros(0)]
    for term in solution.terms:
        found = term.in_metres(term.linearized(solution.estimate.state).residuals)
        if found is not None and term.frame in frames:
            squares.append((found[0][term.kept] ** 2).sum(1))
    every = np.concatenate(squares)
    return len(every), float(every.sum() / max(len(every), 1)) + 1e-8
