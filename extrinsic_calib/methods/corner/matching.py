"""Says which of an image's lines are the edges of a corner that is expected at some pose."""

import numpy as np

from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.vectors import Array, cross, dot, norm, unit
from extrinsic_calib.methods.corner.detections import Lines

_WIDEST_SKIRTING = 0.16  # metres
_FULL_LENGTH = 0.15  # radians: a shorter line scores less
_FEWEST = 8  # matches of an edge, for outliers to be told among them
_GATE_WIDTHS, _LEAST_GATE = 3, 0.02  # the outlier gate, in widths of the shortest half, and in metres


def match_edges(points: Array, directions: Array, lines: Lines, tolerance: float) -> tuple[Array, Array]:
    """For expected edges [image, ..., 3, 3], the line that each is, and a score that is 0 for none.

    An edge starts at its point and runs along its direction, in the camera's frame.
    """
    shape = len(lines), -1, 3
    starts, headings = unit(points).reshape(shape), directions.reshape(shape)
    normals = unit(cross(starts, headings))
    first, second = (np.ascontiguousarray(lines.rays[:, :, end].transpose(0, 2, 1)) for end in (0, 1))
    near, far, outwards = normals @ first, normals @ second, cross(normals, starts)
    # Over a short line, a small offset can hide a large angle.
    askew = np.abs(far - near) * (np.sqrt(3) / (3 * tolerance + 0.02) / lines.lengths[:, None])
    errors = np.maximum(np.maximum(np.abs(near), np.abs(far)) / tolerance, askew)
    weights = lines.valid * np.minimum(lines.lengths / _FULL_LENGTH, 1) ** 0.5
    scores = (
        np.fmax(1 - errors**2, 0) * weights[:, None] * (np.minimum(outwards @ first, outwards @ second) > 0)
    )
    return scores.argmax(2).reshape(points.shape[:-1]), scores.max(2).reshape(points.shape[:-1])


def match_corners(corners: Poses, lines: Lines, tolerance: float) -> tuple[Array, Array]:
    """As `match_edges`, for square corners T_camera_corner [image, ...]."""
    directions = np.swapaxes(corners.rotation, -1, -2)
    return match_edges(
        np.broadcast_to(corners.translation[..., None, :], directions.shape), directions, lines, tolerance
    )


def keep_to_one_side(points: Array, directions: Array, lines: Lines, line: Array, found: Array) -> Array:
    """Where several lines run side by side, as on a skirting board, the same one in every image.

    The nearest would be now one and now another. Of the two outermost, this takes the one that is
    nearer on the whole. Arrays are [image, edge, ...].
    """
    images, normals = np.arange(len(lines))[:, None], unit(cross(points, directions))
    rays = lines.rays[:, None]
    # In metres at the edge: how far aside each support ray passes, and how far that is from the matched line.
    ranges = np.abs(dot(cross(normals, directions), points))[..., None, None] / np.maximum(
        np.abs(dot(rays, cross(normals, directions)[:, :, None, None])), 0.05
    )
    matched = unit(cross(*np.moveaxis(lines.rays[images, line], 2, 0)))
    apart = dot(rays, (matched * np.sign(dot(matched, normals))[..., None])[:, :, None, None]) * ranges
    beside = (np.abs(apart).max(3) < _WIDEST_SKIRTING) & (
        np.ptp(apart, axis=3) < 0.3 * np.abs(apart).max(3) + 0.002
    )
    beside &= lines.valid[:, None] & (lines.lengths[:, None] > 0.4 * lines.lengths[images, line][..., None])
    along = dot(rays, cross(normals, unit(points))[:, :, None, None]).mean(3)
    own = np.take_along_axis(along, line[..., None], 2)
    beside &= np.abs(along - own) < 0.4 * np.maximum(
        lines.lengths[:, None], lines.lengths[images, line][..., None]
    )
    aside = (dot(rays, normals[:, :, None, None]) * ranges).mean(3)
    ends = [np.where(beside, sign * apart.mean(3), -np.inf).argmax(2) for sign in (1, -1)]
    several = found & (ends[0] != ends[1])
    costs = [(np.take_along_axis(aside, end[..., None], 2)[..., 0] * several).sum(0) for end in ends]
    outermost = np.where(np.abs(costs[0]) < np.abs(costs[1]), *ends)
    return np.where(several & (several.sum(0) > found.sum(0) / 3), outermost, line)


def consistent_matches(points: Array, directions: Array, lines: Lines, line: Array, found: Array) -> Array:
    """A mask of the matches that are about as far aside of their edge as most are.

    Where an edge is hidden, the side of whatever hides it is often the nearest line. The shortest half of
    the offsets (the least-median-of-squares location) gives a centre and a scale that ignore those
    outliers.
    """
    rays = lines.rays[np.arange(len(lines))[:, None], line]
    aside = dot(rays, unit(cross(points, directions))[:, :, None]).mean(2) * norm(points)
    agree = found.copy()
    for edge in np.flatnonzero(found.sum(0) >= _FEWEST):
        ordered, half = np.sort(aside[found[:, edge], edge]), found[:, edge].sum() // 2
        first = int((ordered[half:] - ordered[: len(ordered) - half]).argmin())  # of the shortest half
        low, high = ordered[first], ordered[first + half]
        agree[:, edge] &= np.abs(aside[:, edge] - (low + high) / 2) < max(
            _GATE_WIDTHS * (high - low), _LEAST_GATE
        )
    return agree
