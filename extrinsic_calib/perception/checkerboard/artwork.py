"""The pattern that is printed on a board."""

import numpy as np

from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.perception.checkerboard.markers import marker_cells, marker_squares

_AROUND_A_MARKER = 3  # white dots; each of a marker's cells is two dots wide


def artwork(pattern: Pattern) -> Array:
    """Square dots [down, across] over all the squares, true where black. ChArUco is as in OpenCV 4.6."""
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
