"""Cuts a 2D scan into straight segments, by the partition that explains it best."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, dot, norm, robust_sigma
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.perception.planes.patch_fit import fit_patches

_BLOCKS = 90  # a scan is cut only between blocks of beams, and at jumps
_PENALTY = 30.0  # what a further segment must explain, in squared sigmas
_LEAST_NOISE = 0.004  # metres; walls are no flatter than this
_FEWEST_POINTS, _SHORTEST = 8, 0.25  # of a segment: points, and metres
_BESIDE_A_CORNER = 0.03, 0.25  # metres left out, at least and at most
_STEEPEST = np.tan(np.radians(80))  # of incidence on a wall; a steeper change of range is a jump
_JUMP_SIGMAS = 6  # that a jump must exceed that by
_GAP = 12  # beam spacings with no return that break a segment
_ROUGHEST = 2.5  # times the scan's noise, for a segment to be kept
_CROWDED = 4  # beams between breaks


def segment_rows(scan: Cloud, margin: float = 0.0) -> Array:
    """Support points of each segment, in the order of the beams.

    `margin` is the share of a segment's length that is left out at a corner.
    """
    points, ranges = scan.points[:, :2].astype(float), scan.ranges.astype(float)
    if len(ranges) < 2 * _FEWEST_POINTS:
        return table.nothing()
    order = _beam_order(points)
    points, ranges = points[order], ranges[order]
    rays = points / ranges[:, None]
    noise = max(robust_sigma(np.diff(ranges, 2)) / np.sqrt(6), _LEAST_NOISE)
    turns = norm(np.diff(rays, axis=0))
    jumps = np.abs(np.diff(ranges)) > _JUMP_SIGMAS * noise + _STEEPEST * ranges[1:] * np.median(turns)
    breaks = np.flatnonzero(jumps | (turns > _GAP * np.median(turns))) + 1
    block = max(len(ranges) // _BLOCKS, 3)
    cuts = np.unique(np.concatenate([np.arange(0, len(ranges), block), _thinned(breaks), [len(ranges)]]))
    edges, planes = _partition(rays, ranges, cuts, _PENALTY * noise**2)
    first, last = _trimmed(rays, edges, planes, np.isin(edges, breaks), block, margin)
    long = (last - first >= _FEWEST_POINTS) & (
        norm(points[last - 1] - points[first % len(points)]) > _SHORTEST
    )
    if not long.any():
        return table.nothing()
    chosen = np.concatenate([np.arange(a, b) for a, b in zip(first[long], last[long], strict=True)])
    fit = fit_patches(rays[chosen], ranges[chosen], np.append(0, np.cumsum((last - first)[long])[:-1]))
    rows = fit.support_rows(None if scan.times is None else scan.times[order[chosen]])
    return rows[(fit.noise < _ROUGHEST * noise).repeat(2)]


def _beam_order(points: Array) -> Array:
    """A driver's order is that of time, and must be kept. A file's may be any."""
    angles = np.arctan2(points[:, 1], points[:, 0])
    steps = np.diff(angles)
    if min(np.sum(steps > 0), np.sum(steps < 0)) <= 1:
        return np.arange(len(points))
    order = np.argsort(angles)
    return np.roll(order, -1 - int(np.diff(angles[order], append=angles.min() + 2 * np.pi).argmax()))


def _thinned(breaks: Array) -> Array:
    """Drops the breaks amid others: foliage breaks at every beam, and the partition takes quadratic time."""
    crowded = (np.diff(breaks, prepend=-99) < _CROWDED) & (np.diff(breaks, append=10**9) < _CROWDED)
    return breaks[~crowded][: 3 * _BLOCKS]


def _partition(rays: Array, ranges: Array, cuts: Array, penalty: float) -> tuple[Array, Array]:
    """The cuts that minimise the squared residuals plus a penalty for each segment, and the lines.

    This is segmented least squares, solved exactly by dynamic programming.
    """
    x, y = rays.T * ranges**2
    sums = np.zeros((6, len(ranges) + 1))
    np.cumsum([x * x, x * y, y * y, x * ranges, y * ranges, ranges**2], 1, out=sums[:, 1:])
    xx, xy, yy, xr, yr, rr = sums[:, cuts, None] - sums[:, None, cuts]  # [end, start]
    determinant = xx * yy - xy * xy
    determinant = np.where(determinant > 1e-13 * (xx + yy) ** 2, determinant, np.inf)
    a, b = (yy * xr - xy * yr) / determinant, (xx * yr - xy * xr) / determinant
    costs = np.where(np.isinf(determinant), 0, rr - a * xr - b * yr) + penalty
    # One outlier in a long wall can be passed over as a segment of its own.
    steps = np.arange(1, len(cuts))
    costs[steps, steps - 1] = np.minimum(costs[steps, steps - 1], 2 * penalty)
    best, before = np.zeros(len(cuts)), [0]
    for end in range(1, len(cuts)):
        totals = best[:end] + costs[end, :end]
        before.append(int(totals.argmin()))
        best[end] = totals[before[-1]]
    path = [len(cuts) - 1]
    while path[-1]:
        path.append(before[path[-1]])
    ends, starts = path[-2::-1], path[:0:-1]
    return cuts[path[::-1]], np.stack([a[ends, starts], b[ends, starts]], 1)


def _trimmed(
    rays: Array, edges: Array, planes: Array, at_jump: Array, block: int, margin: float
) -> tuple[Array, Array]:
    """Each segment's first beam and the one after its last.

    Two segments part where their lines meet. Parting them by which line a point is nearer would
    select the noise, and bend both.
    """
    first, last = edges[:-1] + 1, edges[1:] - 1
    sizes = np.diff(edges)
    for index in np.flatnonzero(~at_jump[1:-1]):
        first[index + 1], last[index] = edges[index + 1] + block // 2, edges[index + 1] - block // 2
    solid = np.flatnonzero(sizes > block)
    for left, right in zip(solid[:-1].tolist(), solid[1:].tolist(), strict=True):
        if right > left + 2 or at_jump[left + 1 : right + 1].any():
            continue
        low = max(edges[left + 1] - 3 * block, edges[left])
        high = min(edges[right] + 3 * block, edges[right + 1])
        inverse = rays[low:high] @ planes[[left, right]].T
        nearer = inverse[:, 0] > inverse[:, 1]
        if nearer[0] != nearer[-1] and inverse.min() > 0:
            crossing = int((nearer != nearer[0]).argmax())
            hits = rays[low:high, None] / inverse[..., None]
            ends = rays[[edges[left], edges[right + 1] - 1]]
            lengths = norm(
                ends / np.maximum(dot(ends, planes[[left, right]]), 0.01)[:, None] - hits[crossing, 0]
            )
            away = norm(hits - hits[crossing, 0]) > np.clip(margin * lengths, *_BESIDE_A_CORNER)
            last[left] = low + away[:crossing, 0].sum()
            first[right] = high - away[crossing:, 1].sum()
    return first, np.maximum(last, 1)
