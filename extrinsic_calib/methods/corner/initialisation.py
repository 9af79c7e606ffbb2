"""Initialises a range finder's pose in a camera with no prior: the minimal solution inside RANSAC.

Which lines are the edges, which segment is which plane and which mirror image is true are all ambiguous in
any one view. Only the true choices give the same pose in every view.
"""

from dataclasses import dataclass

import numpy as np

from extrinsic_calib.estimation.spanning_tree import Match, Placement
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, times, transposed, unit
from extrinsic_calib.methods.corner.detections import FEWEST_EDGES, Lines, ScanCorners
from extrinsic_calib.methods.corner.junctions import find_junctions, open_junctions
from extrinsic_calib.methods.corner.matching import match_corners
from extrinsic_calib.methods.corner.minimal import corner_in_camera, finder_in_camera
from extrinsic_calib.perception.lines.image_fit import ends_of

REACH = 0.08  # seconds between an image and its scan
_MOST_PLACES, _JUNCTIONS = 24, 3  # places that are used, and junctions tried in each one's image
_FEWEST_PLACES = 3  # that must agree with a pose
_SAME_PLACE = 0.04  # radians that the lines of an image have moved
_UNMATCHED = 0.15  # radians: the most that one line counts as having moved
_AGREE = 0.12  # radians between two views' rotations
_SAMPLES, _SHORTLIST, _FINALISTS = 80, 48, 8  # hypotheses drawn, kept by score, and refined
_TOLERANCE = 0.03  # radians between an edge and its line
_CONVINCING = 0.5  # the mean score of a view at which no more offsets are tried
_OFFSETS = (0.0, 0.25, -0.25, 0.5, -0.5, 0.8, -0.8)  # seconds between the clocks, in the order tried
_CLEARLY_BETTER = 1.15  # the ratio of scores by which a later offset must win
_FINE_OFFSETS = np.arange(-7, 8) * 0.05  # seconds around the one that won
_FINE_IMAGES = 60  # that those are scored on, at most
_OFFSET_PENALTY = 0.1  # of the score, per second of offset
_EXPLAINED = 0.3  # the score from which a pose explains a view
_AMBIGUOUS_SHARE = 0.85  # of the best score, above which another pose fits the same views
_ALTERNATIVE_SCORE, _ALTERNATIVE_SHARE = 3.0, 0.2  # that a pose needs on the rest; the share is of the best
_FARTHEST = 5.0  # metres between the two sensors


@dataclass(frozen=True, eq=False)
class _Views:
    """One image from each place, and the corners that its scan may hold."""

    lines: Lines
    valid: Array
    finders: Poses
    crossings: Array

    def __getitem__(self, index: Array) -> "_Views":
        return _Views(self.lines[index], self.valid[index], self.finders[index], self.crossings[index])

    def match(self, poses: Poses, tolerance: float) -> tuple[Poses, Array, Array]:
        """By view and pose: the best T_finder_corner, its edges' lines, and their scores."""
        corners = self.finders.inverse()
        line, scores = match_corners(poses[None, :, None] @ corners[:, None], self.lines, tolerance)
        scores = scores * (self.valid[:, None] & ((scores > 0).sum(3) >= FEWEST_EDGES))[..., None]
        view, pose = np.indices(scores.shape[:2])
        best = scores.sum(3).argmax(2)
        return corners[view, best], line[view, pose, best], scores[view, pose, best]


def place_by_corners(lines: Lines, scans: ScanCorners, moving: bool) -> Match | None:
    """The range finder's pose and clock offset in the camera, or None if too few places agree on one."""
    rng, best = np.random.default_rng(0), None
    for offset in _OFFSETS if moving else _OFFSETS[:1]:
        views = _views(
            lines, scans, offset, _one_per_place(lines, scans.nearest(lines.time - offset, REACH)[0], moving)
        )
        poses, scores = _search(views, rng)
        if len(poses) and (best is None or scores[:, 0].sum() > _CLEARLY_BETTER * best[3][:, 0].sum()):
            best = offset, views, poses, scores
        if best and best[3][:, 0].mean() > _CONVINCING:
            break
    if best is None or np.sum(best[3][:, 0] > 0) < _FEWEST_PLACES:
        return None
    offset, views, poses, scores = best
    top, unexplained = scores[:, 0], np.flatnonzero(scores[:, 0] < _EXPLAINED)
    others = scores[:, norm(poses[:1].change_to(poses)[:, 3:]) > _AGREE].sum(0)
    needed = max(_ALTERNATIVE_SCORE, _ALTERNATIVE_SHARE * top.sum())
    alternatives = _search(views[unexplained], rng)[1].sum(0) if len(unexplained) > needed else np.zeros(0)
    has_alternative = (
        others.max(initial=0) > _AMBIGUOUS_SHARE * top.sum() or alternatives.max(initial=0) > needed
    )
    if moving:
        offset = _best_offset(lines, scans, poses[:1], offset)
    return Match(Placement(poses.one(0), offset), int(np.sum(top > 0)), has_alternative=bool(has_alternative))


def _one_per_place(lines: Lines, rows: Array, moving: bool) -> Array:
    """The stillest image of each place. Places are told apart by how far the longer lines have moved."""
    normals = unit(cross(lines.rays[:, :, 0], lines.rays[:, :, 1])) * lines.valid[..., None]
    weights = lines.lengths**2 * lines.valid

    def apart(a: Array, b: Array) -> Array:
        closest = np.abs(normals[a] @ transposed(normals[b])).max(-1)
        return np.asarray(
            dot(np.minimum(np.sqrt(np.abs(2 - 2 * closest)), _UNMATCHED), weights[a]) / weights[a].sum(-1)
        )

    if moving:
        speeds = np.minimum(apart(rows, np.maximum(rows - 1, 0)), 1) + apart(
            rows, np.minimum(rows + 1, len(lines) - 1)
        )
        rows = rows[np.argsort(speeds, kind="stable")]
    chosen: list[int] = []
    while len(rows) and len(chosen) < _MOST_PLACES:
        chosen.append(rows[0])
        rows = rows[1:][apart(rows[1:], rows[:1]) > _SAME_PLACE]
    return np.array(chosen, int)


def _views(lines: Lines, scans: ScanCorners, offset: float, rows: Array) -> _Views:
    """Pairs these images with their nearest scans, at a clock offset."""
    near, scan = scans.nearest(lines.time[rows] - offset, REACH)
    return _Views(lines[rows[near]], scans.valid[scan], scans.finders[scan], scans.crossings[scan])


def _search(views: _Views, rng: np.random.Generator) -> tuple[Poses, Array]:
    """Poses, best first, and each one's score from 0 to 1 in each view."""
    poses = _propose(views, rng)
    if not len(poses):
        return poses, np.zeros((len(views.lines), 0))
    poses = poses[np.argsort(-views.match(poses, 2 * _TOLERANCE)[2].sum((0, 2)))[:_SHORTLIST]]
    turns = norm((poses.rotation[:, None] - poses.rotation).reshape(len(poses), len(poses), 9))
    poses = poses[np.sum(np.tril(turns < _AGREE, -1), 1) < 2][:_FINALISTS]
    for tolerance in (2 * _TOLERANCE, 2 * _TOLERANCE, 1.5 * _TOLERANCE, _TOLERANCE):
        poses = _refined(poses, views, tolerance)
    scores = views.match(poses, _TOLERANCE)[2].mean(2)
    order = np.argsort(-scores.sum(0))
    return poses[order], scores[:, order]


def _propose(views: _Views, rng: np.random.Generator) -> Poses:
    """Pose hypotheses from the minimal solution.

    Each pairing of a view's junction with a corner of its scan gives a rotation, and is sampled by how many
    other views agree with that. One of those views gives the extra line for the translation.
    """
    found = []
    for index, (rays, valid) in enumerate(zip(views.lines.rays, views.lines.valid, strict=True)):
        ends = ends_of(rays[valid])
        junctions = ends[find_junctions(ends, _JUNCTIONS)]
        for edges in junctions if len(junctions) else open_junctions(ends):
            found += [
                (index, each, np.roll(edges, turn, 0))
                for each in np.flatnonzero(views.valid[index])
                for turn in range(3)
            ]
    if not found:
        return Poses(np.zeros((0, 3, 3)), np.zeros((0, 3)))
    view, corner, edges = (np.array(each) for each in zip(*found, strict=True))
    (axes, vertex), finders = corner_in_camera(edges), views.finders[view, corner]
    flat = np.nan_to_num(axes @ finders.rotation).reshape(-1, 9).astype(np.float32)
    agree = (flat @ flat.T > 1 + 2 * np.cos(_AGREE)) & (view[:, None] != view)
    votes = np.logical_or.reduceat(agree, np.flatnonzero(np.diff(view, prepend=-1)), 1).sum(1) ** 3.0
    if not votes.any():
        return Poses(np.zeros((0, 3, 3)), np.zeros((0, 3)))
    first = rng.choice(len(view), _SAMPLES, p=votes / votes.sum())
    second = (agree[first] * rng.random((_SAMPLES, len(view)))).argmax(1)
    normals = unit(cross(edges[second, :, 0], edges[second, :, 1]))
    edge = np.abs(dot(normals, vertex[first, None])).argmax(1)
    crossings = views.crossings[view[second], corner[second], edge]
    poses = finder_in_camera(
        axes[first], vertex[first], finders[first], normals[np.arange(_SAMPLES), edge], crossings
    )
    # Where the extra line is degenerate, the vertex is first taken to be as far from both sensors.
    equidistant = (
        times(axes[first], finders.translation[first])
        + vertex[first] * norm(finders.translation[first])[:, None]
    )
    plausible = norm(np.nan_to_num(poses.translation, nan=99.0)) < _FARTHEST
    return Poses(poses.rotation, np.where(plausible[:, None], poses.translation, equidistant))


def _refined(poses: Poses, views: _Views, tolerance: float) -> Poses:
    """One step of Gauss-Newton that brings two points of each expected edge onto its line."""
    corners, line, scores = views.match(poses, tolerance)
    rays = views.lines.rays[np.arange(len(line))[:, None, None], line]
    normals = unit(cross(rays[..., 0, :], rays[..., 1, :]))[..., None, :]
    points = corners.translation[..., None, None, :] + transposed(corners.rotation)[..., None, :] * [
        [0.0],
        [1.0],
    ]
    arms = points @ transposed(poses.rotation)[:, None]
    points = arms + poses.translation[:, None, None]
    root_weights = np.sqrt(scores)[..., None] / norm(points) / tolerance
    jacobian = (
        np.concatenate([np.broadcast_to(normals, arms.shape), cross(arms, normals)], -1)
        * root_weights[..., None]
    )
    jacobian = np.moveaxis(jacobian, 1, 0).reshape(len(poses), -1, 6)
    residuals = np.moveaxis(dot(normals, points) * root_weights, 1, 0).reshape(len(poses), -1, 1)
    hessian = transposed(jacobian) @ jacobian + np.eye(6)
    return poses.moved(-np.linalg.solve(hessian, transposed(jacobian) @ residuals)[..., 0])


def _best_offset(lines: Lines, scans: ScanCorners, pose: Poses, rough: float) -> float:
    """A grid search of the clock offset. It uses images in motion too, since a rest fits many offsets."""
    rows, offsets = np.arange(0, len(lines), len(lines) // _FINE_IMAGES + 1), rough + _FINE_OFFSETS
    scores = np.array([_views(lines, scans, each, rows).match(pose, _TOLERANCE)[2].sum() for each in offsets])
    return float(offsets[np.argmax(scores * (1 - _OFFSET_PENALTY * np.abs(offsets)))])
