"""Finding each kind of printed board, in images that are warped from a drawing."""

import cv2
import numpy as np
import pytest

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import SECOND, Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.artwork import artwork
from extrinsic_calib.perception.checkerboard.detector import PatternDetector
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.perception.checkerboard.markers import marker_cells, marker_squares

LENS = Camera(640, 480, 500.0, 500.0, 320.0, 240.0)
EYE = Sensor("eye", "camera", "", LENS)
PLAIN = Settings(board="9x6", square=0.08)
CHARUCO = Settings(board="7x5", square=0.1, dictionary="4X4_250")


def pose(turn=(0.3, -0.4, 0.2), spot=(0.0, 0.0, 1.3)):
    return Pose(exp(np.array(turn, float)), np.array(spot, float))


def photo(pattern, face, dots=None, negative=False):
    """Drawn three times as large and averaged down, so that its edges fall between pixels."""
    dots = artwork(pattern) if dots is None else dots
    zoom = -(-1500 // dots.shape[1])
    sheet = np.where(dots, 30, 220).astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1)
    ends = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    seen = LENS.project(face.apply(np.pad((2 * ends - 1) * pattern.half, ((0, 0), (0, 1)))))
    warp = cv2.getPerspectiveTransform(np.float32(ends * sheet.shape[::-1] - 0.5), np.float32(3 * seen + 1))
    large = cv2.warpPerspective(sheet, warp, (1920, 1440), borderValue=220)
    grey = cv2.GaussianBlur(cv2.resize(large, (640, 480), interpolation=cv2.INTER_AREA), (0, 0), 0.6)
    return 255 - grey if negative else grey


def detections(settings, photos):
    detector = PatternDetector(EYE, settings)
    return [
        detector.detect(Image(1 + index * SECOND // 2, lambda _, grey=grey: grey))
        for index, grey in enumerate(photos)
    ]


def errors(rows, pattern, face):
    """In pixels, under the symmetry of the board that fits best."""
    corners = pattern.corners[rows[:, table.GROUP].astype(int)]
    faces = [face @ pattern.symmetries.one(index) for index in range(len(pattern.symmetries))]
    return min((norm(rows[:, table.PIXEL] - LENS.project(each.apply(corners))) for each in faces), key=np.sum)


def renumbered(pattern, first):
    dots = artwork(pattern)
    side = len(dots) // (pattern.rows + 1)
    for number, (column, row) in enumerate(marker_squares(pattern.columns + 1, pattern.rows + 1, True)):
        cells = marker_cells(pattern.dictionary, first + number).repeat(2, 0).repeat(2, 1)
        dots[row * side : (row + 1) * side, column * side : (column + 1) * side] = np.pad(cells, 3)
    return dots


@pytest.mark.parametrize("settings", [PLAIN, CHARUCO], ids=["plain", "ChArUco"])
def test_a_white_on_black_board_is_found_and_followed(settings):
    pattern, faces = pattern_of(settings), [pose(spot=(0.03 * step, 0, 1.3)) for step in range(2)]
    found = detections(settings, [photo(pattern, face, negative=True) for face in faces])
    # The negative of a plain 9x6 board is that board turned by half.
    turn = pose((0, 0, np.pi * (settings is PLAIN)), (0, 0, 0))
    for rows, face in zip(found, faces, strict=True):
        assert len(rows) == len(pattern.corners) and errors(rows, pattern, face @ turn).mean() < 0.1


@pytest.mark.parametrize("first", [1, 8, 200])
def test_markers_may_be_numbered_from_any_number(first):
    pattern, faces = pattern_of(CHARUCO), [pose(), pose(spot=(0.5, 0.45, 1.2))]
    whole, part = detections(CHARUCO, [photo(pattern, face, renumbered(pattern, first)) for face in faces])
    assert len(whole) == 35 and errors(whole, pattern, faces[0]).max() < 0.3
    assert 8 <= len(part) < 30 and errors(part, pattern, faces[1]).max() < 0.3


def test_a_part_that_fits_several_numberings_is_passed_over():
    pattern = pattern_of(CHARUCO)
    part = photo(pattern, pose((0, 0, 0), (0, 0.55, 1.1)), renumbered(pattern, 100))
    assert len(detections(CHARUCO, [part])[0]) == 0


def test_of_two_boards_the_one_numbered_from_zero_is_kept_to():
    pattern = pattern_of(CHARUCO)
    own, other = photo(pattern, pose()), photo(pattern, pose(spot=(0.1, 0, 1.4)), renumbered(pattern, 24))
    assert [len(each) for each in detections(CHARUCO, [other, own, other])][1:] == [35, 0]
