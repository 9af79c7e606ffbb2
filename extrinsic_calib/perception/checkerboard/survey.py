"""Says what board a few images seem to hold, for when the one that the settings describe was not found."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from extrinsic_calib.geometry.vectors import Array, norm
from extrinsic_calib.model.checkerboard import CircleGrid, Pattern
from extrinsic_calib.perception.checkerboard.april_search import EROSIONS, find_tags
from extrinsic_calib.perception.checkerboard.blobs import blob_groups
from extrinsic_calib.perception.checkerboard.charuco_search import CharucoSearch
from extrinsic_calib.perception.checkerboard.circle_search import CircleSearch
from extrinsic_calib.perception.checkerboard.corners import sub_pixel
from extrinsic_calib.perception.checkerboard.lattice import grow_lattice
from extrinsic_calib.perception.checkerboard.markers import TAGS, find_markers
from extrinsic_calib.perception.checkerboard.plain_search import PlainSearch

_WIDEST, _SMALLEST = 1400, 64  # pixels across: to which an image is shrunk, and below which it is passed over
_FEWEST_MARKERS, _FEWEST_CIRCLES, _SHORTEST_SIDE = 5, 9, 3
_ATTEMPTS = 3  # of the ordinary search, to confirm a count
_STRAY_BLOBS = 2  # that may lie on a grid's lattice beside it
_NUMBERS_APART = 20  # beyond which a marker is taken to be misread, or on something else
_TAG_WINDOW = 0.13  # tags to each side of a corner, in which it is refined
_WIDEST_PITCH = 2.1  # tags from one to the next
_NEAR = 0.4  # tags from where a neighbour should be
# The smaller dictionaries of a family are the first markers of its largest.
_FAMILIES = (*(f"DICT_{side}X{side}_1000" for side in range(4, 8)), "DICT_ARUCO_ORIGINAL", TAGS)


@dataclass(frozen=True, order=True)
class _Sighting:
    """The greater is the more telling: a board that could be counted, and then the larger."""

    is_counted: bool
    features: int
    text: str


def what_is_there(images: Iterable[Array]) -> str:
    """A sentence on the board in these grey images, with the flags for it; empty if none is seen."""
    sightings = [found for grey in images if (found := _sighting(grey))]
    return max(sightings).text if sightings else ""


def _sighting(grey: Array) -> _Sighting | None:
    scale = min(_WIDEST / max(grey.shape), 1.0)
    if min(grey.shape) * scale < _SMALLEST:
        return None
    grey = cv2.resize(grey, None, None, scale, scale, cv2.INTER_AREA)
    # Boards with markers come first, since they have a checkerboard's corners too.
    looks = (_april_grid, _markers) if hasattr(cv2, "aruco") else ()
    for look in (*looks, _checkerboard, _circles):
        if found := look(grey) or look(255 - grey):
            return found
    return None


def _april_grid(grey: Array) -> _Sighting | None:
    numbers, quads = max((find_tags(grey, each) for each in EROSIONS), key=lambda found: len(found[0]))
    if len(numbers) < _FEWEST_MARKERS:
        return None
    window = int(max(_TAG_WINDOW * np.median(norm(quads[:, 0] - quads[:, 1])), 2))
    quads = sub_pixel(grey, quads.reshape(-1, 2), window).reshape(quads.shape)
    centres, up = quads.mean(1), (quads[:, :2] - quads[:, 2:]).mean(1)
    widths = norm((quads[:, 1:3] - quads[:, [0, 3]]).mean(1))
    # Most tags with consecutive numbers are side by side.
    left, right = np.nonzero(numbers[:, None] + 1 == numbers)
    pitches = 2 * norm(centres[right] - centres[left]) / (widths[right] + widths[left])
    pitch = np.median(pitches[pitches < _WIDEST_PITCH]) if (pitches < _WIDEST_PITCH).any() else 0.0
    misses = norm((centres + pitch * up)[:, None] - centres) / norm(up)[:, None]
    steps = (numbers[misses.argmin(1)] - numbers)[misses.min(1) < _NEAR]
    across = int(np.median(steps)) if len(steps) else 0
    if across < 2:
        return _Sighting(False, len(numbers), "This looks like an AprilGrid: give --tag-spacing.")
    board = f"{across}x{numbers.max() // across + 1}"
    text = (
        f"This looks like an AprilGrid of {board} tags: give --board {board}, a tag's side as --square, and "
        f"the gap over that side, about {pitch - 1:.2f}, as --tag-spacing."
    )
    return _Sighting(True, len(numbers), text)


def _markers(grey: Array) -> _Sighting | None:
    runs = {name: _longest_run(find_markers(grey, name)[0]) for name in _FAMILIES}
    name, numbers = max(runs.items(), key=lambda each: len(each[1]))
    if len(numbers) < _FEWEST_MARKERS:
        return None
    short, count = name.removeprefix("DICT_"), int(np.ptp(numbers)) + 1
    text = f"These are {short.removesuffix('_1000')} markers, numbered {numbers[0]} to {numbers[-1]}"
    for across, down in _shapes(range(2 * count, 2 * count + 2), _SHORTEST_SIDE + 1):
        if across >= down and CharucoSearch(Pattern(across - 1, down - 1, 1.0, name)).search(grey, 1):
            board = f"{across - 1}x{down - 1}"
            flags = f"--board {board} --dictionary {short}"
            return _Sighting(True, count, f"{text}, on a board of {board} inner corners: give {flags}.")
    return _Sighting(False, len(numbers), f"{text}: for a ChArUco board, give --dictionary {short}.")


def _checkerboard(grey: Array) -> _Sighting | None:
    opencv: Any = cv2
    is_found, _, marks = opencv.findChessboardCornersSBWithMeta(
        grey, (_SHORTEST_SIDE, _SHORTEST_SIDE), cv2.CALIB_CB_LARGER
    )
    if not is_found or max(marks.shape) == _SHORTEST_SIDE:  # a seed that did not grow says little
        return None
    pattern = Pattern(max(marks.shape), min(marks.shape), 1.0)
    if not PlainSearch(pattern).search(grey, _ATTEMPTS):
        return None
    board = f"{pattern.columns}x{pattern.rows}"
    return _Sighting(True, marks.size, f"This looks like {board} inner corners: give --board {board} alone.")


def _circles(grey: Array) -> _Sighting | None:
    for group in blob_groups(grey, _FEWEST_CIRCLES, _WIDEST):
        pixels, cells = grow_lattice(group)
        for across, down in _shapes(range(len(cells), len(cells) - _STRAY_BLOBS - 1, -1), _SHORTEST_SIDE):
            for kind in ("asymmetric", "symmetric")[: 1 + (across >= down)]:
                grid = CircleGrid(across, down, 1.0, is_asymmetric=kind == "asymmetric")
                found = CircleSearch(grid).on_lattice(grey, pixels, cells)
                if found and len(found.numbers) == across * down:
                    flags = f"--board {across}x{down} --circles {kind}"
                    return _Sighting(True, across * down, f"This looks like a grid of circles: give {flags}.")
    return None


def _longest_run(numbers: Array) -> Array:
    numbers = np.unique(numbers)
    return max(np.split(numbers, np.flatnonzero(np.diff(numbers) > _NUMBERS_APART) + 1), key=len)


def _shapes(counts: Iterable[int], shortest: int) -> Iterator[tuple[int, int]]:
    """The columns and rows of each grid that has one of these counts of cells."""
    for count in counts:
        yield from (
            (side, count // side) for side in range(shortest, count // shortest + 1) if count % side == 0
        )
