"""Finding each kind of printed board, in images that are warped from a drawing."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest

from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.export.board_pdf import board_pdf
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
from extrinsic_calib.perception.checkerboard.survey import what_is_there

LENS = Camera(640, 480, 500.0, 500.0, 320.0, 240.0)
EYE = Sensor("eye", "camera", "", LENS)
PLAIN = Settings(board="9x6", square=0.08)
CHARUCO = Settings(board="7x5", square=0.1, dictionary="4X4_250")
APRIL = Settings(board="5x4", square=0.13, tag_spacing=0.3)
CIRCLES = Settings(board="4x11", square=0.07, circles="asymmetric")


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


@pytest.mark.parametrize(
    "settings", [PLAIN, CHARUCO, APRIL, CIRCLES], ids=["plain", "ChArUco", "AprilGrid", "circles"]
)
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


def test_an_aprilgrid_is_drawn_and_measured_as_kalibr_does():
    pattern = pattern_of(Settings(board="3x2", square=0.088, tag_spacing=0.3))
    assert np.unique(pattern.corners[:, 0]) - pattern.corners[0, 0] == pytest.approx(
        [0, 0.088, 0.1144, 0.2024, 0.2288, 0.3168]
    )
    assert 2 * pattern.half == pytest.approx([0.3696, 0.2552])
    dots = artwork(pattern)[5::10, 5::10]  # one for each cell of a tag, and three for a gap
    # The family's codes 0, 1 and 3, which read from the top left with a one for white.
    for code, top, left in [(0xD5D628584, 16, 3), (0xD97F18B49, 16, 16), (0xE479E9C98, 3, 3)]:
        black = np.array([bit == "0" for bit in f"{code:036b}"]).reshape(6, 6)
        assert np.array_equal(dots[top : top + 10, left : left + 10], np.pad(black, 2, constant_values=True))
    assert dots[:3, :3].all() and dots[13:16, 13:16].all() and not dots[13:16, 3:13].any()


@pytest.mark.parametrize(("printed", "given"), [("5x4", "5x4"), ("4x5", "4x5"), ("4x5", "5x4")])
def test_an_aprilgrid_is_found_whole_and_in_part(printed, given):
    pattern = pattern_of(replace(APRIL, board=printed))
    faces = [pose((0.3, -0.4, 2.5), (0, 0, 1.5)), pose(spot=(0.55, 0.3, 1.0))]
    whole, part = detections(replace(APRIL, board=given), [photo(pattern, face) for face in faces])
    assert len(whole) == 80 and errors(whole, pattern, faces[0]).mean() < 0.1
    assert 20 < len(part) < 60 and errors(part, pattern, faces[1]).mean() < 0.1


def test_an_aprilgrid_whose_tags_are_each_turned_by_half_is_found():
    pattern, face = pattern_of(APRIL), pose(spot=(0, 0, 1.1))
    dots = artwork(pattern).copy()
    for row, column in np.ndindex(pattern.rows // 2, pattern.columns // 2):
        tag = dots[30 + 130 * row :, 30 + 130 * column :][:100, :100]
        tag[:] = tag[::-1, ::-1].copy()
    rows = detections(APRIL, [photo(pattern, face, dots)])[0]
    assert len(rows) == 80 and errors(rows, pattern, face).mean() < 0.1


def test_tags_that_ink_has_joined_to_the_small_squares_are_read():
    pattern = pattern_of(APRIL)
    dots = cv2.dilate(artwork(pattern).astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    face = pose(spot=(0, 0, 1.1))
    rows = detections(APRIL, [photo(pattern, face, dots)])[0]
    assert len(rows) > 75 and errors(rows, pattern, face).mean() < 0.2


def test_the_pdf_of_an_aprilgrid_holds_it_at_its_true_size():
    pattern = pattern_of(Settings(board="2x3", square=0.05, tag_spacing=0.25))
    content, size = board_pdf(pattern, "A4")
    assert size == "297 x 210 mm" and b"--board 2x3 --square 0.05 --tag-spacing 0.25" in content
    drawn = np.zeros((275, 400), bool)  # in half millimetres
    for box in re.findall(rb"([\d.]+) ([\d.]+) ([\d.]+) ([\d.]+) re", content):
        x, y, width, height = (2 * np.array(box, float) - (97, 72.5, 0, 0)).round().astype(int)
        drawn[y : y + height, x : x + width] = True
    assert np.array_equal(drawn[::-1], artwork(pattern))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"dictionary": "4X4_50"}, "give one"),
        ({"board": "1x6"}, "count the tags"),
        ({"board": "30x30"}, "900"),
        ({"tag_spacing": None, "circles": "asymetric"}, "did you mean 'asymmetric'"),
    ],
)
def test_a_badly_described_grid_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        pattern_of(replace(APRIL, **changes))


def test_an_asymmetric_grid_is_measured_as_opencv_does():
    pattern = pattern_of(CIRCLES)
    theirs = 0.07 * np.array([(2 * j + i % 2, i) for i in range(11) for j in range(4)])
    assert norm(pattern.corners - pattern.corners[5]) == pytest.approx(norm(theirs - theirs[5]))
    assert 2 * pattern.half == pytest.approx([0.77, 0.56])
    assert board_pdf(pattern)[0].count(b" m\n") == 44


@pytest.mark.parametrize(
    ("board", "kind", "symmetries"),
    [("4x11", "asymmetric", 1), ("5x6", "asymmetric", 2), ("5x8", "symmetric", 2), ("6x6", "symmetric", 4)],
)
def test_circles_keep_their_numbering_as_the_grid_turns(board, kind, symmetries):
    settings = replace(CIRCLES, board=board, circles=kind)
    pattern = pattern_of(settings)
    faces = [pose() @ pose((0, 0, roll), (0, 0, 0.1)) for roll in (0, 0, 0.7, 1.4, 2.1)]
    found = detections(settings, [photo(pattern, face) for face in faces])
    assert len(pattern.symmetries) == symmetries
    assert [len(rows) for rows in found] == [len(pattern.corners)] * len(faces)
    worst = [
        max(
            norm(rows[:, table.PIXEL] - LENS.project((face @ turn).apply(pattern.corners))).max()
            for rows, face in zip(found, faces, strict=True)
        )
        for turn in map(pattern.symmetries.one, range(symmetries))
    ]
    assert min(worst) < 0.1


def test_a_circles_centre_is_not_taken_for_its_ellipses():
    settings = Settings(board="4x3", square=0.2, circles="symmetric")
    pattern, face = pattern_of(settings), pose((0, 0.8, 0), (-0.08, 0, 0.95))
    turn = np.linspace(0, 2 * np.pi, 90)
    rim = pattern.corners[-1] + 0.05 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    ellipse = cv2.fitEllipse(LENS.project(face.apply(rim)).astype(np.float32))[0]
    assert norm(ellipse - LENS.project(face.apply(pattern.corners[-1]))) > 0.5
    rows = detections(settings, [photo(pattern, face)])[0]
    assert len(rows) == 12 and errors(rows, pattern, face).max() < 0.08


@pytest.mark.parametrize("board", ["4x9", "3x11", "4x13"])
def test_a_miscounted_grid_of_circles_is_not_found(board):
    assert len(detections(replace(CIRCLES, board=board), [photo(pattern_of(CIRCLES), pose())])[0]) == 0


@pytest.mark.parametrize(
    ("settings", "negative", "words"),
    [
        (replace(PLAIN, board="10x7"), False, "10x7 inner corners"),
        (CHARUCO, True, "4X4 markers, numbered 0 to 23, on a board of 7x5 inner corners"),
        (replace(APRIL, board="4x5"), False, "AprilGrid of 4x5 tags.*about 0.(29|30|31),"),
        (CIRCLES, False, "--board 4x11 --circles asymmetric"),
        (replace(CIRCLES, board="5x8", circles="symmetric"), True, "--board 8x5 --circles symmetric"),
    ],
    ids=["plain", "ChArUco", "AprilGrid", "asymmetric", "symmetric"],
)
def test_each_kind_of_board_is_named_and_counted(settings, negative, words):
    assert re.search(words, what_is_there([photo(pattern_of(settings), pose(), negative=negative)]))


def test_no_board_is_made_up(rng):
    blotches = cv2.resize(rng.integers(0, 255, (24, 32), np.uint8), (320, 240), interpolation=cv2.INTER_CUBIC)
    assert what_is_there([blotches, np.zeros((240, 320), np.uint8), np.zeros((1, 1), np.uint8)]) == ""


def test_calibrate_says_what_is_there_only_for_a_camera_that_found_nothing(tmp_path, capsys):
    for name, settings in (("left", PLAIN), ("right", APRIL)):
        (tmp_path / "in" / name).mkdir(parents=True)
        cv2.imwrite(str(tmp_path / "in" / name / "0.png"), photo(pattern_of(settings), pose()))
    flags = ["--method", "board", *pattern_of(PLAIN).flags.split(), "--out", str(tmp_path / "out")]
    assert main(["calibrate", str(tmp_path / "in"), *flags]) != 0
    said = " ".join(capsys.readouterr().out.split())
    assert "right did not find the board as it was described. This looks like an AprilGrid of 5x4" in said
    assert "left did not find" not in said
