"""A ROS parameters file in the place of a rig file."""

import pytest

from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.rig_file import load_settings

ROBOT = """
/**: {ros__parameters: {use_sim_time: true, max_range: 8.0, radius: 0.1, robot_name: r1}}
r1:
  amcl: {ros__parameters: {method: likelihood_field}}
  extrinsic_calib:
    solver: {ros__parameters: {method: sphere, radius: 0.3, frames: {/points: top}, square: null}}
"""


def loaded(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    return load_settings(tmp_path / "params.yaml", {})


def test_our_nodes_settings_are_taken_from_a_whole_robots_file(tmp_path):
    settings = loaded(tmp_path, ROBOT)
    assert (settings.method, settings.radius, settings.max_range) == ("sphere", 0.3, 8)
    assert settings.frames == {"/points": "top"}


def test_what_a_robot_sets_for_all_its_nodes_is_no_slip(tmp_path):
    assert loaded(tmp_path, "/**: {ros__parameters: {wheel_base: 0.4, radius: 0.3}}").radius == 0.3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("/**: {ros__parameters: {radus: 0.3}}", "did you mean 'radius'"),
        (
            ROBOT + "/r2/extrinsic_calib/solver: {ros__parameters: {radius: 0.2}}",
            "different values of radius",
        ),
        ("/extrinsic_calib/solver: {ros__parameters: {colour: red}}", "unknown setting 'colour'"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}", "parameters for /a, /b, but none"),
    ],
)
def test_a_slip_in_one_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, text)
