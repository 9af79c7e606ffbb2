"""Each return's neighbours in a sweep, and how to find them from the directions of the returns alone.

That is for clouds whose scan lines cannot be numbered: those in no order and with no ring, whose lines were
bent by deskewing or by the offsets of the beams, and those of sensors that scan no lines at all.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from extrinsic_calib.geometry.vectors import Array

WIDEST_GAP = np.radians(2.2)  # between scan lines whose returns count as neighbours
SAME_PULSE = 0.2  # steps, within which two returns are of one pulse
ADJACENT = 2.5  # steps, within which a return has a neighbour
VOID = 4.5  # steps without a return that make a void
_SAME_RAY = np.radians(0.01)
_SAMPLE, _SAMPLE_NEIGHBOURS = 1500, 48  # from which the steps are measured
_CONE = np.tan(np.radians(30))  # about each axis, in which they are measured
_BANDS = 12  # of elevation, each with its own step between lines
_ASIDE = 3.0  # how many times a step aside counts, against a step ahead
_CANDIDATES = 7  # nearest returns, among which the neighbours along one axis are sought
_IN_LINE, _LINED = 0.15, 0.7  # steps aside, and the share of neighbours within that if there are scan lines
_BEAM_OFFSET = 0.2  # metres that a beam may start above the origin, which makes near returns look higher
_SECTORS = 36  # of azimuth, whose highest returns show the top of the field of view


@dataclass(frozen=True, eq=False)
class Chain:
    """Each return's neighbours in one direction, or -1, and the angle that grows that way.

    `void` marks returns beyond which the sensor looked and got nothing back; the next beam was `spacing` on.
    """

    ahead: Array
    behind: Array
    angle: Array
    void: Array
    spacing: Array


@dataclass(frozen=True, eq=False)
class Grid:
    """`order` picks one return of each pulse from the cloud; the chains index the picked returns."""

    order: Array
    azimuth: Array
    elevation: Array
    along: tuple[Chain, Chain]
    across: tuple[Chain, Chain]

    @classmethod
    def of(
        cls,
        order: Array,
        angles: tuple[Array, Array],
        links: tuple[Array, Array, Array, Array],
        voids: tuple[Array, Array, Array],
        spacings: tuple[float, Array, Array],
    ) -> "Grid":
        """`links` are to greater and to lesser azimuth, then up and down, and so are the first three `voids`.

        No return from below is the robot's own body, or a puddle. `spacings` are along, up and down.
        """
        (azimuth, elevation), (onward, back, up, down), (step, above, below) = angles, links, spacings
        steps = np.full(len(order), step)
        along = Chain(onward, back, azimuth, voids[0], steps), Chain(back, onward, -azimuth, voids[1], steps)
        across = (
            Chain(up, down, elevation, voids[2], above),
            Chain(down, up, -elevation, np.zeros(len(order), bool), below),
        )
        return cls(order, azimuth, elevation, along, across)


def grid_by_direction(azimuth: Array, elevation: Array, ranges: Array) -> Grid:
    """Scales the directions so that the returns are about one step apart each way, and links the nearest."""
    cells = np.round(np.stack([azimuth, elevation]) / _SAME_RAY).astype(np.int64)
    order = np.unique((cells[0] << 20) + cells[1], return_index=True)[1]
    azimuth, elevation = azimuth[order].astype(float), elevation[order].astype(float)
    step, spacing, height = _steps(azimuth, elevation)
    places = np.column_stack([azimuth / step, height])
    along, across = places * (1, _ASIDE), places[:, ::-1] * (1, _ASIDE)
    tree = _tree(along)
    onward, back = _links(tree, along)
    up, down = (
        np.where(np.abs(elevation[each] - elevation) < WIDEST_GAP, each, -1)
        for each in _links(_tree(across), across)
    )
    # Without scan lines, a gap between returns does not show that the sensor looked there.
    is_lined = np.mean((onward >= 0) & (np.abs(height[onward] - height) < _IN_LINE)) > _LINED
    top = _top(azimuth, elevation - _BEAM_OFFSET / np.maximum(ranges[order], _BEAM_OFFSET))
    below_the_top = (spacing < WIDEST_GAP) & (elevation + spacing < top)
    voids = (
        _voids(tree, along, (1, 0), is_lined & (onward < 0) & (azimuth < azimuth.max() - VOID * step)),
        _voids(tree, along, (-1, 0), is_lined & (back < 0) & (azimuth > azimuth.min() + VOID * step)),
        _voids(_tree(places), places, (0, 1), is_lined & (up < 0) & below_the_top),
    )
    above, below = (np.where(each < 0, spacing, np.abs(elevation[each] - elevation)) for each in (up, down))
    return Grid.of(order, (azimuth, elevation), (onward, back, up, down), voids, (step, above, below))


def _tree(places: Array) -> cKDTree:
    return cKDTree(places, balanced_tree=False, compact_nodes=False)


def _steps(azimuth: Array, elevation: Array) -> tuple[float, Array, Array]:
    """The usual step in azimuth; and for each return, that in elevation and its height in those steps."""
    angles = np.column_stack([azimuth, elevation])
    sample = angles[np.argsort(elevation)[:: len(angles) // _SAMPLE + 1]]
    index = _tree(angles).query(sample, range(1, min(_SAMPLE_NEIGHBOURS, len(angles)) + 1))[1]
    apart = np.abs(angles[index] - sample[:, None])
    in_cone = (apart[..., ::-1] < _CONE * apart) & (apart > 2 * _SAME_RAY)
    nearest = np.where(in_cone, apart, WIDEST_GAP).min(1)
    bands = np.array_split(np.arange(len(sample)), min(_BANDS, len(sample)))
    middles, spacings = np.array([np.median([sample[each, 1], nearest[each, 1]], 1) for each in bands]).T
    ticks = np.linspace(elevation.min(), elevation.max() + _SAME_RAY, _SAMPLE)
    heights = np.cumsum((ticks[1] - ticks[0]) / np.interp(ticks, middles, spacings))
    return (
        float(np.median(nearest[:, 0])),
        np.interp(elevation, middles, spacings),
        np.interp(elevation, ticks, heights),
    )


def _links(tree: cKDTree, places: Array) -> tuple[Array, Array]:
    """The nearest return ahead along the first axis and the nearest behind, or -1."""
    # A return of the next line may be half a step aside, so that much is added to the reach.
    apart, index = tree.query(places, _CANDIDATES, distance_upper_bound=np.hypot(ADJACENT, _ASIDE / 2))
    found, rows = np.isfinite(apart), np.arange(len(places))
    index = np.where(found, index, rows[:, None])
    ahead, aside = (each[index] - each[:, None] for each in places.T)
    least = np.maximum(SAME_PULSE, np.abs(aside) / _ASIDE)
    onward, back = (
        np.where(fits.any(1), index[rows, fits.argmax(1)], -1) for fits in (ahead > least, -ahead > least)
    )
    return onward, back


def _voids(tree: cKDTree, places: Array, towards: tuple[int, int], asked: Array) -> Array:
    """Which of the `asked` returns have an empty disc before them, from half a step to `VOID` steps on."""
    void, radius = np.zeros(len(places), bool), (VOID - 0.5) / 2
    centres = places[asked] + np.multiply(towards, VOID - radius)
    void[asked] = np.isinf(tree.query(centres, distance_upper_bound=radius)[0])
    return void


def _top(azimuth: Array, elevation: Array) -> float:
    """The elevation up to which the sensor surely looks: the median over the sectors of their highest."""
    highest = np.full(_SECTORS + 1, -np.inf)
    np.maximum.at(highest, ((azimuth / (2 * np.pi) + 0.5) * _SECTORS).astype(int), elevation)
    return float(np.median(highest[np.isfinite(highest)]))
