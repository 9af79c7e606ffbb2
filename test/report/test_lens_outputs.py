"""The lens, the readout and the range corrections, in words, in pictures and in a comparison."""

import re
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from results import COVARIANCE, ESTIMATED, MOUNT, with_lens

from extrinsic_calib import api
from extrinsic_calib.geometry.lens_errors import image_grid
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm, unit
from extrinsic_calib.model.calibration import SensorResult
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.measurement import SECOND, Cloud, Image
from extrinsic_calib.model.observation import Observation, ObservationSet
from extrinsic_calib.model.projection import MIDDLE, ProjectionCovariance
from extrinsic_calib.model.report_data import ReportData
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.report.corrections import lens_caution
from extrinsic_calib.report.page import projection_map
from extrinsic_calib.report.pictures import overlays
from extrinsic_calib.report.table import summary
from extrinsic_calib.report.uncertainty import pixel_sigma
from extrinsic_calib.sim.scenarios import LENS


def changed(calibration, frame="eye", **fields):
    sensors = calibration.sensors | {frame: replace(calibration.sensors[frame], **fields)}
    return replace(calibration, sensors=sensors)


def described(calibration, sensor):
    return replace(calibration, rig=calibration.rig | {"eye": sensor})


def as_measured(points):
    return 1.002 * points + 0.03 * unit(points)


def test_the_table_and_the_report_give_the_lens_the_readout_the_ranges_and_the_cost():
    for text in (summary(with_lens()), re.sub("<.*?>", " ", api.report(with_lens()))):
        words = " ".join(text.split())
        assert "given 540.0 540.0 403.2 246.7 -0.1400" in words and "±0.0 ±0.0 ±2.0 ±0.0 ±0.0000" in words
        assert "estimated 540.0 540.0 406.2 250.7 -0.1400" in words and "30.0 ± 1.5 ms" in words
        assert "30.0 ± 4.0 mm and 0.20 ± 0.05 % too long" in words and "points land 5.0 px off" in words
        assert all(
            each in words for each in ("--format camera_info", "apply_intrinsics", "--keep-intrinsics")
        )


def test_the_caution_fits_what_the_camera_came_with():
    result, sensor = with_lens(), with_lens().rig["eye"]
    assert lens_caution(changed(result, camera=None, corrections={}), "eye") == ""
    assert lens_caution(result, "lidar") == ""
    bare = described(result, sensor.without_intrinsics(800, 500))
    assert "no intrinsics" in lens_caution(bare, "eye") and "px" not in lens_caution(bare, "eye")
    assert "\ngiven" not in summary(bare) and changed(bare, camera=None).lens("eye") is None
    rectified = Sensor("eye", "camera", "/image_rect", replace(LENS, distortion=()))
    assert "camera_info" not in lens_caution(described(result, rectified), "eye")


def test_projection_is_surer_than_the_pose_where_the_lens_cancels_it(rng):
    result = with_lens()
    covariance, rays = (
        result.sensors["eye"].projection.covariance,
        ESTIMATED.unproject(image_grid(LENS, MIDDLE)),
    )
    pixels = np.array(
        [
            replace(ESTIMATED, cx=ESTIMATED.cx + each[8]).project(Pose().moved(each[:6]).apply(5 * rays))
            for each in rng.multivariate_normal(np.zeros(15), covariance, 400)
        ]
    )
    scatter = np.sqrt(np.mean([np.linalg.eigvalsh(np.cov(each.T))[-1] for each in pixels.swapaxes(0, 1)]))
    assert pixel_sigma(result, "eye", "lidar", 5) == pytest.approx(scatter, rel=0.1) and scatter < 0.5
    assert f"±{pixel_sigma(result, 'eye', 'lidar', 5):.2f} px at 5 m" in " ".join(summary(result).split())
    assert pixel_sigma(changed(result, projection=None), "eye", "lidar", 5) > 1


def test_another_sensor_adds_its_own_uncertainty():
    exact = changed(with_lens(), covariance=np.zeros((6, 6)))
    exact.sensors["laser"] = SensorResult("good", Pose.from_rpy([1, 2, 0], [0, 0, 1]), COVARIANCE)
    joint = changed(exact, projection=ProjectionCovariance("lidar", np.zeros((15, 15))))
    alone = pixel_sigma(changed(exact, projection=None), "eye", "laser", 5)
    assert pixel_sigma(joint, "eye", "laser", 5) == pytest.approx(alone, rel=0.15)


def test_the_map_shows_each_place_in_the_band_of_its_sigma():
    covariance = np.zeros((15, 15))
    covariance[7, 7] = (0.01 * LENS.fy) ** 2  # so the sigma is a hundredth of the rows from cy
    lens = replace(LENS, cy=100.0)
    chart = projection_map.maps(lens, ProjectionCovariance("lidar", covariance))[0]
    edges = [0, *(float(label.split()[1]) for _, label, _ in chart.bands[:-1]), np.inf]
    area = 0
    for (_, _, path), low, high in zip(chart.bands, edges, edges[1:], strict=False):
        for left, top, right, bottom in np.array(re.findall(r"M(\S+) (\S+?)H(\S+?)V(\S+?)H", path), float):
            row = LENS.height * (1 - (top + bottom) / 2 / chart.y.length)
            assert low - 0.02 <= abs(row - 100) / 100 <= high + 0.02
            area += (right - left) * (top - bottom)
    assert len(edges) > 4 and area == pytest.approx(chart.x.length * chart.y.length, rel=0.01)


def test_project_uses_the_lens_and_the_ranges_and_an_old_focal_error_once():
    result, ahead = with_lens(), np.array([[0.5, -0.3, 1.0], [-1.0, 0.5, 4]])
    points = as_measured(MOUNT.apply(ahead))
    assert np.allclose(api.project(result, points, "lidar", "eye"), ESTIMATED.project(ahead))
    old = changed(result, camera=None, corrections={"focal_error": 0.02})
    assert np.allclose(api.project(old, points, "lidar", "eye"), LENS.with_focal_error(0.02).project(ahead))


@pytest.mark.parametrize("readout", [None, 0.03, -0.03])
def test_overlays_use_the_lens_and_the_readout_after_and_the_given_lens_before(readout):
    pixel, velocity = np.array([[600.0, 60.0]]), MOUNT.rotation @ [8.0, 4.0, 0]
    exposed = ((pixel[0, 1] + 0.5) / LENS.height - 0.5) * (readout or 0)
    cloud = Cloud(SECOND, as_measured(MOUNT.apply(2 * ESTIMATED.unproject(pixel)) + exposed * velocity))

    def deskew(sweep, stamp):
        return replace(sweep, points=sweep.points - (stamp / SECOND - 1) * velocity)

    def read(frames, *_):
        image = Image(SECOND, lambda _: np.zeros((LENS.height, LENS.width), np.uint8))
        return [SimpleNamespace(load=lambda: image if frames == ["eye"] else cloud)]

    result = replace(changed(with_lens(), readout=readout), report_data=ReportData(deskew={"lidar": deskew}))
    seen = [Observation(frame, SECOND, SECOND, np.zeros((0, 3))) for frame in result.rig]
    observed = ObservationSet("", result.rig, seen, tree=FrameTree({"eye": Link("lidar", "eye", MOUNT)}))
    method = SimpleNamespace(columns=(), outline=lambda _: [])
    (picture,) = overlays(SimpleNamespace(read=read), observed, result, method)
    before = LENS.project(MOUNT.inverse().apply(cloud.points))[0]
    for data, true in ((picture.png, pixel[0]), (picture.before, before)):
        grey = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)
        assert norm(np.argwhere(grey > grey.max() / 2).mean(0)[::-1] - true) < 0.8


def test_poses_that_their_lenses_reconcile_are_not_said_to_have_moved():
    turn = Pose().moved(np.array([0, 0, 0, -4 / LENS.fy, 3 / LENS.fx, 0]))
    tight = changed(with_lens(), covariance=COVARIANCE / 100)
    kept = changed(tight, camera=None, corrections={}, pose=MOUNT @ turn.inverse())
    eye = api.compare(tight, kept).sensors["eye"]
    assert eye.lens_pixels == pytest.approx(5) and eye.pixels < 0.6 and eye.outcome == "differs"
    assert "need not have moved" in eye.conclusion and "5.0 px apart" in eye.conclusion


def test_poses_that_agree_differ_if_they_project_apart():
    knocked = changed(with_lens(), pose=MOUNT @ Pose.from_rpy([0, 0, 0], [0.006, 0, 0]))
    eye = api.compare(with_lens(), knocked).sensors["eye"]
    assert eye.sigmas < 4.5 < eye.pixel_sigmas and eye.outcome == "differs" and "has moved" in eye.conclusion
    assert eye.pixels == pytest.approx(0.006 * LENS.fy, rel=0.05) and eye.lens_pixels == 0
    assert api.compare(with_lens(), with_lens()).agree
    smaller = api.compare(with_lens(), changed(with_lens(), camera=replace(LENS, width=400))).sensors["eye"]
    assert smaller.pixels is None and "different images" in smaller.conclusion
