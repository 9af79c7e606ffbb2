"""The list of views: their names, what became of each, their close-ups, and leaving some out."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from helpers import EYE, camera, lidar, solve
from results import ESTIMATED, MOUNT, with_lens

from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import SECOND, Cloud, Image
from extrinsic_calib.model.observation import Observation
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.model.views import NamedView, Outcome
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.views import named_views, without_views
from extrinsic_calib.report import output, overlay
from extrinsic_calib.report.close_ups import BANDS, close_ups
from extrinsic_calib.report.excerpts import MOST_CLOSE_UPS, excerpts_of
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.board_scenarios import PATTERN, held_board, held_poses, snapshots

SETTINGS = Settings(method="board", board="9x6", square=0.08)
METHOD = method_for(SETTINGS)


def observe(sensors, count):
    rng = np.random.default_rng(1)
    return board_observations(held_board(sensors, held_poses(rng, count), PATTERN), SETTINGS, rng)


def recording_of(image, cloud=None):
    def read(frames, *_):
        return [
            SimpleNamespace(
                load=lambda: Cloud(0, cloud) if frames == ["lidar"] else Image(0, lambda _: image)
            )
        ]

    return SimpleNamespace(read=read)


@pytest.fixture(scope="module")
def spoilt():
    """Still views, of which the first five have one fault each."""
    observed, rng = observe(snapshots([camera(), lidar()]), 26), np.random.default_rng(0)
    images, clouds = ([replace(o, table=o.table.copy()) for o in observed.of(f)] for f in (EYE, "lidar"))
    images[0], clouds[2] = (replace(each, table=table.nothing()) for each in (images[0], clouds[2]))
    images[1].table[:, table.PIXEL] += rng.normal(0, 3, (len(images[1].table), 2))
    clouds[3].table[:, table.POINT] *= 1.5
    points = clouds[4].table[:, table.POINT]
    points *= 1 + 0.06 / np.linalg.norm(points, axis=1, keepdims=True)
    named = [replace(each, name=f"shot {index}") for index, each in enumerate(images)]
    return replace(observed, observations=[*named, *clouds])


def test_each_view_has_its_residuals_or_the_reason_that_it_was_not_used(spoilt):
    result = solve(spoilt, replace(SETTINGS, without_views=["shot_5"]))
    views = result.report_data.views
    assert [each.name for each in views] == [f"shot_{index}" for index in range(26)]
    assert [(each.outcomes[EYE].reason, each.outcomes["lidar"].reason) for each in views[:6]] == [
        ("no board in the image", "no usable image at that time"),
        ("blurred, or its corners do not fit the lens", "no usable image at that time"),
        ("no other sensor's data to compare it with", "no patch of the board's size"),
        ("no other sensor's data to compare it with", "its patch is not where the board is"),
        ("", "an outlier"),
        ("left out by the user", "left out by the user"),
    ]
    assert 0.03 < views[4].outcomes["lidar"].metres < 0.07
    used = [each.outcomes for each in views if not each.outcomes["lidar"].reason]
    assert len(used) == 20 and max(e["lidar"].metres for e in used) < 0.01
    assert np.mean([each[EYE].pixels for each in used]) == pytest.approx(0.1 * np.sqrt(2), rel=0.15)


def test_solve_leaves_views_out_keeps_them_and_draws_the_close_ups_again(spoilt, tmp_path, capsys):
    def again(*flags):
        return main(["solve", str(tmp_path), *flags]), (tmp_path / "report.html").read_text("utf-8")

    settings, result = replace(SETTINGS, out=str(tmp_path)), solve(spoilt, SETTINGS)
    lens = spoilt.sensors[EYE].camera
    recording = recording_of(np.zeros((lens.height, lens.width), np.uint8), np.ones((1, 3)))
    output.save(result, spoilt, settings, excerpts=excerpts_of(recording, result, METHOD))
    stored = (tmp_path / output.OBSERVATIONS).read_bytes()

    page = again("--without-views", "shot_7", "shot_9")[1]
    assert page.count("<img") == 26 and "--without-views shot_7 shot_9<" in page and "drawn anew" in page
    assert f"the reference, {result.sensors['lidar'].views - 2} views" in page
    assert (tmp_path / output.OBSERVATIONS).read_bytes() == stored
    assert load_settings(tmp_path / output.SETTINGS, {}).without_views == ["shot_7", "shot_9"]
    assert again("--without-views", "shot_26") == (2, page)
    assert "there is no view 'shot_26'" in capsys.readouterr().err

    (tmp_path / output.CLOSE_UPS).write_text("{}\n")
    page = again("--all-views")[1]
    assert "left out by the user" not in page and "<img" not in page and "close_ups.jsonl is damaged" in page


def test_a_continuous_recording_has_a_view_for_each_place_whatever_the_settings():
    observed = observe([camera(), camera("second")], 5)
    views = named_views(observed, SETTINGS)
    assert len(views) == 5 and views[0].name.startswith("0.0-")
    settings = replace(SETTINGS, square=0.2, without_views=[views[2].name])
    marked = named_views(observed, settings)
    assert [each.name for each in marked] == [each.name for each in views]
    first, last = map(float, views[2].name.rstrip("s").split("-"))
    origin = min(each.stamp for each in observed.observations)
    for before, after in zip(
        observed.observations, without_views(observed, marked, settings).observations, strict=True
    ):
        beyond = abs((before.stamp - origin) / SECOND - (first + last) / 2) - (last - first) / 2
        assert abs(beyond) < 0.06 or len(after.table) == len(before.table) * (beyond > 0)
    with pytest.raises(InputError, match="leaves out every view"):
        solve(observed, replace(SETTINGS, without_views=[each.name for each in views]))


def test_views_are_named_by_their_files_or_else_numbered(tmp_path):
    for run in ("one", "two"):
        for sensor in ("left", "right"):
            (tmp_path / run / sensor).mkdir(parents=True)
            for stem in ("-a,b", "007"):
                cv2.imwrite(str(tmp_path / run / sensor / f"{stem}.png"), np.zeros((48, 64), np.uint8))
    recording = open_recording([tmp_path / "one", tmp_path / "two"], SETTINGS, METHOD.detectors)
    observed = detect_all(METHOD, recording, SETTINGS)[0]
    output.save(solve(observed, SETTINGS), observed, replace(SETTINGS, out=str(tmp_path)))
    observed = read_observations(tmp_path / output.OBSERVATIONS)
    assert [each.name for each in named_views(observed, SETTINGS)] == ["007", "_a_b", "007@2", "_a_b@2"]
    observed.observations = [replace(each, name="") for each in observed.observations]
    views = named_views(observed, load_settings(None, {**vars(SETTINGS), "without_views": [2, "4"]}))
    assert [each.name for each in views if each.is_left_out] == ["2", "4"]


def shown(count, suspect=None):
    """A result with so many views of one board, and that board's pose in the camera."""
    board = Pose.from_rpy([0.3, 0.1, 3.0], [0.3, -0.4, 0.2])
    corners = board.apply(PATTERN.corners)
    rows = table.rows(table.CORNER, corners, np.arange(len(corners)), pixels=ESTIMATED.project(corners))
    views = [
        NamedView(
            str(index),
            {f: [Observation(f, index, index, rows)] for f in ("eye", "lidar")},
            outcomes={"lidar": Outcome(is_suspect=index == suspect)},
        )
        for index in range(count)
    ]
    return replace(with_lens(), report_data=ReportData(views=views)), board


def test_a_close_up_has_each_point_at_its_pixel_in_the_colour_of_its_distance_from_the_board():
    result, board = shown(1)
    points = board.apply(np.column_stack([np.linspace(-0.4, 0.4, 5), [0.3] * 5, [-0.2, -0.06, 0, 0.06, 0.2]]))
    true = MOUNT.apply(points)
    measured = true * (1.002 + 0.03 / np.linalg.norm(true, axis=1, keepdims=True))
    grey = np.full((ESTIMATED.height, ESTIMATED.width), 128, np.uint8)
    earlier = replace(result.sensors["eye"], pose=MOUNT @ Pose.from_rpy([0, 0, 0], [0.02, 0, 0]))
    cut_with = replace(result, sensors={**result.sensors, "eye": earlier})
    (excerpt,) = excerpts_of(recording_of(grey, measured), cut_with, METHOD)
    (close_up,) = close_ups([excerpt], result, SETTINGS)
    picture = cv2.imdecode(np.frombuffer(close_up.jpeg, np.uint8), cv2.IMREAD_COLOR).astype(float)
    zoom = picture.shape[1] / excerpt.box[2]
    assert zoom > 2
    for (colour, _), pixel in zip(BANDS, ESTIMATED.project(points), strict=True):
        dot = np.argwhere(np.linalg.norm(picture[..., ::-1] - list(bytes.fromhex(colour[1:])), axis=2) < 60)
        assert len(dot) > 20
        assert np.linalg.norm((dot.mean(0)[::-1] + 0.5) / zoom - 0.5 + excerpt.box[:2] - pixel) < 0.5


def test_the_count_and_the_bytes_of_pictures_are_bounded_and_suspect_views_come_first(rng):
    grey = np.zeros((ESTIMATED.height, ESTIMATED.width), np.uint8)
    excerpts = excerpts_of(recording_of(grey, np.ones((1, 3))), shown(300, suspect=2)[0], METHOD)
    stamps = [each.stamp for each in excerpts]
    assert len(stamps) == MOST_CLOSE_UPS and 2 in stamps and max(stamps) > 280
    assert 15_000 < len(overlay.jpeg_within(rng.integers(0, 255, (600, 800, 3), np.uint8), 50_000)) <= 50_000
