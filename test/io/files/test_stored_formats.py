"""Files that an earlier release wrote open whole."""

from pathlib import Path

import pytest
import yaml
from helpers import EYE, assert_close

from extrinsic_calib.cli.main import main
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration

FORMAT_1 = Path(__file__).parents[2] / "format_1"


def leaves(value, path=()):
    if isinstance(value, dict | list):
        pairs = value.items() if isinstance(value, dict) else enumerate(value)
        return {where: leaf for key, each in pairs for where, leaf in leaves(each, (*path, key)).items()}
    return {path: value}


def test_a_calibration_in_format_1_loses_nothing():
    stored = leaves(yaml.safe_load((FORMAT_1 / "calibration.yaml").read_text()))
    again = leaves(yaml.safe_load(calibration_yaml(read_calibration(FORMAT_1))))
    assert len(stored) > 100 and {path: again.get(path) for path in stored} == pytest.approx(
        stored, abs=1e-12
    )


def test_observations_and_settings_in_format_1_solve_to_the_stored_result(tmp_path):
    solve = ["solve", str(FORMAT_1), "--out", str(tmp_path)]
    assert main(solve) == 0 and main(["compare", str(FORMAT_1), str(tmp_path)]) == 0
    assert main([*solve, "--focal-tolerance", "0"]) == 0  # the stored pose is for the lens as given
    found, stored = read_calibration(tmp_path), read_calibration(FORMAT_1)
    assert_close(found.sensors[EYE].pose, stored.sensors[EYE].pose, 1, 0.02)
    assert found.rig == stored.rig and list(found.tree.links) == [EYE]
