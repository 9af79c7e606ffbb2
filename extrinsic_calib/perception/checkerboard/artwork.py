"""The pattern that is printed on a board."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.checkerboard import AprilGrid, CircleGrid, Pattern
from extrinsic_calib.perception.checkerboard.markers import (
    TAG_BORDER,
    TAG_CELLS,
    TAGS,
    marker_cells,
    marker_squares,
)

_AROUND_A_MARKER = 3  # white dots; each of a marker's cells is two dots wide
_FINE = 100  # dots to a square, where the pattern is not made of equal cells


def artwork(pattern: Pattern) -> Array:
    """Square dots [down, across] over all of `Pattern.half`, true where black."""
    if isinstance(pattern, CircleGrid):
        return _circle_dots(pattern)
    black, across, down = cells(pattern)
    if not isinstance(pattern, AprilGrid):
        return black
    x, y = _fine_dots(pattern)
    return np.asarray(black[np.ix_(np.searchsorted(down, y) - 1, np.searchsorted(across, x) - 1)])


def cells(pattern: Pattern) -> tuple[Array, Array, Array]:
    """Of any board but circles: rectangles [down, across], true where black, and their edges in squares."""
    if isinstance(pattern, AprilGrid):
        return _april_cells(pattern)
    black, (x, y) = _checker_cells(pattern), pattern.half / pattern.square
    return black, np.linspace(-x, x, black.shape[1] + 1), np.linspace(-y, y, len(black) + 1)


def _checker_cells(pattern: Pattern) -> Array:
    """ChArUco is as in OpenCV 4.6."""
    black = np.indices((pattern.rows + 1, pattern.columns + 1)).sum(0) % 2 == 0
    if not pattern.dictionary:
        return np.asarray(black)
    side = 2 * (len(marker_cells(pattern.dictionary, 0)) + _AROUND_A_MARKER)
    dots = np.kron(black, np.ones((side, side), bool))
    for number, (column, row) in enumerate(marker_squares(pattern.columns + 1, pattern.rows + 1, True)):
        marker = np.pad(
            np.kron(marker_cells(pattern.dictionary, number), np.ones((2, 2), bool)), _AROUND_A_MARKER
        )
        dots[row * side : (row + 1) * side, column * side : (column + 1) * side] = marker
    return dots


def _april_cells(grid: AprilGrid) -> tuple[Array, Array, Array]:
    """As Kalibr prints it: tag 0 at the bottom left, row after row upwards, each OpenCV's turned by half."""
    (across, up), step = grid.tags, TAG_CELLS + 1
    black = np.zeros((up * step + 1, across * step + 1), bool)
    black[::step, ::step] = True
    for number in range(across * up):
        top, left = (up - 1 - number // across) * step + 1, number % across * step + 1
        tag = marker_cells(TAGS, number, TAG_BORDER)
        black[top : top + TAG_CELLS, left : left + TAG_CELLS] = np.rot90(tag, 2)
    black = np.rot90(black) if grid.is_upright else black
    widths = (np.where(np.arange(count) % step, 1 / TAG_CELLS, grid.spacing) for count in black.shape[::-1])
    x, y = (np.append(0, each.cumsum()) - each.sum() / 2 for each in widths)
    return black, x, y


def _circle_dots(grid: CircleGrid) -> Array:
    x, y = _fine_dots(grid)
    dots = np.zeros((len(y), len(x)), bool)
    for across, down in grid.in_squares:
        columns, rows = np.abs(x - across) < grid.radius, np.abs(y - down) < grid.radius
        dots[np.ix_(rows, columns)] = np.hypot(x[columns] - across, y[rows, None] - down) < grid.radius
    return dots


def _fine_dots(pattern: Pattern) -> list[Array]:
    """The x and the y of their middles, in squares."""
    counts = np.round(2 * _FINE * pattern.half / pattern.square).astype(int)
    return [
        ((np.arange(count) + 0.5) / count * 2 - 1) * half / pattern.square
        for count, half in zip(counts, pattern.half, strict=True)
    ]
