"""`combine` on the results of real runs."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import EYE, SPHERE, assert_right, run

from extrinsic_calib import api
from extrinsic_calib.cli.main import main


@pytest.fixture(scope="module")
def halves(workshop_bag, tmp_path_factory):
    folder = tmp_path_factory.mktemp("halves")
    for name, flags in (("early", ["--end", 5]), ("late", ["--start", 5.2])):
        assert run("calibrate", workshop_bag[0], *SPHERE, *flags, "--out", folder / name).returncode in (0, 3)
    return folder / "early", folder / "late"


def command(*words):
    return main(["combine", *map(str, words)])


def test_two_halves_give_an_ordinary_result(halves, workshop_bag, tmp_path, capsys):
    shutil.copytree(halves[0], tmp_path, dirs_exist_ok=True)
    # Five seconds leave the principal point, and so the rotation, too vague for the default limit.
    assert command(*halves, "--reference", "lidar", "--rotation-limit-deg", 0.5, "--out", tmp_path) == 0
    assert (
        "closes a loop" in capsys.readouterr().out
        and "closes a loop" in (tmp_path / "report.html").read_text()
    )
    whole = api.load(tmp_path)
    assert_right(whole, workshop_bag[1], 15, 0.3, 0.003)
    assert all(
        np.trace(whole.sensors[EYE].covariance) < np.trace(api.load(x).sensors[EYE].covariance)
        for x in halves
    )
    assert (
        not (tmp_path / "observations.jsonl").exists() and (tmp_path / "previous/observations.jsonl").exists()
    )
    for name in ("urdf", "launch", "camera_info", "kitti", "kalibr", "matrix"):
        assert api.export(whole, name).files
    assert main(["solve", str(tmp_path)]) == 2 and "cannot be solved again" in capsys.readouterr().err


@pytest.mark.parametrize("is_released", [False, True])
def test_a_recording_that_was_solved_again_counts_once(halves, tmp_path, is_released):
    main(["solve", str(halves[0]), "--reference", EYE, "--out", str(again := tmp_path / "again")])
    if is_released:
        content = yaml.safe_load((again / "calibration.yaml").read_text())
        del content["recorded"]
        (again / "calibration.yaml").write_text(yaml.safe_dump(content))
    command(halves[0], again, "--out", tmp_path / "out")
    whole, part = api.load(tmp_path / "out"), api.load(halves[0])
    assert any("the same recording" in each for each in whole.notes)
    assert np.all(whole.sensors[EYE].sigmas > 0.9 * part.sensors[EYE].sigmas)


def test_a_result_of_the_first_release_is_taken(tmp_path):
    released = Path(__file__).parent.parent / "format_1"
    command(released, "--out", tmp_path)
    assert api.compare(api.load(released), api.load(tmp_path)).agree


def test_no_result_is_replaced(halves, capsys):
    assert command(*halves, "--out", halves[1]) == 2 and "would replace" in capsys.readouterr().err
