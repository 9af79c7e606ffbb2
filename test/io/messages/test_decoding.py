from dataclasses import replace

import cv2
import numpy as np
import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.messages.clouds import decode_cloud
from extrinsic_calib.io.messages.images import checked_against, decode_image
from extrinsic_calib.io.messages.intrinsics import camera_from_info
from extrinsic_calib.io.messages.scans import decode_scan
from extrinsic_calib.io.messages.topics import decode_for, sensor_of
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.perception.lines.scan_pattern import point_times
from extrinsic_calib.sim.recorder import cloud_message, header, info_message, message
from extrinsic_calib.sim.scenarios import LENS

STAMP = 1_750_000_000_123_456_789
HEAD = header("sensor", STAMP)
BLUE, GREEN, RED = 40, 120, 200
SWEEP = np.linspace(0, 0.1, 12)


def image(pixels, encoding, padding=0, big_endian=False):
    rows = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<")).reshape(len(pixels), -1)
    data = np.pad(rows.view(np.uint8), ((0, 0), (0, padding)))
    shape = pixels.shape[:2]
    return message("sensor_msgs/Image", HEAD, *shape, encoding, big_endian, data.shape[1], data.ravel())


def filled(*values, dtype=np.uint8):
    return np.tile(np.array(values, dtype), (8, 12, 1))


def mosaic(pattern):
    cell = np.array([{"r": RED, "g": GREEN, "b": BLUE}[letter] for letter in pattern], np.uint8)
    return np.tile(cell.reshape(2, 2), (4, 6))


def yuv(order):
    y, u, v = 128, 78, 174  # BT.601 of the three levels above
    return np.tile(np.array([{"y": y, "u": u, "v": v}[c] for c in order], np.uint8).reshape(2, 2), (8, 6, 1))


@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("bgr8", filled(BLUE, GREEN, RED)),
        ("rgb8", filled(RED, GREEN, BLUE)),
        ("bgra8", filled(BLUE, GREEN, RED, 9)),
        ("rgba8", filled(RED, GREEN, BLUE, 9)),
        ("yuv422", yuv("uyvy")),
        ("yuv422_yuy2", yuv("yuyv")),
        *((f"bayer_{pattern}8", mosaic(pattern)) for pattern in ("rggb", "bggr", "gbrg", "grbg")),
    ],
)
@pytest.mark.parametrize("padding", [0, 5])
def test_every_encoding_gives_the_same_colour(encoding, pixels, padding):
    decoded = decode_image(image(pixels, encoding, padding))
    assert decoded.stamp == STAMP
    assert decoded.colour[4, 6].astype(int) == pytest.approx(
        [BLUE, GREEN, RED], abs=11 if "yuv" in encoding else 0
    )
    assert decoded.grey.shape == (8, 12)


@pytest.mark.parametrize(
    ("encoding", "chroma", "rows"), [("nv12", "uv", 4), ("nv21", "vu", 4), ("nv24", "uv", 16)]
)
def test_planes_of_luma_and_chroma(encoding, chroma, rows):
    planes = np.vstack([np.full((8, 12), 128), np.tile([{"u": 78, "v": 174}[c] for c in chroma], (rows, 6))])
    decoded = decode_image(replace(image(planes.astype(np.uint8), encoding), height=8))
    assert decoded.colour.shape == (8, 12, 3)
    assert decoded.colour[4, 6].astype(int) == pytest.approx([BLUE, GREEN, RED], abs=11)


def png(pixels):
    return cv2.imencode(".png", pixels)[1].tobytes()


def compressed(description, data):
    return message("sensor_msgs/CompressedImage", HEAD, description, np.frombuffer(data, np.uint8))


DEPTH = np.where(np.arange(96).reshape(8, 12) < 2, 0, 2000).astype(np.uint16)


@pytest.mark.parametrize(
    "depth",
    [
        image(DEPTH, "16UC1", 3, big_endian=True),
        image(np.where(DEPTH, 2, np.resize([np.nan, np.inf], DEPTH.shape)).astype(np.float32), "32FC1"),
        compressed("16UC1; png compressed", png(DEPTH)),
        compressed("16UC1; compressedDepth png", bytes(12) + png(DEPTH)),
        compressed("32FC1; compressedDepth", np.float32([0, 4200, -100]).tobytes() + png(DEPTH)),
    ],
)
def test_depth_in_any_encoding_is_a_cloud_in_the_optical_frame(depth):
    lens = Camera(12, 8, 10.0, 10.0, 5.5, 3.5, distortion=(-0.1, 0, 0, 0, 0))
    sensor = sensor_of("/depth/image", depth.__msgtype__, depth, Settings()).with_lens(lens)
    cloud = decode_for(sensor, depth.__msgtype__, depth)
    assert sensor.kind == "lidar" and cloud.points[:, 2] == pytest.approx(np.full(94, 2.0))
    assert lens.project(cloud.points) == pytest.approx(np.argwhere(DEPTH)[:, ::-1], abs=1e-4)
    assert not point_times(cloud, False, [0.1]).any()  # it does not spin


def test_what_is_past_the_limits_is_refused_before_it_is_decoded():
    jpeg = cv2.imencode(".jpg", filled(1))[1].tobytes()
    for each in (
        replace(image(filled(1), "mono8"), width=10**5, height=10**5),
        compressed("png", png(DEPTH).replace(b"\0\0\0\x0c\0\0\0\x08", b"\0\0\x7f\0" * 2)),
        compressed("jpeg", jpeg.replace(b"\x08\0\x08\0\x0c", b"\x08" + b"\x7f\0" * 2)),
    ):
        with pytest.raises(InputError, match="over the limit of 80,000,000 pixels"):
            _ = decode_image(each).grey
    with pytest.raises(InputError, match="over the limit of 20,000,000"):
        decode_cloud(replace(cloud_message(HEAD, cloud_table()), width=10**9))


# Each driver's fields and offsets, the size of its point, and its times for a sweep.
DRIVERS = {
    "velodyne": ("intensity f4 12 ring u2 16 time f4 18", 22, SWEEP),
    "ouster": ("intensity f4 16 t u4 20 reflectivity u2 24 ring u2 26 range u4 32", 48, SWEEP * 1e9),
    "hesai": ("intensity f4 12 ring u2 16 timestamp f8 18", 26, STAMP / 1e9 + SWEEP),
    "robosense": ("intensity u1 16 ring u2 18 timestamp f8 24", 32, STAMP / 1e9 + SWEEP),
    "autoware": ("intensity u1 12 return_type u1 13 channel u2 14 time_stamp u4 28", 32, SWEEP * 1e9),
    "livox": ("intensity f4 12 tag u1 16 line u1 17 timestamp f8 18", 26, STAMP + SWEEP * 1e9),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_layout_gives_the_same_cloud(driver):
    fields, size, times = DRIVERS[driver]
    words = f"x f4 0 y f4 4 z f4 8 {fields}".split()
    layout = {
        "names": words[::3],
        "formats": words[1::3],
        "offsets": [*map(int, words[2::3])],
        "itemsize": size,
    }
    table = np.zeros(12, layout)
    for name in words[::3]:
        table[name] = times if name.startswith("time") or name == "t" else np.arange(1, 13)
    cloud = decode_cloud(cloud_message(HEAD, table))
    assert cloud.points[:, 2].tolist() == cloud.intensity.tolist() == [*range(1, 13)]
    assert cloud.times == pytest.approx(SWEEP, abs=2e-6)
    assert cloud.ring is None if driver == "livox" else cloud.ring.tolist() == [*range(1, 13)]


@pytest.mark.parametrize("big_endian", [False, True])
def test_twelve_bits_in_sixteen_use_the_whole_range(big_endian):
    pixels = np.array([[0, 1365, 4095]], np.uint16)
    assert decode_image(image(pixels, "mono16", big_endian=big_endian)).grey.tolist() == [[0, 85, 255]]


@pytest.mark.parametrize(
    ("encoding", "kind", "darkest", "step"),
    [
        ("mono16", "u2", 7800, 1.5),
        ("16UC1", "u2", 29000, 0.25),
        ("16SC1", "i2", -300, 2),
        ("32FC1", "f4", 293, 0.02),
    ],
)
def test_a_thermal_images_narrow_band_is_stretched_whatever_its_dead_and_hot_pixels(
    encoding, kind, darkest, step
):
    levels = np.tile(np.arange(256), (64, 1))
    pixels = (darkest + step * levels).astype(kind)
    pixels[0, :2] = (np.nan, np.inf) if kind == "f4" else (np.iinfo(kind).min, np.iinfo(kind).max)
    sent = image(pixels, encoding)
    assert sensor_of("/thermal/image", "sensor_msgs/msg/Image", sent, Settings()).kind == "camera"
    assert np.abs(decode_image(sent).grey - levels)[1:].max() <= 4


def test_compressed_images_decode_whatever_their_format_says():
    data = cv2.imencode(".png", filled(BLUE, GREEN, RED))[1].ravel()
    decoded = decode_image(message("sensor_msgs/CompressedImage", HEAD, "", data))
    assert decoded.colour[0, 0].tolist() == [BLUE, GREEN, RED]


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (image(filled(1), "32SC1"), "32SC1"),
        (image(filled(1), "bgr8"), "step"),
        (message("sensor_msgs/CompressedImage", HEAD, "jpeg", np.zeros(9, np.uint8)), "damaged"),
        (message("sensor_msgs/CompressedImage", HEAD, "jpeg", np.zeros(0, np.uint8)), "damaged"),
        (image(filled(1), "mono8"), "12x8 but its intrinsics are for 800x500"),
    ],
)
def test_bad_images_name_the_cause(bad, words):
    with pytest.raises(InputError, match=words):
        _ = checked_against(decode_image(bad), Sensor("eye", "camera", "", LENS)).grey


def cloud_table(*extra, kind="<f4"):
    table = np.zeros(12, [*((axis, kind) for axis in "xyz"), *extra])
    table["x"], table["z"] = np.arange(1, 13), 0.5
    return table


@pytest.mark.parametrize(
    ("field", "kind", "values", "expected"),
    [
        ("time", "<f4", SWEEP - 0.1, SWEEP - 0.1),  # Velodyne
        ("t", "<u4", SWEEP * 1e9, SWEEP),  # Ouster
        ("timestamp", "<f8", STAMP / 1e9 + SWEEP, SWEEP),  # Hesai
        ("timestamp", "<f8", STAMP / 1e9 + SWEEP - 0.1, SWEEP - 0.1),  # RoboSense, stamped last
        ("timestamp", "<f8", STAMP + SWEEP * 1e9, SWEEP),  # Livox
        ("time_stamp", "<u4", SWEEP * 1e6, SWEEP),
        ("time_stamp", "<u4", SWEEP * 1.3e7, SWEEP * 0.013),  # nanoseconds within one packet
        ("timestamp", "<f8", 4321 + SWEEP, SWEEP),  # the sensor's own clock
    ],
)
def test_point_times_are_seconds_after_the_stamp(field, kind, values, expected):
    table = cloud_table(("ring", "u1"), (field, kind))
    table[field] = values
    assert decode_cloud(cloud_message(HEAD, table)).times == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
def test_beams_with_no_return_are_dropped_whatever_is_dense_says(kind):
    table = cloud_table(("ring", kind[0] + "u2"), kind=kind)
    table["ring"] = np.arange(12)
    table["x"][:3], table["z"][2] = (np.nan, np.inf, 0), 0
    cloud = decode_cloud(cloud_message(HEAD, table))
    assert cloud.points[:, 0].tolist() == list(range(4, 13))
    assert cloud.ring.tolist() == list(range(3, 12))
    assert cloud.times is None and cloud.intensity is None


def test_padded_rows_are_skipped():
    plain = cloud_message(HEAD, cloud_table().reshape(3, 4))
    data = np.pad(plain.data.reshape(3, -1), ((0, 0), (0, 7)), constant_values=255).ravel()
    padded = replace(plain, data=data, row_step=plain.row_step + 7)
    assert decode_cloud(padded).points[:, 0].tolist() == list(range(1, 13))


def test_bad_clouds_name_the_cause():
    whole = cloud_message(HEAD, cloud_table())
    for change, words in [
        ({"data": whole.data[:-1]}, "cannot be 143 bytes"),
        ({"fields": whole.fields[:2]}, "its fields are x, y"),
        ({"point_step": 8}, "'z' lies outside"),
    ]:
        with pytest.raises(InputError, match=words):
            decode_cloud(replace(whole, **change))
    assert decode_cloud(cloud_message(HEAD, cloud_table()[:0])).points.shape == (0, 3)


def test_scans_keep_only_real_returns_and_may_run_backwards():
    ranges = np.array([2, np.nan, np.inf, -np.inf, 0, 30, 3], np.float32)
    sweep = np.pi / 2, 0.0, -np.pi / 12, 0.001, 0.1, 0.1, 30.0
    scan = decode_scan(message("sensor_msgs/LaserScan", HEAD, *sweep, ranges, np.zeros(0)))
    assert scan.points == pytest.approx(np.array([[0, 2, 0], [3, 0, 0]]), abs=1e-6)
    assert scan.times == pytest.approx([0, 0.006])


def test_binning_and_a_region_of_interest_move_the_pixels():
    roi = message("sensor_msgs/RegionOfInterest", 100, 50, 200, 400, False)
    info = replace(info_message(HEAD, LENS), binning_x=2, binning_y=2, roi=roi)
    camera, point = camera_from_info(info, False), np.array([[-0.2, -0.1, 1.0]])
    assert (camera.width, camera.height) == (200, 100)
    assert camera.project(point) == pytest.approx((LENS.project(point) - (100, 50) - 0.5) / 2)


def test_rectified_images_use_r_and_p_and_not_the_baseline():
    turn = Pose.from_rpy([0, 0, 0], [0.01, 0.02, 0.03]).rotation
    p = np.array([[500, 0, 390, -60], [0, 500, 240, 0], [0, 0, 1, 0.0]])
    camera = camera_from_info(replace(info_message(HEAD, LENS), r=turn.ravel(), p=p.ravel()), True)
    expected = p[:, :3] @ turn @ [0.3, 0.2, 1.0]
    assert camera.project(np.array([[0.3, 0.2, 1.0]]))[0] == pytest.approx(expected[:2] / expected[2])
