"""Intrinsics from each tool's files, and which frame and which model a camera's images have."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from bags import START, TINY, opened, picture, write

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.io.messages.intrinsics import camera_from_info, camera_warnings, read_intrinsics
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.recorder import header, info_message

LENS = Camera(640, 480, 500.5, 501.5, 322.0, 238.0, "plumb_bob", (-0.1, 0.02, 0.001, -0.002, 0.003))
K = np.array([[500.5, 0, 322], [0, 501.5, 238], [0, 0, 1]])
P = [450, 0, 310, -45, 0, 450, 230, 0, 0, 0, 1, 0]
RECTIFIED = Camera(640, 480, 450.0, 450.0, 310.0, 230.0)
ROS = {
    "image_width": 640,
    "image_height": 480,
    "camera_matrix": {"rows": 3, "cols": 3, "data": K.ravel().tolist()},
    "distortion_model": "plumb_bob",
    "distortion_coefficients": {"data": list(LENS.distortion)},
    "rectification_matrix": {"data": np.eye(3).ravel().tolist()},
    "projection_matrix": {"data": P},
}
INI = f"""# from the calibrator
[image]
width
640
; its size
height
480
[left]
camera matrix
500.5 0 322
0 501.5 238
0 0 1
distortion
-0.1 0.02 1e-3 -0.002 0.003
rectification
1 0 0 0 1 0 0 0 1
projection
{" ".join(map(str, P))}
"""


def kalibr(topic, **changes):
    lens = {"camera_model": "pinhole", "intrinsics": [500.5, 501.5, 322, 238], "resolution": [640, 480]}
    return {
        **lens,
        "distortion_model": "radtan",
        "distortion_coeffs": [-0.1, 0.02, 0, 0],
        "rostopic": topic,
        **changes,
    }


def read(tmp_path, content, topic="/left/image_raw", ending="", **settings):
    (tmp_path / "lens").write_text(content if isinstance(content, str) else yaml.safe_dump(content))
    return read_intrinsics(
        f"{tmp_path / 'lens'}{ending}", Sensor("eye", "camera", topic), Settings(**settings)
    )


@pytest.mark.parametrize("content", [ROS, INI, INI.replace("\n", "\r\n")])
def test_ross_files_give_k_for_raw_images_and_p_for_rectified_ones(tmp_path, content):
    assert read(tmp_path, content) == read(tmp_path, content, "/left/image_rect", raw=["eye"]) == LENS
    assert (
        read(tmp_path, content, "/left/image_rect") == read(tmp_path, content, rectified=["eye"]) == RECTIFIED
    )


@pytest.mark.parametrize("suffix", [".yaml", ".xml", ".json"])
def test_opencvs_own_files(tmp_path, suffix):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for name, value in [("image_width", 640), ("image_height", 480), ("cameraMatrix", K)]:
        storage.write(name, value)
    storage.write("distCoeffs", np.array([LENS.distortion]))
    assert read(tmp_path, storage.releaseAndGetString()) == LENS


def test_opencv_4s_first_line_and_its_longer_models(tmp_path):
    text = f"%YAML:1.0\n---\nimage_size: [640, 480]\nK: !!opencv-matrix\n  data: {K.ravel().tolist()}\nD: "
    assert read(tmp_path, f"{text}{[0.01] * 8}").distortion == (0.01,) * 8
    assert read(tmp_path, f"{text}{[0.01] * 4}\nfisheye_model: 1").model == "equidistant"
    with pytest.raises(InputError, match="cannot take 15"):
        read(tmp_path, f"{text}{[0.01] * 15}")


def test_kalibrs_camera_is_chosen_by_its_topic_or_its_name(tmp_path):
    chain = {
        "cam0": kalibr("/right/image_rect", distortion_model="equidistant"),
        "cam1": kalibr("/left/image_raw"),
    }
    plain = replace(LENS, distortion=(-0.1, 0.02, 0, 0))
    assert (
        read(tmp_path, chain, "/left/image_raw/compressed") == read(tmp_path, chain, "/a", ":cam1") == plain
    )
    assert read(tmp_path, chain, "/right/image_rect") == replace(plain, model="equidistant")


def without(*keys):
    return {key: value for key, value in ROS.items() if key not in keys}


@pytest.mark.parametrize(
    ("content", "topic", "words"),
    [
        ({"cam0": kalibr("/a"), "cam1": kalibr("/b")}, "/c", "write FILE:cam0"),
        ({"cam0": kalibr("/a", camera_model="omni")}, "/a", "no model like omni-radtan"),
        (without("image_width"), "/a", "add image_width"),
        (without("camera_matrix"), "/a", "no 'camera_matrix'"),
        (without("projection_matrix"), "/image_rect", "--raw"),
        ({**without("distortion_model"), "distortion_coefficients": [0.1] * 4}, "/a", "a fisheye's or not"),
        ({**ROS, "camera_matrix": K.T.tolist()}, "/a", "transposed"),
        ({**ROS, "camera_matrix": [0] * 9}, "/a", "the camera matrix is all zero"),
        (INI + INI, "/a", "two cameras"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "/a", "DOCTYPE"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, topic, words):
    with pytest.raises(InputError, match=words) as caught:
        read(tmp_path, content, topic)
    assert str(tmp_path / "lens") in str(caught.value)


def test_intrinsics_for_another_size_and_a_bodys_frame_get_a_warning():
    assert not list(camera_warnings(Sensor("eye", "camera", "/a", LENS)))
    size, frame = camera_warnings(
        Sensor("camera_link", "camera", "/a", replace(LENS, width=1280, height=960))
    )
    assert "for another size" in size and "--frames /a=NAME" in frame


def test_a_rectified_region_of_interest_is_refused():
    info = info_message(header("eye", START), LENS)
    info = replace(info, roi=replace(info.roi, width=100, height=100, do_rectify=True))
    assert camera_from_info(info, False).width == 100
    with pytest.raises(InputError, match="use the raw images"):
        camera_from_info(info, True)


@pytest.mark.parametrize(
    ("right_frame", "expected"), [("left_eye", "stereo/right"), ("right_eye", "right_eye")]
)
def test_a_stereo_baseline_is_counted_once(tmp_path, right_frame, expected):
    """Under the left camera's frame, P already holds the baseline; the pose must not go by that name too."""
    messages = []
    for side, frame, shift in (("left", "left_eye", 0), ("right", right_frame, -6.0)):
        info = info_message(header(frame, START), TINY)
        info.p[3] = shift
        messages.append((f"/stereo/{side}/camera_info", START, info))
        messages.append((f"/stereo/{side}/image_rect", START, picture(info.header)))
    file = write(tmp_path / "bag", messages)
    left, right = opened(file).sensors
    assert (left.frame, right.frame) == ("left_eye", expected) and left.camera == right.camera
    assert opened(file, sensors=["/stereo/right/image_rect"]).sensors == [right]
