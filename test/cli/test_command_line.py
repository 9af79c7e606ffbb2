"""The whole command, as a user runs it."""

import shutil
import subprocess
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from helpers import COMMAND, SPHERE, assert_close, camera, lidar, run

from extrinsic_calib.cli.main import given_settings, main, parser
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.report.comparison import compare_calibrations
from extrinsic_calib.sim.scenarios import LENS, Scenario, ball, wander, workshop
from extrinsic_calib.sim.world import Scene

EYE = "camera_optical_frame"


@pytest.fixture(scope="module")
def calibrated(workshop_bag, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    return run("calibrate", workshop_bag[0], *SPHERE, "--out", out), out


@pytest.fixture(scope="module")
def stills(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("stills"), np.random.default_rng(2)
    eye, top = camera(camera=replace(LENS, distortion=())), lidar()
    scene = Scene([*workshop(rng), ball(wander(rng), colour=(0.1, 0.1, 0.8))])
    (folder / EYE).mkdir()
    (folder / "lidar").mkdir()
    info = {
        "image_width": LENS.width,
        "image_height": LENS.height,
        "camera_matrix": {"data": [LENS.fx, 0, LENS.cx, 0, LENS.fy, LENS.cy, 0, 0, 1]},
        "distortion_coefficients": {"data": []},
    }
    (folder / EYE / "camera_info.yaml").write_text(yaml.safe_dump(info))
    for index in range(11):
        cv2.imwrite(str(folder / EYE / f"view{index}.png"), eye.capture(scene, 1.3 * index, rng).colour)
        np.savetxt(
            folder / "lidar" / f"view{index}.xyz", top.capture(scene, 1.3 * index - 0.05, rng).points, "%.4f"
        )
    return folder, Scenario(scene, [top, eye], 0).truth


def test_a_bag_is_calibrated(calibrated, workshop_bag, tmp_path):
    finished, out = calibrated
    assert (finished.returncode, finished.stderr) == (0, "")
    found, true = read_calibration(out / "calibration.yaml").sensors[EYE], workshop_bag[1].sensors[EYE]
    assert main(["solve", str(out), "--focal-tolerance", "0", "--out", str(tmp_path)]) == 0  # an exact lens
    assert_close(read_calibration(tmp_path).sensors[EYE].pose, true.pose, 4, 0.06)
    truth = replace(workshop_bag[1], rig=read_calibration(out).rig)
    assert compare_calibrations(truth, read_calibration(out)).sensors[EYE].pixels < 1
    assert np.all(np.abs(found.pose.change_to(true.pose)) < 4 * found.sigmas)
    assert found.time_offset == pytest.approx(-0.025, abs=0.002)
    assert f"{EYE}  good" in finished.stdout and f"{1000 * found.pose.translation[0]:.1f}" in finished.stdout


@pytest.mark.parametrize("command", ["calibrate bag", "solve out", "live"])
def test_the_lens_has_flags_wherever_one_is_estimated(command):
    arguments = parser().parse_args([*command.split(), "--keep-intrinsics", "--readout-tolerance", "0"])
    settings = load_settings(None, given_settings(arguments))
    assert (settings.keep_intrinsics, settings.readout_tolerance) == (True, 0)
    assert "keep_intrinsics" not in given_settings(parser().parse_args(command.split()))


@pytest.mark.parametrize("command", ["monitor", "check"])
def test_commands_that_hold_the_lens_take_only_the_readout(command, capsys):
    assert parser().parse_args([command, "bag", "--readout-tolerance", "0"]).readout_tolerance == "0"
    assert main([command, "bag", "--keep-intrinsics"]) == 2 and "unrecognized" in capsys.readouterr().err


def test_solve_can_undo_a_saved_keep_intrinsics():
    arguments = parser().parse_args(["solve", "out", "--no-keep-intrinsics"])
    assert given_settings(arguments) == {"keep_intrinsics": False}


def test_overlays_put_near_points_on_the_ball(calibrated):
    pictures = sorted((calibrated[1] / "overlays").glob("*.png"))
    assert len(pictures) == 3
    palette = cv2.applyColorMap(np.arange(256, dtype=np.uint8), cv2.COLORMAP_TURBO).reshape(-1, 3)
    shade_of = {tuple(colour): shade for shade, colour in enumerate(palette.tolist())}
    for path in pictures:
        picture = cv2.imread(str(path))
        blue, green, red = cv2.split(picture.astype(int))
        shades = np.array([[shade_of.get(tuple(pixel), 0) for pixel in row] for row in picture.tolist()])
        orange = ((red > 1.5 * green) & (green > 1.5 * blue) & (shades == 0)).astype(np.uint8)
        disc = cv2.morphologyEx(orange, cv2.MORPH_CLOSE, np.ones((9, 9)))
        disc = cv2.morphologyEx(disc, cv2.MORPH_OPEN, np.ones((21, 21)))
        on_ball = shades[(disc > 0) & (shades > 0)]
        assert len(on_ball) > 80 and np.median(on_ball) > np.quantile(shades[shades > 0], 0.75)


def test_a_solve_is_repeated_from_the_saved_observations(calibrated, tmp_path):
    out = shutil.copytree(calibrated[1], tmp_path / "copy")
    first = (out / "calibration.yaml").read_text()
    assert main(["solve", str(out), "--out", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/calibration.yaml").read_text() == first
    assert main(["solve", str(out), "--translation-limit", "0.0001"]) == 3
    assert read_calibration(out / "calibration.yaml").sensors[EYE].verdict == "weak"
    assert (out / "previous/calibration.yaml").read_text() == first


def test_a_closed_pipe_gets_no_traceback(calibrated, tmp_path):
    command = [*COMMAND, "solve", calibrated[1], "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert read_calibration(tmp_path / "calibration.yaml").is_good


def test_a_folder_of_still_views_is_calibrated_despite_a_damaged_file(stills, tmp_path):
    folder = shutil.copytree(stills[0], tmp_path / "data")
    (folder / EYE / "view3.png").write_bytes(b"not a picture")
    finished = run("calibrate", folder, *SPHERE, "--out", tmp_path / "out")
    assert finished.returncode == 0 and "view3.png" in finished.stdout
    found = read_calibration(tmp_path / "out/calibration.yaml").sensors[EYE]
    assert_close(found.pose, stills[1].sensors[EYE].pose, 12, 0.2)
    assert found.views >= 9


def test_a_diameter_given_for_the_radius_fails_with_advice(stills, tmp_path, capsys):
    assert main(["calibrate", str(stills[0]), "--method=sphere", "--radius=0.5", f"--out={tmp_path}"]) == 3
    assert read_calibration(tmp_path / "calibration.yaml").sensors[EYE].verdict == "failed"
    assert "--radius" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("{tmp}/nowhere {sphere}", "does not exist"),
        ("{tmp}/empty {sphere}", "neither a bag nor"),
        ("{tmp}/cut.mcap {sphere}", "is cut off"),
        ("{tmp}/junk.db3 {sphere}", "is not a bag"),
        ("{tmp}/old.bag {sphere}", "rosrecord's format 1"),
        ("{tmp}/small {sphere}", "its intrinsics are for 400x500"),
        ("{bag} --method sphere", "needs --radius"),
        ("{bag} --radius 0.25", "--method is required"),
        ("{bag} --method shpere", "did you mean 'sphere'"),
        ("{bag} --method sphere --radius 250", "metres"),
        ("{bag} --method sphere --radius big", "radius is 'big'"),
        ("{bag} {sphere} --reference base_link", "no sensor 'base_link'"),
        ("{bag} {sphere} --sensors lidar", "two usable sensors"),
        ("{bag} {sphere} --config {tmp}/none.yaml", "cannot read"),
        ("{bag} {sphere} --rate 10", "--rate is for folders"),
        ("{bag} {sphere} --frobnicate", "unrecognized"),
        ("{bag} {sphere} --out {tmp}/junk.db3/x", "cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_replaces_nothing(
    arguments, words, workshop_bag, stills, tmp_path, capfd
):
    for name in ("empty", "out"):
        (tmp_path / name).mkdir()
    (tmp_path / "cut.mcap").write_bytes((workshop_bag[0] / "bag.mcap").read_bytes()[:100_000])
    (tmp_path / "old.bag").write_text("#ROSRECORD V1.2\n")
    (tmp_path / "junk.db3").write_text("junk" * 100)
    info = shutil.copytree(stills[0], tmp_path / "small") / EYE / "camera_info.yaml"
    info.write_text(info.read_text().replace("image_width: 800", "image_width: 400"))
    (tmp_path / "out/calibration.yaml").write_text("earlier")
    given = arguments.format(tmp=tmp_path, bag=workshop_bag[0], sphere=" ".join(SPHERE)).split()
    assert main(["calibrate", "--out", str(tmp_path / "out"), *given]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("extrinsic-calib: error: ") and words in line
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_simulate_writes_the_truth_and_never_overwrites(tmp_path, capsys):
    assert main(["simulate", str(tmp_path), "--seconds", "1"]) == 0
    assert read_calibration(tmp_path / "truth.yaml").sensors[EYE].time_offset == -0.025
    assert main(["simulate", str(tmp_path), "--seconds", "1"]) == 2
    assert "exists already" in capsys.readouterr().err
