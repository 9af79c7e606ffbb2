"""The geometry of a checkerboard."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array

FEWEST_CORNERS = 8  # in an image, for it to be used


@dataclass(frozen=True)
class Pattern:
    """A checkerboard: its counts of inner corners, its square in metres, and any ChArUco dictionary.

    Its frame is at the centre, with x along the longer side and z into the board. Corners are numbered row by
    row. The square before the first is black, if any corner square is.
    """

    columns: int
    rows: int
    square: float
    dictionary: str = ""

    @cached_property
    def grid(self) -> Array:
        """Each inner corner's column and row."""
        return np.stack(np.meshgrid(np.arange(self.columns), np.arange(self.rows)), -1).reshape(-1, 2)

    @cached_property
    def in_squares(self) -> Array:
        """Each inner corner's x and y, in squares."""
        return np.asarray(self.grid - self.grid.mean(0))

    @cached_property
    def corners(self) -> Array:
        return np.pad(self.in_squares * self.square, ((0, 0), (0, 1)))

    @property
    def half(self) -> Array:
        """Half the size of the squares together, without the margin."""
        return np.asarray(np.array([self.columns + 1, self.rows + 1]) * self.square / 2)

    @cached_property
    def symmetries(self) -> Poses:
        """The turns, no turn first, after which the board looks the same."""
        count = 1
        if not self.dictionary and (self.columns + self.rows) % 2 == 0:
            count = 4 if self.columns == self.rows and self.rows % 2 == 0 else 2
        return Poses(exp(np.outer(np.arange(count) * 2 * np.pi / count, [0, 0, 1])), np.zeros((count, 3)))
