"""Video that comes a frame to a CompressedImage."""

import sys

import numpy as np
import pytest
from bags import START, TICK, opened, points, write
from quirks import encoded, in_order, series

from extrinsic_calib.errors import InputError
from extrinsic_calib.sim.recorder import header, message

IMAGES = [np.full((48, 64), 30 + 4 * number, np.uint8) for number in range(50)]


def rows_of(packets, name="h264"):
    def compressed(number, data):
        head = header("eye", START + number * TICK)
        return message("sensor_msgs/CompressedImage", head, name, np.frombuffer(data, np.uint8))

    return [("/video", START + index * TICK, compressed(*each)) for index, each in enumerate(packets)]


def numbers(entries):
    """Of the images, which their stamps and their pixels must agree on."""
    images = [each.load() for each in entries]
    found = [(each.stamp - START) // TICK for each in images]
    assert [each.grey.mean() for each in images] == pytest.approx([30 + 4 * each for each in found], abs=1.9)
    assert all(each.colour.shape == (48, 64, 3) for each in images)
    return found


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("h264", {"g": "15", "bf": "0"}),
        ("H.264", {"g": "15", "bf": "2"}),
        ("h264", {"g": "250", "bf": "0"}),
        ("h265", {"codec": "libx265", "g": "15", "x265-params": "log-level=none:pools=none:open-gop=0"}),
    ],
)
def test_each_frame_is_read_in_turn_or_by_itself(tmp_path, name, options):
    recording = opened(write(tmp_path / "bag", rows_of(encoded(IMAGES, **options), name)))
    entries = list(recording.read(["eye"]))
    assert numbers(entries) == list(range(50)) and recording.sensors[0].camera.width == 64
    for number in (0, 14, 44):
        time = entries[number].received
        assert numbers(recording.read(["eye"], time, time + 1)) == [number]


def test_a_recording_that_starts_between_keyframes_gives_no_image_before_the_next(tmp_path):
    recording = opened(write(tmp_path / "bag", rows_of(encoded(IMAGES, g="15", bf="0")[4:])))
    assert numbers(recording.read(["eye"])) == list(range(15, 50))


def test_what_is_no_video_is_named(tmp_path):
    pytest.importorskip("av")
    with pytest.raises(InputError, match="/video: its h264 video is damaged, or has no keyframe"):
        opened(
            write(tmp_path / "bag", rows_of([(number, b"\0\0\0\1\x67" + bytes(99)) for number in range(9)]))
        )


def test_without_the_library_the_topic_is_left_out_by_name(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    rows = in_order(rows_of([(0, b"\0\0\0\1")]), series("/points", lambda t: points(header("top", t))))
    assert opened(write(tmp_path / "bag", rows)).notes == [
        "/video is left out: h264 video needs the av package: pip install av."
    ]
    with pytest.raises(InputError, match=r"/video: .* pip install av"):
        opened(tmp_path / "bag", sensors=["eye", "top"])
