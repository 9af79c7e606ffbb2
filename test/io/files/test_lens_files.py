"""Intrinsics as other programs and people write them."""

import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from test_intrinsics import LENS, RECTIFIED, ROS, K, P, read

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.intrinsics import read_lens
from extrinsic_calib.io.files.records import camera_from, camera_record
from extrinsic_calib.io.messages.intrinsics import camera_warnings, read_intrinsics
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings

D = list(LENS.distortion)
SIZE = {"width": 640, "height": 480}
FLAT = {"fx": 500.5, "fy": 501.5, "cx": 322, "cy": 238}
NAMED = dict(zip(["k1", "k2", "p1", "p2", "k3"], D, strict=True))
ECHO = {
    "header": {"frame_id": "eye"},
    **SIZE,
    "distortion_model": "plumb_bob",
    "d": D,
    "k": K.ravel().tolist(),
}
BOUGUET = f"""% Intrinsic and Extrinsic Camera Parameters
fc = [ 500.5 ; 501.5 ];
cc = [ 322.0 ; 238.0 ];
alpha_c = 0.000;
kc = [ {" ; ".join(map(str, D))} ];
fc_error = [ 3.9 ; 4.0 ];
nx = 640;
ny = 480;\t% pixels
"""
TOML = f"""[cameras.0]
size = [640, 480]
matrix = [[9.0, 0, 9], [0, 9, 9], [0, 0, 1]]
distortions = []
[cameras.1]
size = [640, 480]
matrix = {K.tolist()}
distortions = {D}
"""
RAYS = np.random.default_rng(0).uniform([-0.6, -0.45, 1], [0.6, 0.45, 1], (40, 3))


def echoed(**more):
    return yaml.safe_dump(ECHO | more) + "---\n"


def stereo(suffix):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    values = {"M1": K, "D1": [D], "M2": K * [[2], [2], [1]], "D2": [D], "R": -np.eye(3), "R1": np.eye(3)}
    for name, value in (values | {"P1": np.reshape(P, (3, 4)), "imageSize": [[640, 480]]}).items():
        storage.write(name, np.array(value, float))
    return storage.releaseAndGetString()


@pytest.mark.parametrize(
    "content",
    [
        echoed(),
        "WARNING: topic [/a] does not appear to be published yet\n" + 2 * echoed() + "header:\n  fra",
        echoed().replace("\n", "\r\n"),
        SIZE | FLAT | NAMED,
        SIZE | {"model_type": "PINHOLE", "projection_parameters": FLAT, "distortion_parameters": NAMED},
        {f"Camera.{key}": value for key, value in (SIZE | FLAT | NAMED).items()},
        {"/**": {"ros__parameters": {"size": [640, 480], "intrinsics": FLAT, "distortion": D}}},
        json.dumps({"K": K.tolist(), "D": [D], "resolution": "640x480"}, indent="\t"),
        json.dumps({"cameras": [{"name": "right", "K": [1] * 9}, {"name": "left", **ECHO}]}),
        SIZE | {"K_left": K.tolist(), "D_left": D, "K_right": [1] * 9},
        stereo(".yaml"),
        stereo(".xml"),
        BOUGUET,
        SIZE | {"lens": {"matrix": K.tolist(), "distortion": D}, "mount": {"matrix": np.eye(4).tolist()}},
    ],
)
def test_each_way_of_writing_a_lens_gives_that_lens(tmp_path, content):
    assert read(tmp_path, content) == LENS


def test_bouguets_skew_is_a_share_of_the_focal_length_and_his_binary_file_is_named(tmp_path):
    assert read(tmp_path, BOUGUET.replace("0.000;", "0.01;")).skew == pytest.approx(0.01)
    with pytest.raises(InputError, match=r"a\.mat: MATLAB's .* Calib_Results\.m "):
        read_lens(str(tmp_path / "a.mat"), "left")


def test_toml_gives_the_camera_that_is_named(tmp_path):
    (path := tmp_path / "cameras.toml").write_text(TOML)
    lens = read_lens(f"{path}:1", "left")
    assert (lens.width, lens.height, lens.k, lens.d) == (640, 480, K.ravel().tolist(), D)
    for text, fault in ((TOML + "=", "line 9 is not valid TOML"), (f"[{'a.' * 900}a]", "over the limit")):
        path.write_text(text)
        with pytest.raises(InputError, match=fault):
            read_lens(str(path), "left")


def test_a_stereo_file_gives_the_camera_that_is_named_and_its_rectification(tmp_path):
    assert read(tmp_path, stereo(".yaml"), "/left/image_rect") == RECTIFIED
    assert (
        read(tmp_path, stereo(".yaml"), "/right/image").fx
        == read(tmp_path, stereo(".yaml"), "/a", ":2").fx
        == 1001
    )
    with pytest.raises(InputError, match="which of 1, 2 is /camera1/image; write FILE:1"):
        read(tmp_path, stereo(".yaml"), "/camera1/image")


def test_an_echoed_message_keeps_its_binning_and_region(tmp_path):
    roi = {"x_offset": 40, "y_offset": 0, "width": 600, "height": 480, "do_rectify": False}
    lens = read(tmp_path, echoed(binning_x=2, binning_y=2, roi=roi))
    assert (lens.width, lens.height, lens.fx, lens.cx) == (300, 240, 250.25, 140.75)


def test_a_file_with_no_size_takes_the_images_and_says_what_it_assumes(tmp_path):
    (path := tmp_path / "k.json").write_text(json.dumps(FLAT))
    eye, notes = Sensor("eye", "camera", "/a"), []
    lens = read_intrinsics(str(path), eye.without_intrinsics(640, 480), Settings(), notes)
    assert lens == replace(LENS, distortion=(0,) * 5)
    assert "no distortion" in notes[0] and "640x480" in notes[1]
    with pytest.raises(InputError, match="far from the middle of the images' 1280x960"):
        read_intrinsics(str(path), eye.without_intrinsics(1280, 960), Settings())


def test_a_fisheyes_skew_is_used_as_opencv_uses_it(tmp_path):
    skewed, d = K + np.diag([-4.8, 0], 1), [0.1, -0.02, 0.003, 0]
    changes = {
        "camera_matrix": skewed.tolist(),
        "distortion_model": "equidistant",
        "distortion_coefficients": d,
    }
    lens = read(tmp_path, ROS | changes)
    pixels = cv2.fisheye.projectPoints(
        RAYS[None], np.zeros(3), np.zeros(3), K, np.array(d), alpha=-4.8 / 500.5
    )
    assert_projects(lens, pixels[0][0])
    assert "2.3 px" in next(camera_warnings(Sensor("eye", "camera", "/a", lens)))
    assert camera_from(camera_record(lens)) == lens and "skew" not in camera_record(LENS)


def test_all_fourteen_coefficients_are_used_as_opencv_uses_them(tmp_path):
    d = [*D, 0.01, 0.002, 0.001, 0.004, -0.002, 0.003, 0.001, 0.02, -0.03]
    lens = read(tmp_path, SIZE | {"K": K.tolist(), "D": d})
    assert_projects(lens, cv2.projectPoints(RAYS, np.zeros(3), np.zeros(3), K, np.array(d))[0][:, 0])


def assert_projects(lens, pixels):
    rays = lens.unproject(pixels)
    assert np.abs(lens.project(RAYS) - pixels).max() < 1e-6 and np.abs(rays / rays[:, 2:] - RAYS).max() < 1e-6


def test_named_coefficients_of_a_fisheye_keep_their_order(tmp_path):
    content = SIZE | FLAT | {"k1": 0.1, "k2": 0.2, "k3": 0.3, "k4": 0.4}
    assert read(tmp_path, content | {"Camera.type": "KannalaBrandt8"}).distortion == (0.1, 0.2, 0.3, 0.4)
    with pytest.raises(InputError, match="a fisheye's or not"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (SIZE | FLAT | {"radial_distortion": [0.1, 0.2]}, "'radialdistortion' is not understood"),
        (SIZE | FLAT | NAMED | {"model_type": "MEI"}, "no model like MEI"),
        (SIZE | FLAT | {"coeffs": D, "model": "Inverse Brown Conrady"}, "no model like Inverse"),
        (SIZE | FLAT | {"fx": "500,5"}, "write 1.5 for 1,5"),
        (SIZE | {"fx": 500}, "has fx, but no fy"),
        ("<a><K></a>", "line 1 is not valid XML"),
    ],
)
def test_nothing_that_matters_is_dropped(tmp_path, content, words):
    with pytest.raises(InputError, match=words) as caught:
        read(tmp_path, content)
    assert str(caught.value).startswith(str(tmp_path / "lens"))
