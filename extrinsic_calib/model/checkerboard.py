"""The geometry of a checkerboard, and of the printed boards that stand in for one."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array, norm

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

    @property
    def has_equal_squares(self) -> bool:
        """Whether black and white alternate at every whole square, as on a plain or ChArUco board."""
        return type(self) is Pattern

    @property
    def flags(self) -> str:
        """Those that describe this board."""
        markers = f" --dictionary {self.dictionary.removeprefix('DICT_')}" * bool(self.dictionary)
        return f"--board {self.columns}x{self.rows} --square {self.square:g}{markers}"

    @cached_property
    def symmetries(self) -> Poses:
        """The turns, no turn first, after which the board looks the same."""
        count = self._symmetry_count()
        return Poses(exp(np.outer(np.arange(count) * 2 * np.pi / count, [0, 0, 1])), np.zeros((count, 3)))

    def _symmetry_count(self) -> int:
        if self.dictionary or (self.columns + self.rows) % 2:
            return 1
        return 4 if self.columns == self.rows and self.rows % 2 == 0 else 2


@dataclass(frozen=True)
class AprilGrid(Pattern):
    """Kalibr's grid of tags, each `square` wide, with small black squares where the gaps between them cross.

    That is a checkerboard whose rows and columns are narrow and wide in turn, and whose inner corners are
    those of the tags. So `columns` and `rows` are twice the counts of tags.
    """

    spacing: float = field(kw_only=True)  # the gap between two tags, in squares
    is_upright: bool = field(default=False, kw_only=True)  # its rows of tags run along the shorter side

    @property
    def tags(self) -> tuple[int, int]:
        """Kalibr's tagCols and tagRows."""
        longer, shorter = self.columns // 2, self.rows // 2
        return (shorter, longer) if self.is_upright else (longer, shorter)

    @cached_property
    def in_squares(self) -> Array:
        points = self.grid // 2 * (1 + self.spacing) + self.grid % 2
        return np.asarray(points - points.mean(0))

    @property
    def half(self) -> Array:
        """To the far side of the outer small squares."""
        return np.asarray((self.in_squares.max(0) + self.spacing) * self.square)

    @property
    def flags(self) -> str:
        return "--board {}x{} --square {:g} --tag-spacing {:g}".format(*self.tags, self.square, self.spacing)

    def _symmetry_count(self) -> int:
        return 1


@dataclass(frozen=True)
class CircleGrid(Pattern):
    """OpenCV's grid of circles, whose centres stand for corners: `rows` rows of `columns`, a square apart.

    Along a row they are a square apart too. In an asymmetric grid they are two apart, and every other row
    is shifted by one. Its rows run along y if that makes x the longer side.
    """

    is_asymmetric: bool = field(default=False, kw_only=True)

    @cached_property
    def in_squares(self) -> Array:
        x, y = self.grid.T
        x = 2 * x + y % 2 if self.is_asymmetric else x
        points = np.column_stack([x, y] if x.max() >= y.max() else [y, -x])
        return np.asarray(points - (points.min(0) + points.max(0)) / 2)

    @property
    def steps(self) -> Array:
        """From a circle to its four nearest neighbours, in squares."""
        steps = np.array([[1, 1], [-1, 1]]) if self.is_asymmetric else np.eye(2)
        return np.vstack([steps, -steps])

    @property
    def pitch(self) -> float:
        """The length of those steps."""
        return float(norm(self.steps[0]))

    @property
    def radius(self) -> float:
        """In squares, as this package draws the circles. Those of a real board may have any size."""
        return self.pitch / 4

    @property
    def half(self) -> Array:
        """To half a square beyond the outer centres."""
        return np.asarray((self.in_squares.max(0) + 0.5) * self.square)

    @property
    def flags(self) -> str:
        return f"{super().flags} --circles {'a' * self.is_asymmetric}symmetric"

    def _is_kept_by(self, matrix: Array) -> bool:
        """Whether this turn of the plane takes each circle onto another."""
        return set(map(tuple, self.in_squares @ matrix)) == set(map(tuple, self.in_squares))

    def _symmetry_count(self) -> int:
        quarter = np.array([[0, -1], [1, 0]])
        return 4 if self._is_kept_by(quarter) else 2 if self._is_kept_by(quarter @ quarter) else 1
