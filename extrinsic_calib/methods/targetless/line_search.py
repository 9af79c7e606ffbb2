"""Searches widely for poses at which the LiDAR's lines fall on the images'."""

import itertools

import cv2
import numpy as np

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import Array, cross, norm
from extrinsic_calib.methods.targetless.line_factor import LineFactor, Segments
from extrinsic_calib.methods.targetless.terms import POSE
from extrinsic_calib.model import targetless_table as table

_CELL, _BLUR, _STEP = np.radians(0.2), np.radians(0.4), np.radians(0.6)
_BEARINGS = 12
_FRAMES, _POINTS = 12, 2500
_WIDEST_TURN, _SIDESTEP = np.radians(6.3), 0.2  # metres


def line_starts(lines: LineFactor, state: State, covariance: Array, count: int) -> list[Pose]:
    """The best distinct poses on a grid that covers `covariance`, as far as a rough pose may be off."""
    pose, seen, camera = state.poses[POSE], lines.seen(state), lines.camera
    frames = np.unique(lines.frame)
    frames = frames[np.unique(np.linspace(0, len(frames) - 1, _FRAMES).round().astype(int))]
    scale = 1 / (camera.focal * _CELL)
    maps = np.stack([_maps(lines.segments[frame], camera, scale) for frame in frames])
    rows = np.flatnonzero(np.isin(lines.frame, frames) & np.isfinite(camera.project(seen.ray)).all(1))
    rows = rows[np.argsort(np.random.default_rng(0).random(len(rows)) / lines.points.share[rows])[:_POINTS]]

    # How each point's cell moves with the pose; near enough linear over a few degrees.
    local, step = seen.ray[rows] * seen.range[rows, None], 1e-4
    cells = camera.project(local) * scale
    moves = [-np.broadcast_to(axis, local.shape) for axis in pose.rotation] + [
        cross(local, axis) for axis in pose.rotation
    ]
    slopes = np.nan_to_num(
        [(camera.project(local + step * each) * scale - cells) / step for each in moves]
    ).astype(np.float32)
    bearing = _bearing(camera, seen.ray[rows], seen.across[rows])
    layer = np.where(lines.points.role[rows] == table.PAINT, bearing, _BEARINGS + bearing % (_BEARINGS // 2))
    height, width = maps.shape[2:]
    base = ((np.searchsorted(frames, lines.frame[rows]) * maps.shape[1] + layer) * height * width).astype(
        np.int32
    )

    changes = _grid(pose, covariance)
    scores, weights, flat = np.zeros(len(changes)), lines.points.share[rows].astype(np.float32), maps.ravel()
    for start in range(0, len(changes), 100):
        some = changes[start : start + 100].astype(np.float32)
        u, v = (
            (some @ slopes[..., axis] + (cells[:, axis] + 1.5).astype(np.float32))
            .clip(0, size - 1)
            .astype(np.int32)
            for axis, size in enumerate((width, height))
        )
        scores[start : start + 100] = flat.take(base + v * width + u) @ weights
    starts: list[Pose] = []
    while len(starts) < count and np.isfinite(scores.max()):
        best = changes[scores.argmax()]
        starts.append(pose.moved(best))
        scores[norm(changes[:, 3:] - best[3:]) < 1.8 * _STEP] = -np.inf
    return starts


def _grid(pose: Pose, covariance: Array) -> Array:
    ticks = np.arange(-11, 12) * _STEP
    turns = np.array(list(itertools.product(ticks, repeat=3)))
    turns = turns[norm(turns) < _WIDEST_TURN]
    shifts = _SIDESTEP * np.vstack([np.zeros(3), pose.rotation.T[:2], -pose.rotation.T[:2]])
    changes = np.hstack([np.repeat(shifts, len(turns), 0), np.tile(turns, (len(shifts), 1))])
    blurred = covariance + np.diag(np.repeat([0.02, _STEP / 3], 3) ** 2)
    return np.asarray(changes[np.einsum("ni,ij,nj->n", changes, np.linalg.inv(blurred), changes) < 16])


def _bearing(camera: Camera, rays: Array, normals: Array) -> Array:
    du, dv = np.nan_to_num(camera.project(rays + 1e-4 * normals) - camera.project(rays)).T
    return np.asarray(np.round(np.arctan2(dv, du) / (2 * np.pi) * _BEARINGS).astype(int) % _BEARINGS)


def _maps(segments: Segments, camera: Camera, scale: float) -> Array:
    """How much nearer to a segment each cell is than its surroundings, with a border of zeros.

    There is a layer for each bearing of the brighter side, then one for each pair of opposite bearings.
    """
    drawn = np.zeros((_BEARINGS, round(camera.height * scale), round(camera.width * scale)), np.uint8)
    ends = (
        segments.middle[:, None]
        + np.array([[-1], [1]]) * (segments.tangent * segments.half[:, None])[:, None]
    )
    ends = np.round(np.nan_to_num(camera.project(ends)) * scale).astype(np.int32)
    bearing = _bearing(camera, segments.middle, segments.normal)
    for index, layer in enumerate(drawn):
        cv2.polylines(layer, list(ends[bearing == index]), False, 1)
    signed = np.maximum(drawn, 0.5 * (np.roll(drawn, 1, 0) | np.roll(drawn, -1, 0))).astype(np.float32)
    layers, blur = [], _BLUR / _CELL
    for layer in (*signed, *np.maximum(*np.split(signed, 2))):
        near = cv2.GaussianBlur(layer, (0, 0), blur) * (2.5 * blur)
        around = cv2.blur(cv2.blur(near, (13, 13)), (13, 13))
        layers.append(np.pad((near - around) / (around + 0.25), 1))
    return np.array(layers)
