"""A grid search for poses at which the LiDAR's edge points fall on the images' line segments."""

import itertools

import cv2
import numpy as np

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, cross, norm
from extrinsic_calib.methods.targetless.line_factor import LineFactor, LineSegments
from extrinsic_calib.methods.targetless.terms import POSE
from extrinsic_calib.model import targetless_table as table

_CELL, _BLUR = np.radians(0.2), np.radians(0.4)  # of the score maps
_STEP = np.radians(0.6)  # of the grid of rotations
_BEARINGS = 12  # bins of the direction across a line
_KEYFRAMES, _POINTS = 12, 2500  # the most that are scored
_WIDEST_TURN, _SIDESTEP = np.radians(6.3), 0.2  # of the grid, in radians and metres
_BATCH = 100  # poses that are scored at once
_SUPPRESSED = 1.8  # steps; the radius of non-maximum suppression
_GATE = 16  # chi squared; poses farther out in the covariance are not tried
_NEIGHBOURHOOD = (13, 13)  # cells, over which clutter is averaged
_LEAST_CLUTTER = 0.25  # which keeps a lone line segment from scoring without bound


def line_hypotheses(lines: LineFactor, state: State, covariance: Array, count: int) -> list[Pose]:
    """The `count` best distinct poses on a grid over `covariance`, as far as an initial pose may be off."""
    pose, edges, camera = state.poses[POSE], lines.project(state), lines.camera
    scored = np.unique(lines.keyframe)
    scored = scored[np.unique(np.linspace(0, len(scored) - 1, _KEYFRAMES).round().astype(int))]
    scale = 1 / (camera.focal * _CELL)
    maps = np.stack([_score_maps(lines.line_segments[keyframe], camera, scale) for keyframe in scored])
    rows = np.flatnonzero(np.isin(lines.keyframe, scored) & np.isfinite(camera.project(edges.ray)).all(1))
    rows = rows[np.argsort(np.random.default_rng(0).random(len(rows)) / lines.points.share[rows])[:_POINTS]]

    # The Jacobian of each point's cell by the pose. Projection is near enough linear over a few degrees.
    local, step = edges.ray[rows] * edges.range[rows, None], 1e-4
    cells = camera.project(local) * scale
    moves = [-np.broadcast_to(axis, local.shape) for axis in pose.rotation] + [
        cross(local, axis) for axis in pose.rotation
    ]
    jacobians = np.nan_to_num(
        [(camera.project(local + step * each) * scale - cells) / step for each in moves]
    ).astype(np.float32)
    bearing = _bearing(camera, edges.ray[rows], edges.across[rows])
    layer = np.where(lines.points.role[rows] == table.PAINT, bearing, _BEARINGS + bearing % (_BEARINGS // 2))
    height, width = maps.shape[2:]
    base = ((np.searchsorted(scored, lines.keyframe[rows]) * maps.shape[1] + layer) * height * width).astype(
        np.int32
    )

    changes = _grid(pose, covariance)
    scores, weights, flat = np.zeros(len(changes)), lines.points.share[rows].astype(np.float32), maps.ravel()
    for start in range(0, len(changes), _BATCH):
        some = changes[start : start + _BATCH].astype(np.float32)
        u, v = (
            (some @ jacobians[..., axis] + (cells[:, axis] + 1.5).astype(np.float32))
            .clip(0, size - 1)
            .astype(np.int32)
            for axis, size in enumerate((width, height))
        )
        scores[start : start + _BATCH] = flat.take(base + v * width + u) @ weights
    hypotheses: list[Pose] = []
    while len(hypotheses) < count and np.isfinite(scores.max()):
        best = changes[scores.argmax()]
        hypotheses.append(pose.moved(best))
        scores[norm(changes[:, 3:] - best[3:]) < _SUPPRESSED * _STEP] = -np.inf
    return hypotheses


def _grid(pose: Pose, covariance: Array) -> Array:
    """Changes of pose [n, 6]: rotations, each with no shift or one along the image's x or y."""
    ticks = np.arange(-11, 12) * _STEP
    turns = np.array(list(itertools.product(ticks, repeat=3)))
    turns = turns[norm(turns) < _WIDEST_TURN]
    shifts = _SIDESTEP * np.vstack([np.zeros(3), pose.rotation.T[:2], -pose.rotation.T[:2]])
    changes = np.hstack([np.repeat(shifts, len(turns), 0), np.tile(turns, (len(shifts), 1))])
    blurred = covariance + np.diag(np.repeat([0.02, _STEP / 3], 3) ** 2)
    return np.asarray(changes[np.einsum("ni,ij,nj->n", changes, np.linalg.inv(blurred), changes) < _GATE])


def _bearing(camera: Camera, rays: Array, normals: Array) -> Array:
    """The bin of the direction in which each normal points in the image."""
    du, dv = np.nan_to_num(camera.project(rays + 1e-4 * normals) - camera.project(rays)).T
    return np.asarray(np.round(np.arctan2(dv, du) / (2 * np.pi) * _BEARINGS).astype(int) % _BEARINGS)


def _score_maps(line_segments: LineSegments, camera: Camera, scale: float) -> Array:
    """How much nearer to a line segment each cell is than its neighbourhood, with a border of zeros.

    There is a layer for each bearing of the brighter side, then one for each pair of opposite bearings.
    """
    drawn = np.zeros((_BEARINGS, round(camera.height * scale), round(camera.width * scale)), np.uint8)
    ends = (
        line_segments.middle[:, None]
        + np.array([[-1], [1]]) * (line_segments.tangent * line_segments.half_length[:, None])[:, None]
    )
    ends = np.round(np.nan_to_num(camera.project(ends)) * scale).astype(np.int32)
    bearing = _bearing(camera, line_segments.middle, line_segments.normal)
    for index, layer in enumerate(drawn):
        cv2.polylines(layer, list(ends[bearing == index]), False, 1)
    signed = np.maximum(drawn, 0.5 * (np.roll(drawn, 1, 0) | np.roll(drawn, -1, 0))).astype(np.float32)
    layers, blur = [], _BLUR / _CELL
    for layer in (*signed, *np.maximum(*np.split(signed, 2))):
        near = cv2.GaussianBlur(layer, (0, 0), blur) * (2.5 * blur)
        around = cv2.blur(cv2.blur(near, _NEIGHBOURHOOD), _NEIGHBOURHOOD)
        layers.append(np.pad((near - around) / (around + _LEAST_CLUTTER), 1))
    return np.array(layers)
