"""Cameras with no intrinsics, from each sort of recording to the files."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from bags import START, TINY, opened, rig_messages, write
from helpers import SPHERE
from lenses import SETTINGS, stereo

from extrinsic_calib import api
from extrinsic_calib.cli.main import main
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.observations import observation_lines
from extrinsic_calib.io.recordings.arrays import Arrays
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.inspection.summary import inspect_recording
from extrinsic_calib.pipeline.inspection.text import inspection_text
from extrinsic_calib.sim.recorder import header, info_message
from extrinsic_calib.sim.scenarios import LENS

BLACK = np.zeros((48, 64), np.uint8)


@pytest.fixture(params=["missing", "all zero"])
def bag(request, tmp_path):
    zero = replace(info_message(header("eye", START), TINY), width=0, height=0, k=np.zeros(9), p=np.zeros(12))
    messages = [each for each in rig_messages(3) if each[0] != "/eye/camera_info"]
    return write(
        tmp_path / "bag", [("/eye/camera_info", START, zero)] * (request.param != "missing") + messages
    )


def assert_stands_in(sensor):
    assert not sensor.has_intrinsics and (sensor.camera.width, sensor.camera.height) == (64, 48)


def test_a_bag_gives_the_size_and_inspect_names_the_methods_that_can_do_without(bag):
    assert_stands_in(opened(bag).sensors[0])
    inspection = inspect_recording([bag], Settings())
    assert inspection.methods == ["board", "wall"] and "intrinsics: none" in inspection_text(inspection)
    assert "The board and wall methods can calibrate its lens" in inspection.problems[0]


@pytest.mark.parametrize("words", [["calibrate", *SPHERE], ["calibrate", "--method", "motion"], ["monitor"]])
def test_other_methods_refuse_it_and_name_the_board(words, bag, tmp_path, capsys):
    assert main([words[0], str(bag), *words[1:], "--out", str(tmp_path / "out")]) == 2
    assert "which /eye/image_raw lacks; the board method can calibrate its lens" in capsys.readouterr().err


def test_a_topic_that_is_named_must_be_there(bag):
    with pytest.raises(InputError, match="has no CameraInfo on /typo"):
        opened(bag, intrinsics={"eye": "/typo"})


def test_a_folder_is_sized_by_its_first_readable_image_and_keeps_to_that(tmp_path):
    (tmp_path / "eye").mkdir()
    (tmp_path / "eye/1.png").write_text("damaged")
    cv2.imwrite(str(tmp_path / "eye/2.png"), BLACK)
    cv2.imwrite(str(tmp_path / "eye/3.png"), BLACK.T)
    recording = opened(tmp_path)
    assert_stands_in(recording.sensors[0])
    with pytest.raises(InputError, match="is 48x64 but the camera's first was 64x48"):
        _ = list(recording.read(["eye"]))[2].load().grey


def test_arrays_need_no_camera_but_depth_does(tmp_path):
    assert_stands_in(Arrays({"eye": api.Images([BLACK])}, SETTINGS, ["camera"]).sensors[0])
    with pytest.raises(InputError, match="need their camera's intrinsics"):
        Arrays({"eye": api.Images([BLACK], is_depth=True)}, SETTINGS, ["lidar"])
    (tmp_path / "depth").mkdir()
    cv2.imwrite(str(tmp_path / "depth/1.png"), BLACK.astype(np.uint16))
    with pytest.raises(InputError, match="is missing; give --intrinsics depth="):
        opened(tmp_path)


def test_saved_observations_solve_again_and_no_file_holds_the_stand_in(tmp_path):
    (tmp_path / "observations.jsonl").write_text("".join(observation_lines(stereo(LENS, count=14))))
    (tmp_path / "settings.yaml").write_text("{method: board, board: 9x6, square: 0.08}")
    assert main(["solve", str(tmp_path)]) == 0
    found = read_calibration(tmp_path / "calibration.yaml")
    assert not found.rig["left"].has_intrinsics and found.lens("left").fx == pytest.approx(LENS.fx, abs=2)
    text = (tmp_path / "calibration.yaml").read_text() + (tmp_path / "observations.jsonl").read_text()
    assert not re.search(r"fx\W+800", text)
