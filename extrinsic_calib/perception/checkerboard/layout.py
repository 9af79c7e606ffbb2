"""The board as the settings describe it."""

import re

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.model.checkerboard import AprilGrid, CircleGrid, Pattern
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard import markers

_FEWEST, _MOST = 3, 60  # along a side
_FEWEST_TAGS = 2
_CIRCLES = ("symmetric", "asymmetric")


def pattern_of(settings: Settings) -> Pattern:
    assert settings.board is not None and settings.square is not None
    if sum(map(bool, (settings.dictionary, settings.tag_spacing, settings.circles))) > 1:
        raise InputError(
            "--dictionary, --tag-spacing and --circles are for different kinds of board; give one"
        )
    if settings.circles:
        if settings.circles not in _CIRCLES:
            raise InputError(f"circles is '{settings.circles}'; {suggestion(settings.circles, _CIRCLES)}")
        counts = _counts(settings.board, "circles", _FEWEST, "those in a row by the rows, such as 4x11")
        if settings.circles == "asymmetric":
            return CircleGrid(*counts, settings.square, is_asymmetric=True)
        return CircleGrid(max(counts), min(counts), settings.square)
    if settings.tag_spacing:
        across, up = _counts(settings.board, "tags", _FEWEST_TAGS, "Kalibr's tagCols by tagRows, such as 6x6")
        markers.checked_name(markers.TAGS, across * up)
        columns, rows = 2 * max(across, up), 2 * min(across, up)
        return AprilGrid(columns, rows, settings.square, spacing=settings.tag_spacing, is_upright=up > across)
    counts = _counts(settings.board, "inner corners", _FEWEST, "a board of 10 by 7 squares is 9x6")
    dictionary = markers.checked_name(settings.dictionary, (counts[0] + 1) * (counts[1] + 1) // 2)
    return Pattern(max(counts), min(counts), settings.square, dictionary)


def _counts(text: str, things: str, fewest: int, example: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,3})\s*[xX\u00d7*]\s*([0-9]{1,3})\s*", text)
    if not found or not all(fewest <= int(count) <= _MOST for count in found.groups()):
        raise InputError(
            f"board is {text!r}; count the {things} each way, from {fewest} to {_MOST}: {example}"
        )
    return int(found[1]), int(found[2])
