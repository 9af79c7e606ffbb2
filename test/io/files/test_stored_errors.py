"""The lens, the readout and the corrections in calibration.yaml."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from results import ESTIMATED, with_lens

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import calibration_yaml, parse_calibration
from extrinsic_calib.sim.scenarios import LENS

TEXT = calibration_yaml(with_lens())


def edited(frame="eye", **keys):
    """A key's value is merged into the stored one if both are mappings, and None removes it."""
    content = yaml.safe_load(TEXT)
    entry = content["sensors"][frame]
    for key, value in keys.items():
        entry[key] = entry.get(key, {}) | value if isinstance(value, dict) else value
    return parse_calibration(yaml.safe_dump(content), "c.yaml")


def test_every_key_comes_back():
    again, original = parse_calibration(TEXT, ""), with_lens()
    for frame in original.sensors:
        for name in (
            "camera",
            "camera_sigmas",
            "readout",
            "readout_sigma",
            "corrections",
            "correction_sigmas",
        ):
            assert getattr(again.sensors[frame], name) == getattr(original.sensors[frame], name)
    eye = again.sensors["eye"]
    assert np.array_equal(eye.projection.covariance, original.sensors["eye"].projection.covariance)
    assert (eye.projection.partner, eye.camera_sigmas["cx"], again.lens("eye")) == ("lidar", 2.0, ESTIMATED)
    trimmed = parse_calibration(calibration_yaml(edited(projection=None)), "").sensors["eye"]
    assert trimmed.projection is None and trimmed.camera_sigmas == eye.camera_sigmas


def test_a_focal_error_applies_only_where_there_is_no_camera():
    assert edited(corrections={"focal_error": 0.02}).lens("eye") == ESTIMATED
    old = edited(corrections={"focal_error": 0.02}, camera=None, camera_sigmas=None, projection=None)
    assert parse_calibration(calibration_yaml(old), "").lens("eye") == LENS.with_focal_error(0.02)


def test_a_projection_that_is_no_covariance_is_not_written():
    result = with_lens()
    result.sensors["eye"].projection.covariance[6, 6] = np.nan
    assert parse_calibration(calibration_yaml(result), "").sensors["eye"].projection is None


def test_a_fisheye_with_a_fifth_coefficient_of_zero_has_sigmas():
    lens = replace(LENS, model="equidistant", distortion=(0.01, 0, 0, 0, 0))
    assert 0 < with_lens().sensors["eye"].projection.typical_sigma(lens, 5) < 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"camera": {"fx": -1}}, "`camera` of eye: the focal length"),
        ({"camera": {"cx": "left"}}, "`camera` of eye is not laid out"),
        ({"camera": {"width": 800.5}}, "whole numbers"),
        ({"camera": {"width": 400}}, "for 400x500, but the images under `rig` are 800x500"),
        ({"camera": {"model": "plumbbob"}}, "did you mean 'plumb_bob'"),
        ({"camera": {"focal": 1}}, "cannot have 'focal'"),
        ({"camera": {"rectification": [1, 0]}}, "9 numbers of a rotation"),
        ({"camera": [1, 2]}, "`camera` of eye is not laid out"),
        ({"frame": "lidar", "camera": {"width": 8}}, "`camera` of lidar lacks 'height'"),
        ({"camera_sigmas": {"fx": -1}}, "`camera_sigmas` of eye: a sigma cannot be -1"),
        ({"readout": 30}, "it is in seconds"),
        ({"readout": np.nan}, "nan is not a number"),
        ({"readout_sigma": -0.1}, "a sigma cannot be"),
        ({"frame": "lidar", "corrections": {"range_scale": -1}}, "above -1"),
        ({"correction_sigmas": {"focal_error": np.nan}}, "a sigma cannot be"),
        ({"projection": {"covariance": [1.0] * 36}}, "square, with 10"),
        ({"projection": {"covariance": [-1.0] * 100}}, "negative variance"),
    ],
)
def test_a_bad_value_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        edited(**keys)
