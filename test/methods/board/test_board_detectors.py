"""Finding a checkerboard in images, clouds and scans, and printing one."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from helpers import BOARD, camera, lidar, range_finder

from extrinsic_calib.cli.main import main
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.methods.board import METHOD
from extrinsic_calib.methods.board.beam_offsets import support_offsets
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.checkerboard import Pattern
from extrinsic_calib.model.measurement import Cloud, Image, Scan
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.checkerboard.artwork import artwork
from extrinsic_calib.perception.checkerboard.layout import pattern_of
from extrinsic_calib.sim.board_scenarios import PATTERN, held_board, held_poses, printed
from extrinsic_calib.sim.scenarios import at, workshop
from extrinsic_calib.sim.world import Cylinder, Scene

FISHEYE = Camera(800, 600, 300.0, 300.0, 398.0, 303.0, "equidistant", (-0.03, 0.01, 0.0, 0.0))


def detector(sensor, **options):
    settings = Settings(**{"method": "board", "board": "9x6", "square": 0.08, **options})
    return METHOD.detectors[sensor.kind](sensor, settings)


def face_of(board, sensor):
    return sensor.pose.inverse() @ board.pose @ Pose(translation=np.array([0, 0, -board.half[2]]))


def corner_errors(rows, sensor, pattern, face):
    return norm(
        rows[:, table.PIXEL]
        - sensor.camera.project(face.apply(pattern.corners[rows[:, table.GROUP].astype(int)]))
    )


@pytest.mark.parametrize(
    ("place", "options", "board"),
    [
        ((2.5, 0.3, 1.2, 20, 25, -30), {}, "9x6"),
        ((2.0, 0.3, 1.2, 195, -20, 10), {}, "6X9"),
        ((4.3, 0.0, 1.2, 95, 0, 15), {}, "9 x 6"),
        ((0.7, 0.85, 1.3, 10, 10, 50), {"camera": FISHEYE}, "9x6"),
    ],
    ids=["tilted", "upside down", "far and on its side", "at the edge of a fisheye"],
)
def test_corners_are_exact_and_numbered_from_the_black_square(place, options, board, rng):
    sensor, sheet = camera(**options), printed(PATTERN, at(*place) @ T_LINK_OPTICAL)
    rows = detector(sensor.sensor, board=board).detect(sensor.capture(Scene([sheet]), 0, rng))
    assert len(rows) == 54 and corner_errors(rows, sensor, PATTERN, face_of(sheet, sensor)).mean() < 0.1


@pytest.mark.parametrize(("columns", "rows", "count"), [(7, 5, 2), (6, 6, 4), (5, 5, 2)])
def test_a_symmetric_board_keeps_its_numbering_as_it_turns(columns, rows, count, rng):
    pattern, sensor = Pattern(columns, rows, 0.08), camera()
    finder, turns = detector(sensor.sensor, board=f"{columns}x{rows}"), []
    for index, roll in enumerate(range(0, 200, 38)):
        sheet = printed(pattern, at(1.8, 0.25, 1.2, roll) @ T_LINK_OPTICAL)
        found = finder.detect(sensor.capture(Scene([sheet]), 0.2 * index, rng))
        faces = [face_of(sheet, sensor) @ pattern.symmetries.one(i) for i in range(count)]
        turns += [
            i for i, face in enumerate(faces) if corner_errors(found, sensor, pattern, face).max() < 0.5
        ]
    assert len(pattern.symmetries) == count and len(turns) == 6 and len(set(turns)) == 1


def test_a_board_that_slips_by_two_squares_is_not_mistaken_for_still(rng):
    sensor = camera()
    finder = detector(sensor.sensor)
    for index in range(2):
        sheet = printed(PATTERN, at(2, 0.16 * index, 1.2) @ T_LINK_OPTICAL)
        rows = finder.detect(sensor.capture(Scene([sheet]), 0.2 * index, rng))
    assert len(rows) == 54 and corner_errors(rows, sensor, PATTERN, face_of(sheet, sensor)).max() < 0.5


@pytest.mark.parametrize("board", ["10x7", "8x5"])
def test_a_miscounted_board_is_not_found(board, rng):
    sensor = camera()
    image = sensor.capture(Scene([printed(PATTERN, at(2, 0.2, 1.2, 10) @ T_LINK_OPTICAL)]), 0, rng)
    assert len(detector(sensor.sensor, board=board).detect(image)) == 0


def test_part_of_a_charuco_board_is_enough(rng):
    pattern, sensor = pattern_of(Settings(board="9x6", square=0.08, dictionary="4x4_50")), camera()
    sheet = printed(pattern, at(1.1, 0.9, 1.3, 160, 10, 15) @ T_LINK_OPTICAL)
    rows = detector(sensor.sensor, dictionary="4x4_50").detect(sensor.capture(Scene([sheet]), 0, rng))
    assert 15 < len(rows) < 45 and corner_errors(rows, sensor, pattern, face_of(sheet, sensor)).mean() < 0.15


@pytest.mark.parametrize(
    ("across", "down", "legacy"), [(8, 6, False), (8, 6, True), (6, 9, False), (7, 8, True)]
)
def test_charuco_boards_drawn_by_opencv_are_read_in_any_layout(across, down, legacy):
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    if hasattr(cv2.aruco, "CharucoBoard_create"):
        drawn = cv2.aruco.CharucoBoard_create(across, down, 0.08, 0.06, dictionary).draw(
            (70 * across, 70 * down)
        )
    else:
        board = cv2.aruco.CharucoBoard((across, down), 0.08, 0.06, dictionary)
        board.setLegacyPattern(legacy)
        drawn = board.generateImage((70 * across, 70 * down))
    grey = cv2.GaussianBlur(np.pad(drawn, 50, constant_values=255), (0, 0), 0.8)
    sensor = Sensor("eye", "camera", "", Camera(*grey.shape[::-1], 700.0, 700.0, 300.0, 300.0))
    rows = detector(sensor, board=f"{across - 1}x{down - 1}", dictionary="5X5_100").detect(
        Image(1, lambda _: grey)
    )
    assert len(rows) == (across - 1) * (down - 1) and rows[:, 2] == pytest.approx(0.8, abs=0.003)
    assert np.abs((rows[:, table.PIXEL] - 49.5 + 35) % 70 - 35).max() < 0.1


def on_the_board(rows, face):
    """Of the patch nearest to the board: its support points and its edge points, in the board's frame."""
    patches = [rows[rows[:, table.GROUP] == each] for each in np.unique(rows[:, table.GROUP])]
    own = min(patches, key=lambda each: norm(each[:, :3].mean(0) - face.translation))
    return [
        face.inverse().apply(table.with_role(own, role)[:, :3]) for role in (table.SUPPORT, table.EDGE_POINT)
    ]


@pytest.mark.parametrize(
    "sensor",
    [
        lidar(),
        lidar(pose=at(0, 0, 1.3, 180, 0, 175)),
        lidar(rosette=True),
        range_finder(),
        range_finder(columns=270),
    ],
    ids=["spinning", "across the seam", "livox", "scan", "sparse scan"],
)
def test_a_board_on_a_stand_and_in_hands_is_found_with_its_outline(sensor, rng):
    sheet = printed(PATTERN, at(2.4, 0.1, 1.3, 30, 15, -20) @ T_LINK_OPTICAL)
    others = [
        Cylinder(at(2.43, 0.1, 0.6), (0.02, 0.02, 0.6), (0.3,) * 3),
        Cylinder(at(2.9, 0.4, 0.85), (0.2, 0.2, 0.85), (0.3,) * 3),
        Cylinder(at(2.75, 0.55, 1.45, pitch=90), (0.04, 0.04, 0.25), (0.5,) * 3),
    ]
    rows = detector(sensor.sensor).detect(sensor.capture(Scene([*workshop(rng), sheet, *others]), 0, rng))
    supports, edge_points = on_the_board(rows, face_of(sheet, sensor))
    assert np.abs(supports[:, 2]).max() < 0.009
    assert (
        len(edge_points) >= 2
        and np.median(np.abs((np.abs(edge_points[:, :2]) - sheet.half[:2]).max(1))) < 0.025
    )


@pytest.mark.parametrize(
    ("make", "with_intensity"), [(lidar, True), (range_finder, True), (range_finder, False)]
)
def test_ranges_that_jump_on_black_squares_do_not_move_the_board(make, with_intensity, rng):
    sensor = make(black_bias=-0.05, noise=0.004)
    sheet = printed(PATTERN, at(1.5, 0, 1.3, 5, 10, 20) @ T_LINK_OPTICAL)
    sweep = sensor.capture(Scene([sheet]), 0, rng)
    rows = detector(sensor.sensor).detect(sweep if with_intensity else replace(sweep, intensity=None))
    assert np.abs(on_the_board(rows, face_of(sheet, sensor))[0][:, 2]).max() < 0.003


def test_each_beam_s_offset_is_found_from_the_board_s_flatness_and_taken_out(rng):
    biases = 0.012 * np.cos(np.pi / 4 * (np.arange(16) - 7.5))  # with no mean and no trend
    sensor, patches, faces = lidar(noise=0.008, beam_biases=tuple(biases)), [], []
    for height in np.linspace(0.9, 1.7, 12):
        sheet = printed(PATTERN, at(2.2, 0, height, *rng.uniform(-25, 25, 3)) @ T_LINK_OPTICAL)
        patches.append(detector(sensor.sensor).detect(sensor.capture(Scene([sheet]), 0, rng)))
        faces.append(face_of(sheet, sensor).inverse())
    points = np.array([table.with_role(each, table.SUPPORT)[:, table.POINT] for each in patches])
    mended = points - support_offsets(patches, 0.01)[..., None] * unit(points)
    before, after = (
        np.std([face.apply(own)[:, 2] for face, own in zip(faces, each, strict=True)])
        for each in (points, mended)
    )
    assert before > 0.002 and after < before / 2


def test_a_small_jump_on_black_squares_is_mostly_taken_out_too(rng):
    sensor, sheet = lidar(black_bias=0.006), printed(PATTERN, at(2.5, 0, 1.3, 5, 10, 20) @ T_LINK_OPTICAL)
    sweeps = [sensor.capture(Scene([sheet]), 0, rng) for _ in range(30)]
    heights = [
        on_the_board(detector(sensor.sensor).detect(each), face_of(sheet, sensor))[0][:, 2] for each in sweeps
    ]
    assert abs(np.mean(heights)) < 0.001  # left in, it would be 2 mm


def test_a_board_is_followed_and_the_furniture_is_dropped(rng):
    sensor = range_finder()
    scenario, finder = held_board([sensor], held_poses(rng, 4)), detector(sensor.sensor)
    found = [finder.detect(sensor.capture(scenario.scene, time, rng)) for time in np.arange(0, 6, 0.1)]
    counts = [len(np.unique(rows[:, table.GROUP])) for rows in found]
    assert counts[0] > 1 and np.median(counts[20:]) == 1 and min(counts) == 1


def test_a_long_rest_is_looked_at_only_now_and_then_and_the_next_pose_is_caught(rng):
    sensor = range_finder()
    scene, finder = held_board([sensor], held_poses(rng, 3)).scene, detector(sensor.sensor)
    on_board = {}
    for time in np.arange(0, 10.7, 0.1):
        held = min(time, 2.4) + max(time - 8.4, 0)  # the second pose lasts six seconds longer
        rows = finder.detect(replace(sensor.capture(scene, held, rng), stamp=round(time * 1e9)))
        centre = sensor.pose.inverse().apply(scene.solids[-3].pose_at(held).translation)
        on_board[round(time, 1)] = rows is not None and bool(np.any(norm(rows[:, :3] - centre) < 0.5))
    assert 4 <= sum(found for time, found in on_board.items() if 5 <= time < 8) <= 7
    assert all(found for time, found in on_board.items() if time > 10.2)


@pytest.mark.parametrize("count", [0, 1, 7, 3000])
def test_empty_and_shapeless_data_finds_nothing(count, rng):
    points = rng.normal(0, 3, (count, 3)).astype(np.float32)
    for kind, sweep in (
        ("lidar", Cloud(1, points)),
        ("range_finder", Scan(1, points * np.float32([1, 1, 0]))),
    ):
        assert len(detector(Sensor("s", kind)).detect(sweep)) == 0


@pytest.mark.parametrize("dictionary", ["", "5X5_100"])
def test_the_pdf_holds_the_board_at_its_true_size(dictionary, tmp_path):
    flags = ["--board", "6x9", "--square", "0.025", "--dictionary", dictionary]
    assert main(["board", str(tmp_path / "b.pdf"), *flags, "--paper", "a4"]) == 0
    text = (tmp_path / "b.pdf").read_text("latin-1")
    assert re.search(r"MediaBox \[ 0 0 841\.88\d* 595\.27", text) and "2.834646 0 0 2.834646 0 0 cm" in text
    expected = artwork(pattern_of(Settings(board="9x6", square=0.025, dictionary=dictionary)))
    drawn, dot = np.zeros_like(expected), 250 / expected.shape[1]
    for x, y, width, height in np.array(re.findall(r"([\d.]+) ([\d.]+) ([\d.]+) ([\d.]+) re", text), float):
        first = round((x - 23.5) / dot)
        drawn[round((192.5 - y - height) / dot), first : first + round(width / dot)] = True
    assert np.array_equal(drawn, expected)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["board", "b.pdf", *BOARD, "--paper", "A4"], "the largest --square that does is 0.026"),
        (["board", "b.png", *BOARD], "must end in .pdf"),
        (["board", "b.pdf", "--board", "9x6"], "needs --square"),
        (["board", "b.pdf", "--board", "9", "--square", "0.1"], "count the inner corners"),
        (["board", "b.pdf", "--board", "9x6", "--square", "80"], "in metres"),
        (["board", "b.pdf", *BOARD, "--dictionary", "5x5_10"], "did you mean '5X5_100'"),
        (["board", "b.pdf", "--board", "14x9", "--square", "0.03", "--dictionary", "4x4_50"], "needs 75"),
        (["calibrate", "bag", "--method", "wall", *BOARD, "--structure", "lines"], "did you mean 'line'"),
        (["calibrate", "bag", "--method", "wall", *BOARD, "--sector-deg", "-45"], "two different azimuths"),
    ],
)
def test_a_badly_described_board_is_refused_in_one_line(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2 and cause in capsys.readouterr().err and not list(tmp_path.iterdir())
