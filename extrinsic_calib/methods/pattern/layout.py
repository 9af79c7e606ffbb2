"""The checkerboard as the settings describe it."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.poses import Poses
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import Array
from extrinsic_calib.methods.pattern import markers
from extrinsic_calib.settings import Settings

_FEWEST, _MOST = 3, 60


@dataclass(frozen=True)
class Pattern:
    """Its frame is at the centre, with x along the longer side and z into the board.

    Corners are numbered row by row. The square before the first is black, if any corner square is.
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
    def corners(self) -> Array:
        return np.pad((self.grid - self.grid.mean(0)) * self.square, ((0, 0), (0, 1)))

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


def pattern_of(settings: Settings) -> Pattern:
    assert settings.board is not None and settings.square is not None
    counts = parse_board(settings.board)
    dictionary = markers.checked_name(settings.dictionary, (counts[0] + 1) * (counts[1] + 1) // 2)
    return Pattern(max(counts), min(counts), settings.square, dictionary)


def parse_board(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,3})\s*[xX\u00d7*]\s*([0-9]{1,3})\s*", text)
    if not found or not all(_FEWEST <= int(count) <= _MOST for count in found.groups()):
        raise InputError(
            f"board is {text!r}; count the inner corners each way, from {_FEWEST} to {_MOST}: "
            "a board of 10 by 7 squares is 9x6"
        )
    return int(found[1]), int(found[2])
