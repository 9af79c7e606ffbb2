"""Finds the points at which a sweep crosses an edge: an object's outline, a painted mark or a crease."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array, robust_sigma
from extrinsic_calib.model import targetless_table as table
from extrinsic_calib.model.measurement import Cloud
from extrinsic_calib.perception.lines.neighbours import Chain, Grid
from extrinsic_calib.perception.lines.scan_pattern import grid_of

_NEAREST, _FARTHEST = 1.0, 70.0  # metres; what is nearer is often the robot itself
_JUMP, _JUMP_DIVISOR = 0.2, 50  # the least jump at an outline: metres, plus the range over the divisor
_GRAZING = 4.0  # the steepest change of range, per unit across the beam, of a surface with an outline
_UPRIGHT = 1.2  # the same, upwards, of one that stands against the sky
_MIXED_WITHIN = 2.0  # metres; a pulse that splits between two surfaces this close returns from between them
_CONTRAST = 0.2  # the least of a painted edge, as difference over sum
_LEAST_BEND = np.radians(35)  # of a crease
_CREASE_RUNS = 4, 3  # returns on each side of a crease, along the scan lines and across them
_LEAST_NOISE = 0.004  # metres
_NOISE_MARGIN = 4  # sigmas of range that are allowed in each test of a surface
_MIXED_SHARE = 0.3  # of the first jump; a second jump this large marks a mixed return
_CONTRAST_SIGMAS = 3.5  # by which a painted edge must stand out
_BEND_SIGMAS = 8  # by which a crease must stand out
_STRAIGHT_SIGMAS = 2  # within which each side of a crease must be straight
_CREASE_GRAZING = 4 * _GRAZING  # the steepest side of a crease


def edge_rows(cloud: Cloud, times: Array) -> Array:
    """The cloud's edge points, as rows of the targetless table. `times` are those of its points."""
    grid = grid_of(cloud)
    # Index -1, which stands for no neighbour, reads the NaN at the end.
    ranges = np.append(cloud.ranges[grid.order], np.nan)
    bends = ranges[grid.along[0].ahead] - 2 * ranges[:-1] + ranges[grid.along[0].behind]
    bends = bends[np.isfinite(bends)]
    noise = max(robust_sigma(bends) / np.sqrt(6), _LEAST_NOISE) if len(bends) else 0.0
    found, times = [], times[grid.order]
    with np.errstate(all="ignore"):
        # A lying surface, such as the ground, stops giving returns without ending, so a void beyond it is
        # no outline. A return with no neighbour above or below is not taken to be lying.
        up = grid.across[0]
        rise = np.fmin(*(np.abs(ranges[each.ahead] - ranges[:-1]) / each.spacing for each in grid.across))
        lying = rise > _UPRIGHT * ranges[:-1] + _NOISE_MARGIN * noise / np.minimum(
            up.spacing, grid.across[1].spacing
        )
        for axis, chains in enumerate((grid.along, grid.across)):
            for sense, chain in zip((1, -1), chains, strict=True):
                found.append((table.OUTLINE, axis, sense, *_outlines(chain, ranges, noise, lying)))
            found.append((table.CREASE, axis, 1, *_creases(chains[0], ranges, noise, _CREASE_RUNS[axis])))
        if cloud.intensity is not None:  # not across the lines, whose gains differ on real sensors
            intensity = np.append(np.nan_to_num(cloud.intensity[grid.order]).clip(0, 1e9), np.nan)
            found.append((table.PAINT, 0, 1, *_paint(grid.along[0], ranges, intensity, noise)))
    return np.concatenate([_rows(grid, times, *each) for each in found])


def _rows(
    grid: Grid, times: Array, role: int, axis: int, sense: int, at: Array, on: Array, away: Array, gap: Array
) -> Array:
    """Edges at the range `away` and the angle `on` from the returns `at`, between beams `gap` apart."""
    usable = (away > _NEAREST) & (away < _FARTHEST)
    angles = np.stack([grid.azimuth[at], grid.elevation[at]])[:, usable]
    angles[axis] += sense * on[usable]
    rays = _rays(angles)
    angles[axis] += sense * gap[usable]
    return table.rows(role, rays * away[usable, None], times[at[usable]], _rays(angles) - rays)


def _rays(angles: Array) -> Array:
    (cos_a, cos_e), (sin_a, sin_e) = np.cos(angles), np.sin(angles)
    return np.stack([cos_e * cos_a, cos_e * sin_a, sin_e], 1)


def _outlines(chain: Chain, ranges: Array, noise: float, lying: Array) -> tuple[Array, Array, Array, Array]:
    """The last return of a surface that hides a farther one, or the sky. The gap points outwards."""
    jump = _JUMP + ranges[:-1] / _JUMP_DIVISOR
    at = np.flatnonzero((ranges[chain.ahead] - ranges[:-1] > jump) | (chain.void & ~lying))
    ahead, behind, own, jump = chain.ahead[at], chain.behind[at], ranges[at], jump[at]
    gap = np.where(ahead < 0, chain.spacing[at], chain.angle[ahead] - chain.angle[at])
    last_gap, rise = chain.angle[at] - chain.angle[behind], own - ranges[behind]
    solid = np.abs(rise) < _GRAZING * own * last_gap + _NOISE_MARGIN * noise
    drop = ranges[ahead] - own
    beyond = drop > jump + 2 * np.maximum(rise, 0) * gap / last_gap
    mixed = (drop < _MIXED_WITHIN) & (
        ranges[chain.ahead[ahead]] - ranges[ahead] > _MIXED_SHARE * drop + _NOISE_MARGIN * noise
    )
    keep = solid & (gap > 0) & ((ahead < 0) | (beyond & ~mixed))
    return at[keep], gap[keep] / 2, own[keep], gap[keep]


def _paint(chain: Chain, ranges: Array, intensity: Array, noise: float) -> tuple[Array, Array, Array, Array]:
    """A step in intensity on one surface. The gap points to the brighter side."""
    ahead, behind = chain.ahead, chain.behind
    beyond = np.append(ahead, -1)[ahead]
    before, after = intensity[:-1] + intensity[behind], intensity[ahead] + intensity[beyond]
    contrast = np.nan_to_num((after - before) / (after + before + np.mean(intensity[:-1]) + 1e-9))
    size = np.append(np.abs(contrast), 0)
    peak = (size[:-1] >= size[behind]) & (size[:-1] > size[ahead])
    at = np.flatnonzero(peak & (size[:-1] > max(_CONTRAST, _CONTRAST_SIGMAS * robust_sigma(contrast))))
    gap = chain.angle[ahead[at]] - chain.angle[at]
    run = ranges[np.stack([behind[at], at, ahead[at], beyond[at]])]
    keep = np.abs(np.diff(run, axis=0)).max(0) < _GRAZING * run[1] * gap + _NOISE_MARGIN * noise
    return at[keep], gap[keep] / 2, run[1:3, keep].mean(0), (gap * np.sign(contrast[at]))[keep]


def _creases(chain: Chain, ranges: Array, noise: float, run: int) -> tuple[Array, Array, Array, Array]:
    """Where two straight runs of returns meet. On a plane, inverse range is nearly linear in the angle."""
    ahead, behind = np.append(chain.ahead, -1), np.append(chain.behind, -1)
    first, last = np.arange(len(chain.ahead)), chain.ahead
    for _ in range(run - 1):
        first, last = behind[first], ahead[last]
    own = ranges[:-1]
    bend = (1 / ranges[first] - 1 / own - 1 / ranges[chain.ahead] + 1 / ranges[last]) * own**2
    at = np.flatnonzero(np.abs(bend) > _BEND_SIGMAS * noise)
    sides = [at], [ahead[at]]
    for _ in range(run - 1):
        sides[0].append(behind[sides[0][-1]])
        sides[1].append(ahead[sides[1][-1]])
    index = np.array(sides)  # [side, position in the run, crease]
    angles, inverse_range = chain.angle[index] - chain.angle[at], ranges[at] / ranges[index]
    centred = angles - angles.mean(1, keepdims=True)
    slope = (centred * inverse_range).sum(1) / (centred**2).sum(1)
    level = inverse_range.mean(1) - slope * angles.mean(1)
    residual = np.abs(inverse_range - level[:, None] - slope[:, None] * angles).max((0, 1)) * ranges[at]
    on, gap = (level[1] - level[0]) / (slope[0] - slope[1]), angles[1, 0]
    sharp = np.abs(np.arctan(slope[0]) - np.arctan(slope[1])) > _LEAST_BEND
    keep = (
        sharp
        & (on >= 0)
        & (on < gap)
        & (residual < _STRAIGHT_SIGMAS * noise)
        & (np.abs(slope).max(0) < _CREASE_GRAZING)
    )
    return at[keep], on[keep], (ranges[at] / (level[0] + slope[0] * on))[keep], gap[keep]
