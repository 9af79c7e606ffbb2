"""The estimated lens in the exports."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from results import ESTIMATED, MOUNT, with_lens

from extrinsic_calib import api
from extrinsic_calib.export import FORMATS
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.sim.scenarios import LENS

RAYS = np.random.default_rng(0).uniform([-2, -1, 4], [2, 1, 9], (30, 3))


def result_for(lens=ESTIMATED, sensor=None):
    result = with_lens()
    result.sensors["eye"] = replace(result.sensors["eye"], camera=lens)
    result.rig["eye"] = sensor or result.rig["eye"]
    return result


@pytest.mark.parametrize(
    ("model", "distortion", "written", "count"),
    [
        ("plumb_bob", (-0.2, 0.05), "plumb_bob", 5),
        ("plumb_bob", (0.9, 2, 0, 0, 0.1, 1.3), "rational_polynomial", 8),
        ("rational_polynomial", (-0.2, 0.05, 0, 0, 0.01), "rational_polynomial", 8),
        ("equidistant", (0.03, -0.01, 0.002, 0.0, 0.0), "equidistant", 4),
    ],
)
def test_camera_info_gives_the_lens_to_ros_opencv_and_ourselves(tmp_path, model, distortion, written, count):
    lens = replace(ESTIMATED, model=model, distortion=distortion)
    (tmp_path / "eye.yaml").write_text(api.export(result_for(lens), "camera_info").files["eye.yaml"])
    info = yaml.safe_load((tmp_path / "eye.yaml").read_text())
    names = ("camera_matrix", "distortion_coefficients", "rectification_matrix", "projection_matrix")
    k, d, r, p = (np.reshape(info[each]["data"], (info[each]["rows"], info[each]["cols"])) for each in names)
    assert (info["image_width"], info["image_height"], info["camera_name"]) == (800, 500, "eye")
    assert (info["distortion_model"], d.shape) == (written, (1, count))
    assert np.array_equal(r, np.eye(3)) and np.array_equal(p, np.column_stack([k, np.zeros(3)]))
    project = (cv2.fisheye if model == "equidistant" else cv2).projectPoints
    assert np.allclose(
        project(RAYS[None], np.zeros(3), np.zeros(3), k, d)[0].reshape(-1, 2), lens.project(RAYS)
    )
    assert np.allclose(api.load_camera(tmp_path / "eye.yaml").project(RAYS), lens.project(RAYS))


def test_camera_info_leaves_out_rectified_images():
    flat = replace(LENS, distortion=())
    turned = replace(flat, rectification=tuple(api.Pose.from_rpy([0] * 3, [0, 0.01, 0]).rotation.flat))
    for source, given in (("/image_rect", flat), ("/image", turned)):
        made = api.export(result_for(sensor=Sensor("eye", "camera", source, given)), "camera_info")
        assert not made.files and "rectified" in made.left_out["eye"]
    assert api.export(result_for(sensor=Sensor("eye", "camera", "/image_rect", LENS)), "camera_info").files
    unsure = api.export(result_for(sensor=Sensor("eye", "camera", "/image", flat)), "camera_info")
    assert unsure.files and "If its images are rectified" in " ".join(unsure.notes)


def test_cameras_with_like_names_get_a_file_each():
    result = with_lens()
    result.sensors["Eye/"], result.rig["Eye/"] = result.sensors["eye"], result.rig["eye"]
    assert list(api.export(result, "camera_info").files) == ["eye.yaml", "Eye_.yaml"]


@pytest.mark.parametrize("format", FORMATS)
def test_a_pose_goes_out_with_what_it_holds_for_and_a_stand_in_never_does(format):
    said = " ".join(api.export(with_lens(), format).notes)
    for words in ("points land 5.0 px off", "30.0 ± 4.0 mm and 0.20 ± 0.05 %", "30.0 ± 1.5 ms"):
        assert (words in said) == (format != "camera_info")
    bare = result_for(sensor=with_lens().rig["eye"].without_intrinsics(800, 500))
    made = api.export(bare, format)
    assert made.files == api.export(with_lens(), format).files and "px off" not in " ".join(made.notes)


def test_the_matrices_and_their_corrections_give_what_project_does():
    sensors = yaml.safe_load(api.export(with_lens(), "matrix").files["matrices.yaml"])["sensors"]
    eye, lidar, points = sensors["eye"], sensors["lidar"], MOUNT.apply(RAYS)
    ranges = np.linalg.norm(points, axis=1, keepdims=True)
    true = points / ranges * (ranges - lidar["range_bias"]) / (1 + lidar["range_scale"])
    seen = np.column_stack([true, np.ones(len(true))]) @ np.transpose(eye["projections"]["lidar"]["T"][:3])
    k, d = (np.array(eye["intrinsics"][each]) for each in "KD")
    pixels = cv2.projectPoints(seen, np.zeros(3), np.zeros(3), k, d)[0][:, 0]
    assert np.allclose(pixels, api.project(with_lens(), points, "lidar", "eye")) and eye["readout"] == 0.03
