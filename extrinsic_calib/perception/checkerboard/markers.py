"""ArUco markers, through either of OpenCV's two interfaces: that of 4.7 and later, or the one before."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.geometry.vectors import Array

TAGS = "DICT_APRILTAG_36h11"  # of an AprilGrid
TAG_BORDER, TAG_CELLS = 2, 10  # cells of black around a tag's code, and across the whole tag


def checked_name(name: str, needed: int) -> str:
    """The dictionary's name as OpenCV spells it; empty for a plain board."""
    if not name:
        return ""
    if not hasattr(cv2, "aruco"):
        raise InputError(
            "boards with markers need OpenCV 4.7 or later, or an earlier one with its contrib modules"
        )
    known = {each[5:].upper(): each for each in dir(cv2.aruco) if each.startswith("DICT_")}
    short = name.upper().removeprefix("DICT_")
    if short not in known:
        raise InputError(f"unknown dictionary '{name}'; {suggestion(short, known)}")
    if (held := len(_dictionary(known[short]).bytesList)) < needed:
        raise InputError(f"the dictionary {short} holds {held} markers, and this board needs {needed}")
    return known[short]


def find_markers(grey: Array, dictionary: str, border: int = 1) -> tuple[Array, Array]:
    """Their numbers, and their corners [marker, 4, 2], clockwise from the top left."""
    aruco: Any = cv2.aruco
    is_new = hasattr(aruco, "ArucoDetector")
    options = aruco.DetectorParameters() if is_new else aruco.DetectorParameters_create()
    if border > 1:  # its cells are small, so only the middle of each is read
        options.markerBorderBits = border
        options.perspectiveRemovePixelPerCell, options.perspectiveRemoveIgnoredMarginPerCell = 6, 0.34
    if is_new:
        corners, numbers, _ = aruco.ArucoDetector(_dictionary(dictionary), options).detectMarkers(grey)
    else:
        corners, numbers, _ = aruco.detectMarkers(grey, _dictionary(dictionary), parameters=options)
    if numbers is None:
        return np.zeros(0, int), np.zeros((0, 4, 2))
    return np.ravel(numbers), np.reshape(corners, (-1, 4, 2)).astype(float)


def marker_cells(dictionary: str, number: int, border: int = 1) -> Array:
    """True where the marker is black, its border included."""
    aruco: Any = cv2.aruco
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    side = _dictionary(dictionary).markerSize + 2 * border
    return np.asarray(draw(_dictionary(dictionary), number, side, borderBits=border) == 0)


def marker_squares(columns: int, rows: int, first_is_black: bool) -> Array:
    """Each marker's square, as column and row, on a board of this many squares. They fill the white ones."""
    squares = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), -1).reshape(-1, 2)
    return np.asarray(squares[squares.sum(1) % 2 == first_is_black])


@cache
def _dictionary(name: str) -> Any:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
