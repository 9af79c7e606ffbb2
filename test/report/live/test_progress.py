"""The bars, the next step and the pictures of a live run."""

from dataclasses import replace

import numpy as np
import pytest
from results import COVARIANCE, MOUNT, mixed_result

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL, Pose
from extrinsic_calib.methods import NAMES
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.report import overlay
from extrinsic_calib.report.live.banner import draw_banner
from extrinsic_calib.report.live.from_above import FromAbove, lies_towards, map_axes
from extrinsic_calib.report.live.progress import Bar, Progress, Step, Terminal, parse_progress, progress_json
from extrinsic_calib.report.live.sections import pose_rows
from extrinsic_calib.report.live.steps import DONE, cards_of, progress_of
from extrinsic_calib.sim.scenarios import LENS, at

BOARD = Settings(method="board")
AMPLE = {"places": 12, "depth": 1.5, "turn_deg": 70, "lean_deg": 60, "image": 0.2}


def result(verdict="weak", covariance=100 * COVARIANCE, has_intrinsics=True, **coverage):
    eye = SensorResult(verdict, MOUNT, covariance, advice=("Tilt it.",), coverage=AMPLE | coverage)
    rig = {"eye": Sensor("eye", "camera", "/eye", LENS, has_intrinsics=has_intrinsics)}
    return Calibration("lidar", {"lidar": SensorResult("good", Pose()), "eye": eye}, rig=rig)


@pytest.mark.parametrize(
    ("calibration", "words"),
    [
        (result(lean_deg=5, places=4), "Lean back and forth"),
        (result(turn_deg=10, depth=0.9), "Turn left and right"),
        (result(places=3, turn_deg=45), "Hold a new pose"),
        (result(), "Hold a new pose"),
        (result(has_intrinsics=False), "Reach the edges"),
        (result(covariance=COVARIANCE, depth=0.1), "Check the rig"),
        (result("good", COVARIANCE, depth=0.1), "Done"),
        (mixed_result(), "Show the board"),
    ],
)
def test_the_step_fills_the_emptiest_bar_and_only_the_verdict_ends_a_run(calibration, words):
    progress = progress_of(calibration, BOARD)
    assert progress.step.words == words and (progress.share == 1) == (words == "Done")
    assert parse_progress(progress_json(progress, {"cards": cards_of(calibration, BOARD)})) == progress


@pytest.mark.parametrize("method", NAMES)
def test_every_method_has_a_step_of_a_few_short_words(method):
    for calibration in (mixed_result(), result(places=2), result(depth=0, turned_axes=0)):
        progress = progress_of(calibration, Settings(method=method))
        words = progress.step.words.split()
        assert len(words) <= 4 and max(map(len, words)) <= 6 and len(progress.line()) < 45


def test_a_sigma_fills_its_bar_only_within_the_limit_in_every_direction():
    covariance = np.diag([0.018**2, 0.018**2, 0.04**2, *np.radians([0.1, 0.1, 0.6]) ** 2])
    (card,) = cards_of(result(covariance=covariance), BOARD)
    assert [bar.share for bar in card.axes] == pytest.approx([1, 1, 0.5, 1, 1, 0.5], abs=0.002)
    assert [bar.text for bar in card.sigmas] == ["±40 / 20 mm", "±0.6 / 0.3°"]
    covariance[2, 2], covariance[0, 1], covariance[1, 0] = 1e-6, 0.017**2, 0.017**2
    (card,) = cards_of(result(covariance=covariance), BOARD)
    assert card.sigmas[0].share < 0.85 and [bar.share for bar in card.axes[:3]] == [1, 1, 1]


@pytest.mark.parametrize(
    "text",
    ["", "[]", "7", '{"step": 1}', "[" * 9999, progress_json(Progress(Step("a", "b"), "", np.nan), {})],
)
def test_a_strangers_message_is_no_progress(text):
    with pytest.raises(InputError):
        parse_progress(text)


def test_the_pose_is_compared_at_the_urdfs_own_joint():
    links = [
        Link("base_link", "lidar", at(0, 0, 1)),
        Link("base_link", "mount", at(0.3, -0.1, 0.81, 2, -3, 21)),
    ]
    tree = FrameTree({each.child: each for each in (*links, Link("mount", "eye", T_LINK_OPTICAL))})
    (row,) = pose_rows(result(), tree)
    assert (row["parent"], row["child"], row["apart"]) == ("base_link", "mount", "10.0 mm and 1.00°")
    assert (row["old"][2::3], row["new"][2::3]) == (["810.0", "21.00"], ["800.0", "20.00"])
    assert 'xyz="0.3 -0.1 0.8"' in row["origin"] and "old" not in pose_rows(result(), FrameTree())[0]


def test_the_banner_keeps_to_the_bottom_of_the_image_and_shows_each_share():
    def drawn(share, width=640, tone="busy"):
        picture = np.full((480, width, 3), 7, np.uint8)
        draw_banner(picture, Progress(Step("Lean 30° 板", "lean", tone), bars=(Bar("Lean", share, ""),) * 7))
        return picture

    assert (drawn(0.5)[:420] == 7).all() and (drawn(0.5, 3)[:-1] == 7).all()
    quarter, half = (np.any(drawn(share) != drawn(0), 2).sum() for share in (0.25, 0.5))
    assert quarter > 1000 and half == pytest.approx(2 * quarter, rel=0.05)
    assert drawn(1, tone="good")[-1, 0].argmax() == 1 and drawn(1)[-1, 0].argmax() == 0


def test_the_terminal_gets_a_short_line_for_each_change_and_the_reason_for_a_stall_once():
    terminal, step = Terminal(), Step("Move the ball", "move")
    run = [(0, 0.1), (1, 0.2), (5, 0.3), (10, 0.3), (30, 0.3), (60, 0.3)]
    assert [terminal.news(Progress(step, "Go higher.", share), now) for now, share in run] == [
        "[#---------] 10% Move the ball.",
        "",
        "[###-------] 30% Move the ball.",
        "",
        "[###-------] 30% Move the ball. Go higher.",
        "",
    ]
    done = Progress(DONE, "Every sensor is good.", 1.0)
    assert [terminal.news(done, now) for now in (61, 99)] == ["[##########] 100% Done.", ""]


def test_only_the_patch_in_the_boards_direction_is_the_board():
    square = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
    corners = 0.1 * square + (0.3, 0, 1)
    assert lies_towards(0.4 * square + (1.0, 0.2, 3), corners)
    assert not any(lies_towards(0.4 * square + centre, corners) for centre in ((0, 0, 3), (-0.9, 0, -3)))


@pytest.mark.parametrize("mount", [at(0, 0, 0), at(0, 0, 0, roll=180, yaw=40)])
def test_what_the_camera_sees_ahead_and_to_its_left_is_up_and_left_from_above(mount):
    axes = map_axes(Sensor("lidar", "lidar"), mount.inverse() @ at(0, 0, 0, pitch=20) @ T_LINK_OPTICAL)
    board = mount.inverse().apply(np.array([[3.0, 1.4, 0], [3.0, 1.6, 0.5]]))
    picture = FromAbove().draw(board, [board], axes)
    middle, metre = np.array(picture.shape[:2]) / 2, len(picture) / 2 / 4
    found = np.argwhere((picture == overlay.DETECTED).all(2)).mean(0)
    assert (middle - found) / metre == pytest.approx([3, 1.5], abs=0.05)


def test_a_depth_camera_is_seen_from_above_its_optical_frame():
    axes = map_axes(replace(Sensor("depth", "lidar"), depth=LENS), None)
    assert axes.tolist() == [[1, 0, 0], [0, 0, 1]]
