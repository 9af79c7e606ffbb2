import os

import numpy as np
import pytest
import yaml
from helpers import camera, lidar

from extrinsic_calib.errors import InputError
from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.io.files.calibration import calibration_yaml, read_calibration
from extrinsic_calib.io.files.observations import observation_lines, read_observations
from extrinsic_calib.io.files.rig_file import load_settings, settings_yaml
from extrinsic_calib.io.files.text import plain_name, write_atomically
from extrinsic_calib.model.calibration import Calibration, SensorResult
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.sim.scenarios import wander
from extrinsic_calib.sim.sphere_detections import sphere_observations


def test_a_calibration_keeps_every_figure(tmp_path, rng):
    pose = Pose().moved(rng.normal(size=6))
    result = SensorResult(
        "weak", pose, np.eye(6) * 1e-7, -0.012, 1e-4, 18, 0.002, {"range_bias": 0.01}, ("Do.",)
    )
    original = Calibration(
        "top", {"top": SensorResult("good", Pose()), "123": result, "lost": SensorResult("failed")}
    )
    path = tmp_path / "calibration.yaml"
    path.write_text(calibration_yaml(original))
    raw, again = yaml.safe_load(path.read_text()), read_calibration(path)
    assert (raw["format_version"], raw["reference_frame"]) == (1, "top")
    assert list(raw["sensors"]["123"]["rotation"].values()) == pytest.approx(pose.as_quaternion())
    assert len(raw["sensors"]["123"]["covariance"]) == 36 and "translation" not in raw["sensors"]["lost"]
    for name, value in vars(result).items():
        found = getattr(again.sensors["123"], name)
        assert np.allclose(found.change_to(value), 0) if name == "pose" else np.all(found == value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format_version: 2", "newer release"),
        ("format_version: '1'\nsensors: {}", "lacks 'reference_frame'"),
        ("reference_frame:\nsensors: {}", "reference_frame is empty"),
        (
            "reference_frame: a\nsensors: {b: {translation: {x: 0, y: 0, z: 0}, "
            "rotation: {x: 0, y: 0, z: 0, w: 0}}}",
            "length 1",
        ),
        ("[1, 2]", "key: value"),
    ],
)
def test_a_bad_calibration_is_refused(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_calibration(tmp_path / "c.yaml")


def test_observations_survive_a_cut_off_last_line(tmp_path, rng):
    observed = sphere_observations([lidar(), camera()], [wander(rng)], 1, rng)
    (tmp_path / "o").write_text("".join(observation_lines(observed))[:-20])
    again = read_observations(tmp_path / "o")
    assert again.sensors == observed.sensors and len(again.observations) == 19
    for old, new in zip(observed.observations, again.observations, strict=False):
        assert (old.stamp, old.table.tolist()) == (new.stamp, new.table.tolist())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "f", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_atomically(tmp_path / "f", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_frame_name_cannot_steer_a_path():
    assert [plain_name(name) for name in ("../../etc/x", "3d", "")] == ["etc_x", "sensor_3d", "sensor"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_flags_override_a_rig_file_however_it_is_saved(tmp_path, encoding):
    text = "method: sphere\r\nradius: 25e-2\r\nmax-range: 9\r\nintrinsics: {a: eye.yaml, b: /b/info}\r\n"
    (tmp_path / "rig.yaml").write_bytes(text.encode(encoding))
    settings = load_settings(tmp_path / "rig.yaml", {"max_range": "7", "sensors": "a, b"})
    intrinsics = {"a": str(tmp_path / "eye.yaml"), "b": "/b/info"}
    assert settings == Settings(
        method="sphere", radius=0.25, max_range=7, sensors=["a", "b"], intrinsics=intrinsics
    )
    (tmp_path / "saved.yaml").write_text(settings_yaml(settings))
    assert load_settings(tmp_path / "saved.yaml", {}) == settings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("raduis: 0.25", "did you mean 'radius'"),
        ("radius: 250", "in metres; write 0.25 for 250 mm$"),
        ("square: 8", "write 0.008 for 8 mm, or 0.08 for 8 cm"),
        ("radius: 250 mm", "in metres, as 0.25"),
        ("radius: 0,25", "in metres, as 0.25"),
        ("frames:\n\ta: b", "line 2.*use spaces"),
        pytest.param("sensors: " + "[" * 100_000, "limit of 30 levels", id="deep"),
        pytest.param("#" * 2**21, "limit of 1 MB", id="long"),
        pytest.param(
            "0: &a0 [1, 1]\n" + "".join(f"{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)),
            "200,000 values",
            id="aliases",
        ),
        ("sensors: &a [*a]", "200,000 values"),
        ("radius: .nan", "radius is nan"),
        ("radius: yes", "cannot be true"),
        ("radius: 0.2\nradius: 0.3", "line 2.*twice"),
        ("intrinsics: eye.yaml", "NAME=FILE"),
        ("radius: !!python/object/apply:os.getpid []", "not valid YAML"),
    ],
)
def test_a_bad_rig_file_names_the_fix(tmp_path, text, words):
    (tmp_path / "rig.yaml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_settings(tmp_path / "rig.yaml", {})
