"""The Python API, on arrays."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import EYE, assert_close, assert_right, camera, lidar

from extrinsic_calib import api
from extrinsic_calib.sim.scenarios import LENS, Scenario, ball, wander, workshop
from extrinsic_calib.sim.world import Scene

MANUAL = (Path(__file__).parent.parent / "docs/api.md").read_text()
BALL = api.Settings(method="sphere", radius=0.25)


@pytest.fixture(scope="module")
def rig():
    rng, eye, top = np.random.default_rng(2), camera(), lidar()
    scene = Scene([*workshop(rng), ball(wander(rng), colour=(0.1, 0.1, 0.8))])
    images = [eye.capture(scene, 1.3 * index, rng).colour for index in range(14)]
    clouds = [top.capture(scene, 1.3 * index - 0.05, rng).points for index in range(14)]
    return images, clouds, Scenario(scene, [top, eye], 0).truth


@pytest.fixture(scope="module")
def result(rig):
    return api.calibrate({EYE: api.Images(rig[0], LENS), "lidar": api.Clouds(rig[1])}, BALL)


def test_the_manuals_example_runs(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"images": rig[0], "clouds": rig[1]}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1], names)
    assert_right(api.load(tmp_path), rig[2], 12, 0.2)
    true = rig[2].sensors[EYE].pose.inverse()
    assert np.allclose(names["T"], true.as_matrix(), atol=0.012)
    shown = np.isfinite(names["pixels"][:, 0])
    assert (
        shown.sum() > 1000 and np.abs(names["pixels"] - LENS.project(true.apply(rig[1][0])))[shown].max() < 3
    )


def test_the_manual_names_all_of_it():
    assert [name for name in api.__all__ if not re.search(rf"`{name}\b", MANUAL)] == []


def test_stamps_workers_and_a_drivers_fields_change_nothing(rig, result):
    fields = [("x", "f4"), ("y", "f4"), ("z", "f4"), ("ring", "u1")]
    clouds = [np.rec.fromarrays([*each.T, np.zeros(len(each))], fields)[["x", "y", "z"]] for each in rig[1]]
    stamps = 1.7e9 + 5 * np.arange(14)
    data = {EYE: api.Images(rig[0], LENS, stamps), "lidar": api.Clouds(clouds, stamps + 0.01)}
    assert_close(api.calibrate(data, BALL, workers=2).sensors[EYE].pose, result.sensors[EYE].pose, 1e-3, 1e-4)


def test_a_result_is_saved_compared_exported_and_reported(result, tmp_path):
    api.save(result, tmp_path / "one.yaml")
    again = api.load(tmp_path / "one.yaml")
    assert api.compare(result, again).agree and again.rig[EYE].camera == LENS
    assert list(api.export(again, "kalibr").files) == ["camchain.yaml"]
    assert "Held-out residuals over range" in api.report(result) and "is good" in api.report(again)
    there, back = api.transform(result, "lidar", EYE), api.transform(result, EYE, "lidar")
    assert np.allclose(there, result.sensors[EYE].pose.as_matrix()) and np.allclose(there @ back, np.eye(4))


def test_check_and_refine_start_from_a_given_result(rig, result):
    data = {EYE: api.Images(rig[0][:2], LENS), "lidar": api.Clouds(rig[1][:2])}
    assert api.check(data, result)[EYE][0] == "cannot tell"  # the rig never moved
    with pytest.raises(api.InputError, match="no pose between any two"):
        api.calibrate(data, api.Settings(method="refine"))


def test_a_recording_is_inspected(workshop_bag):
    found = api.inspect(workshop_bag[0])
    assert found.sensors == {EYE: "camera", "lidar": "lidar"} and not found.problems
    assert "sphere" in found.methods and "/lidar/points" in found.text


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda i, c, r: api.calibrate({"a": api.Images(i, LENS), "b": api.Clouds(c[:3])}, BALL), "as many"),
        (lambda i, c, r: api.calibrate({"a": api.Images(i, LENS), "b": c}, BALL), "Images or Clouds"),
        (lambda i, c, r: api.calibrate({"a": api.Images(i, LENS), "b": api.Clouds([])}, BALL), "no frames"),
        (lambda i, c, r: api.calibrate({"a": api.Clouds([c[0].T]), "b": api.Clouds(c)}, BALL), "a cloud is"),
        (
            lambda i, c, r: api.calibrate({"a": api.Clouds(c, [1]), "b": api.Clouds(c)}, BALL),
            "a stamp for each",
        ),
        (
            lambda i, c, r: api.calibrate(
                {"a": api.Images(i, replace(LENS, width=9)), "b": api.Clouds(c)}, BALL
            ),
            "9x500",
        ),
        (lambda i, c, r: api.calibrate({"a": api.Clouds(c)}, replace(BALL, radius=250)), "metres"),
        (lambda i, c, r: api.calibrate({"a": api.Clouds(c)}, BALL, initial=r), "is for refine"),
        (lambda i, c, r: api.calibrate([], BALL), "give a path"),
        (lambda i, c, r: api.transform(r, "lidr", EYE), "did you mean 'lidar'"),
        (lambda i, c, r: api.project(r, c[0], EYE, "lidar"), "no intrinsics"),
        (lambda i, c, r: api.project(r, c[0].T, "lidar", EYE), "points are"),
    ],
)
def test_bad_input_names_its_cause(rig, result, call, words):
    with pytest.raises(api.InputError, match=words):
        call(*rig[:2], result)
