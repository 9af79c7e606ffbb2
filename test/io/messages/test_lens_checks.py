"""Which lens goes with which image."""

from dataclasses import replace

import numpy as np
import pytest
from bags import START, TICK, opened, write
from quirks import BARREL, PINHOLE, bars, grey_message, series

from extrinsic_calib.geometry.lens_errors import pixels_apart
from extrinsic_calib.io.messages.names import info_topic_for
from extrinsic_calib.sim.recorder import header, info_message

BLANK = np.full((400, 640), 99, np.uint8)


def chosen(tmp_path, topic, pixels, infos=None, **settings):
    infos = infos or {"camera_info": BARREL}
    rows = [(f"/c/{name}", START, info_message(header("eye", START), lens)) for name, lens in infos.items()]
    rows += series(f"/c/{topic}", lambda stamp: grey_message(pixels, "eye", stamp), 1)
    recording = opened(write(tmp_path / "bag", rows), **settings)
    return recording.sensors[0], " ".join(recording.notes)


@pytest.mark.parametrize(
    ("topic", "true", "words"),
    [
        ("image_raw", BARREL, ""),
        ("image_rect", PINHOLE, "taken as rectified, since that makes their edges straight; --raw"),
        ("imageUndistorted", PINHOLE, "taken as rectified, since"),
        ("image_rect", BARREL, "taken as raw, despite their name, since that makes their edges straight"),
        ("image_rect_raw", PINHOLE, "taken as rectified, since"),
        ("image", PINHOLE, "taken as rectified, despite their name"),
    ],
)
def test_straight_edges_overrule_the_name(tmp_path, topic, true, words):
    sensor, said = chosen(tmp_path, topic, bars(true))
    assert pixels_apart(sensor.camera, true) < 1e-6 and words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    ("topic", "lens", "words"),
    [
        ("image_undistorted", PINHOLE, "by their name alone; --raw /c/image_undistorted"),
        ("image_rect_raw", BARREL, "since their intrinsics have distortion; --rectified"),
    ],
)
def test_with_no_edges_what_is_assumed_is_said(tmp_path, topic, lens, words):
    sensor, said = chosen(tmp_path, topic, BLANK)
    assert pixels_apart(sensor.camera, lens) < 1e-6 and words in said


def test_the_user_overrules_the_edges(tmp_path):
    sensor, said = chosen(tmp_path, "image_rect", bars(PINHOLE), raw=["eye"])
    assert sensor.camera == BARREL and not said


@pytest.mark.parametrize(
    "other", [replace(BARREL, distortion=(0.15, 0.0, 0.0, 0.0, 0.0)), replace(BARREL, width=660)]
)
def test_the_images_choose_among_several_camera_infos(tmp_path, other):
    infos = {"camera_info": other, "camera_info_factory": BARREL}
    sensor, said = chosen(tmp_path, "image", bars(BARREL), infos)
    assert sensor.camera == BARREL and "from /c/camera_info_factory, not /c/camera_info" in said
    assert "going by the images" in said


def test_camera_infos_that_nothing_tells_apart_leave_a_doubt(tmp_path):
    infos = {"a/camera_info": BARREL, "b/camera_info": BARREL.with_focal_error(0.1)}
    sensor, said = chosen(tmp_path, "image", BLANK, infos)
    assert "--intrinsics /c/image=TOPIC" in sensor.quirks.doubt and sensor.quirks.doubt in said
    told = opened(tmp_path / "bag", intrinsics={"eye": "/c/b/camera_info"}).sensors[0]
    assert told.camera == infos["b/camera_info"] and not told.quirks.doubt


def test_a_camera_info_that_starts_empty_is_waited_for_and_one_that_changes_is_doubted(tmp_path):
    def info(stamp):
        lens = BARREL.with_focal_error(0.05 * (stamp > START + 2 * TICK))
        sent = info_message(header("eye", stamp), lens)
        return replace(sent, k=np.zeros(9)) if stamp == START else sent

    rows = [("/c/image", START, grey_message(BLANK, "eye", START)), *series("/c/camera_info", info)]
    recording = opened(write(tmp_path / "bag", rows))
    assert recording.sensors[0].camera == BARREL
    assert recording.notes == [recording.sensors[0].quirks.doubt] and "changes by" in recording.notes[0]


@pytest.mark.parametrize(
    ("image", "info"),
    [
        ("/c/image_raw/compressed", "/c/camera_info"),
        ("/c/image_undistorted", "/c/camera_info_rect"),
        ("/c/left_image", "/c/left_camera_info"),
        ("/c/preview/image/zstd", "/c/preview/camera_info"),
        ("/d/image", None),
    ],
)
def test_the_names_pair_an_image_with_its_camera_info(image, info):
    offered = ["/c/camera_info", "/c/camera_info_rect", "/c/left_camera_info", "/c/preview/camera_info"]
    assert info_topic_for(image, "", dict.fromkeys(offered, "")) == info
