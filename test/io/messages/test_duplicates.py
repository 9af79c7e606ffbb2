"""One device on several topics, and several devices on one."""

import struct
import zlib

import numpy as np
import pytest
from bags import START, TICK, TINY, opened, write
from quirks import as_message, grey_message, in_order, scan, series, sweep, walls

from extrinsic_calib.errors import InputError
from extrinsic_calib.sim.recorder import header, info_message, message

ANGLES = np.linspace(-2, 2, 101)
PIXELS = np.random.default_rng(0).integers(0, 255, (48, 64), np.uint8)


def used(tmp_path, *topics):
    recording = opened(write(tmp_path / "bag", in_order(*(series(*each) for each in topics))))
    assert sum("stands for its frame" in each for each in recording.notes) == len(topics) - 1
    (sensor,) = recording.sensors
    return sensor.source


def layout(fields=("time", "ring"), part=slice(None), scale=1.0):
    cloud = sweep().where(part)
    return lambda stamp: as_message(cloud, "top", stamp, scale * cloud.points, fields)


def test_of_a_lidars_layouts_and_returns_the_fullest_is_used(tmp_path):
    topics = [("/aw", layout(())), ("/aw_ex", layout()), ("/thin", layout(part=slice(None, None, 3)))]
    assert used(tmp_path, *topics, ("/aw_ex_filtered", layout())) == "/aw_ex"


def test_a_second_return_is_of_the_same_lidar(tmp_path):
    assert used(tmp_path, ("/os/points", layout()), ("/os/points2", layout(scale=1.5))) == "/os/points"


def test_two_lidars_that_name_one_frame_are_still_refused(tmp_path):
    with pytest.raises(InputError, match="both have the frame 'top'"):
        used(tmp_path, ("/a/points", layout()), ("/b/points", lambda t: as_message(sweep(1.0), "top", t)))


def test_a_scan_is_preferred_to_its_cloud_and_to_its_filtered_copy(tmp_path):
    flat = walls(ANGLES)[:, None] * np.stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES], 1)

    def own(stamp):
        return scan(stamp, walls(ANGLES), -2, 2, 0.04)

    cloud = ("/c", lambda stamp: as_message(sweep(), "laser", stamp, flat, ()))
    assert used(tmp_path, cloud, ("/scan", own), ("/clean/ranges", own)) == "/scan"


def zstd(stamp, pixels=PIXELS, encoding=b"mono8"):
    head = struct.pack("<IIBII", *pixels.shape, 0, pixels[0].nbytes, len(encoding)) + encoding
    data = np.frombuffer(head + zlib.compress(pixels.tobytes()), np.uint8)
    return message("sensor_msgs/CompressedImage", header("eye", stamp), "zstd", data)


def test_a_cameras_full_image_is_preferred_to_its_preview_its_transports_and_its_cloud(tmp_path):
    ahead = np.abs(sweep().points)
    topics = [
        ("/oak/rgb/image_raw", lambda stamp: grey_message(PIXELS, "eye", stamp)),
        ("/oak/rgb/small", lambda stamp: grey_message(PIXELS[::2, ::2].copy(), "eye", stamp)),
        ("/oak/rgb/preview/image_raw", lambda stamp: grey_message(PIXELS[:20, :20].copy(), "eye", stamp)),
        ("/oak/rgb/image_raw/zstd", zstd),
        ("/oak/points", lambda stamp: as_message(sweep(), "eye", stamp, ahead, ())),
    ]
    assert used(tmp_path, *topics) == "/oak/rgb/image_raw"


def test_the_zstd_transport_is_read_where_it_is_all_that_there_is(tmp_path):
    recording = opened(write(tmp_path / "bag", series("/image/zstd", zstd)))
    assert np.array_equal(next(recording.read(["eye"])).load().grey, PIXELS)
    depth = series("/depth/image/zstd", lambda t: zstd(t, np.full((48, 64), 1500, "<u2"), b"16UC1"))
    rows = [("/depth/camera_info", START, info_message(header("eye", START), TINY)), *depth]
    assert next(opened(write(tmp_path / "b", rows)).read(["eye"])).load().points[:, 2] == pytest.approx(1.5)


def test_each_frame_on_a_topic_is_a_sensor_with_its_own_intrinsics(tmp_path):
    lenses = {"left": TINY, "right": TINY.with_focal_error(0.2)}
    rows = in_order(
        *(series("/camera_info", lambda t, f=f: info_message(header(f, t), lenses[f])) for f in lenses),
        *(series("/image", lambda t, f=f: grey_message(0 * PIXELS + len(f), f, t)) for f in lenses),
    )
    recording = opened(write(tmp_path / "bag", rows))
    assert {each.frame: each.camera for each in recording.sensors} == lenses
    assert recording.counts == {"left": 5, "right": 5} and "--frames /image=left" in recording.notes[0]
    assert [each.load().grey.max() for each in recording.read(["right"])] == [5] * 5
    one = opened(tmp_path / "bag", frames={"/image": "left"})
    assert len(list(one.read(["left"]))) == 10


def test_a_frame_that_appears_late_is_not_taken_for_the_first(tmp_path):
    rows = series("/image", lambda t: grey_message(PIXELS, "a" if t < START + 19 * TICK else "b", t), 20)
    with pytest.raises(InputError, match="names the frame 'b', not 'a'"):
        list(opened(write(tmp_path / "bag", rows)).read(["a"]))[-1].load()


def test_a_frame_id_that_counts_the_images_is_one_camera(tmp_path):
    rows = series("/image", lambda t: grey_message(PIXELS, str((t - START) // TICK), t), 15)
    assert len([each.load() for each in opened(write(tmp_path / "bag", rows)).read(["0"])]) == 15
