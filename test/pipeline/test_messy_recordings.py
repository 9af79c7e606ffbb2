"""One rendered recording, spoilt in the ways that real ones are, gives the calibration of the clean one."""

from dataclasses import replace

import bags
import pytest
from helpers import EYE, assert_close, assert_right, camera

from extrinsic_calib import api
from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.io.messages.header import stamp_of
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.sim.depth_camera import SimulatedDepthCamera
from extrinsic_calib.sim.recorder import header, record
from extrinsic_calib.sim.scenarios import at, ball_in_a_workshop
from extrinsic_calib.sim.sensors import EPOCH

BALL = api.Settings(method="sphere", radius=0.25)


@pytest.fixture(scope="module")
def messages(workshop_bag):
    joined = bags.opened(workshop_bag[0]).stream
    return [(each.topic, each.received, each.message()) for each in joined.messages(joined.topics)]


@pytest.fixture(scope="module")
def clean(workshop_bag):
    return api.calibrate(workshop_bag[0], BALL).sensors[EYE]


def restamped(messages, change):
    """`change` gives a frame's name and stamp from those that it had."""
    for topic, received, each in messages:
        if hasattr(each, "header"):
            each = replace(each, header=header(*change(each.header.frame_id, stamp_of(each))))
        yield topic, received, each


def test_packed_splits_in_three_formats_with_the_last_cut_off(messages, clean, tmp_path):
    third = len(messages) // 3
    (tmp_path / "all").mkdir()
    bags.write(tmp_path / "all/b", messages[:third], "sqlite3", "file")
    bags.write(tmp_path / "all/a.bag", messages[third : 2 * third], "ros1", "lz4")
    last = bags.write(tmp_path / "all/c", messages[2 * third :], "mcap", "message")
    last.write_bytes(last.read_bytes()[:-60_000])
    (last.parent / "metadata.yaml").unlink()
    found = api.calibrate(tmp_path / "all", BALL)
    assert_close(found.sensors[EYE].pose, clean.pose, 0.5, 0.01)
    assert "cut off" in " ".join(found.notes)


def test_a_clock_from_boot_that_jumps_and_a_slash(messages, clean, tmp_path):
    def change(frame, stamp):
        if frame == "lidar":
            stamp += 500 * SECOND - EPOCH - 40 * SECOND * (stamp > EPOCH + 4 * SECOND)
        return f"/{frame}", stamp

    bags.write(tmp_path / "bag", restamped(messages, change))
    found = api.calibrate(tmp_path / "bag", replace(BALL, out=str(tmp_path / "out")), write=True)
    assert found.is_good and "jump back by 40.00 s" in " ".join(found.notes)
    assert_close(found.sensors[EYE].pose, clean.pose, 1, 0.02)
    assert found.sensors[EYE].time_offset + EPOCH / SECOND - 500 == pytest.approx(clean.time_offset, abs=1e-3)
    assert len(list((tmp_path / "out/overlays").iterdir())) == 3


def test_no_stamps_and_no_frame_names(messages, clean, tmp_path):
    bags.write(tmp_path / "bag", restamped(messages, lambda frame, stamp: ("", 0)))
    (found,) = api.calibrate(tmp_path / "bag", BALL).others.values()
    assert found.verdict == "good"
    assert_close(found.pose, clean.pose, 1, 0.02)


def test_a_depth_camera_is_a_range_sensor(tmp_path):
    lens = Camera(240, 160, 170.0, 170.0, 120.0, 80.0, distortion=(0.0,) * 5)
    depth = SimulatedDepthCamera(name="depth", pose=at(0, 0, 1.3) @ T_LINK_OPTICAL, camera=lens, rate=1.0)
    scenario = replace(ball_in_a_workshop(1, 12), sensors=[depth, camera(rate=1.0)])
    record(scenario, tmp_path / "bag")
    found = api.calibrate(tmp_path / "bag", BALL)
    assert_right(found, scenario.truth, 10, 0.15)
    assert found.rig[found.reference].depth == lens
