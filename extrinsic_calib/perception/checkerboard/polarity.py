"""Whether a board is printed black on white, or white on black."""

from collections.abc import Callable
from typing import TypeVar

from extrinsic_calib.geometry.vectors import Array

_CONVINCING = 3  # finds in a row of one polarity, after which the other is no longer tried
_Found = TypeVar("_Found")


class Polarity:
    """Shows a finder the image and its negative, until it is clear which of them holds black on white."""

    def __init__(self) -> None:
        self.is_negative, self._streak = False, 0

    def find(self, grey: Array, finder: Callable[[Array], _Found | None]) -> _Found | None:
        """What worked last is tried first, so a board that is found costs one try."""
        for is_negative in (self.is_negative, not self.is_negative)[: 1 + (self._streak < _CONVINCING)]:
            if (found := finder(255 - grey if is_negative else grey)) is not None:
                self._streak = 1 + self._streak * (is_negative == self.is_negative)
                self.is_negative = is_negative
                return found
        return None
