"""The checkerboard as the settings describe it."""

import re

from extrinsic_calib.errors import InputError
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard import markers

_FEWEST, _MOST = 3, 60  # inner corners along a side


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
