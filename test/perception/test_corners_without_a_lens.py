"""The checkerboard's detector, when the intrinsics are missing or badly wrong."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from lenses import FISHEYE, LONG, SETTINGS

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.model import planar_table as table
from extrinsic_calib.model.measurement import Image
from extrinsic_calib.model.sensor import Sensor
from extrinsic_calib.perception.checkerboard.artwork import artwork
from extrinsic_calib.perception.checkerboard.detector import PatternDetector
from extrinsic_calib.perception.checkerboard.layout import pattern_of

_DOTS = 84  # along a square


def picture(lens, pattern, pose):
    """The artwork, mapped through the lens."""
    size = np.array([pattern.columns + 1, pattern.rows + 1]) * _DOTS
    drawn = cv2.resize(np.uint8(220 - 190 * artwork(pattern)), size.tolist(), interpolation=cv2.INTER_NEAREST)
    pixels = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), -1)
    rays, eye = lens.unproject(pixels) @ pose.rotation, pose.inverse().translation
    spots = (eye - rays * eye[2] / np.maximum(rays[..., 2:], 1e-6))[..., :2] / pattern.square * _DOTS
    spots = (spots + size / 2 - 0.5).clip(-9, 9999).astype(np.float32)
    grey = cv2.remap(cv2.GaussianBlur(drawn, (0, 0), 1.2), spots, None, cv2.INTER_LINEAR, borderValue=220)
    return Image(1, lambda _: grey)


@pytest.mark.parametrize("dictionary", ["", "4X4_50"], ids=["plain", "ChArUco"])
@pytest.mark.parametrize(
    ("lens", "turn", "spot"),
    [(LONG, (0.3, 0.5, 0.2), (0, 0, 4.0)), (FISHEYE, (0.1, 0.45, 0.1), (0.2, 0.03, 0.36))],
    ids=["long lens", "filling a fisheye"],
)
def test_corners_are_found_with_no_lens_and_with_a_wrong_one(dictionary, lens, turn, spot):
    settings, pose = replace(SETTINGS, dictionary=dictionary), Pose(exp(np.array(turn)), np.array(spot))
    pattern = pattern_of(settings)
    image, true = picture(lens, pattern, pose), lens.project(pose.apply(pattern.corners))
    folding = Sensor("eye", "camera", "", replace(FISHEYE, model="plumb_bob", distortion=(-0.4,)))
    for sensor in (folding, folding.without_intrinsics(lens.width, lens.height)):
        rows = PatternDetector(sensor, settings).detect(image)
        assert len(rows) >= (50 if dictionary else 54) and table.is_valid(rows)
        assert norm(rows[:, table.PIXEL] - true[rows[:, table.GROUP].astype(int)]).mean() < 0.15
    assert sensor.camera.project(rows[:, table.POINT]) == pytest.approx(rows[:, table.PIXEL], abs=0.01)
