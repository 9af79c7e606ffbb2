from dataclasses import replace

import numpy as np
from bags import START, TICK, picture, points, rig_messages, tf, write
from helpers import run

from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.inspection.summary import inspect_recording
from extrinsic_calib.pipeline.inspection.text import inspection_text, starting_rig_file
from extrinsic_calib.sim.recorder import cloud_message, header


def test_a_clean_recording_is_described_and_gets_a_rig_file_that_is_never_written_over(tmp_path):
    write(tmp_path / "my bag", [("/tf_static", START, tf(("top", "eye_link"))), *rig_messages()])
    done = run("inspect", "my bag", cwd=tmp_path)
    assert done.returncode == 0
    for words in (
        "/eye/image_raw: camera, in the frame eye\n    30 frames at 10.0 Hz",
        "64x48, mono8",
        "f 50.0 50.0, centre 32.0 24.0",
        "300 returns, fields x:float32 y:float32 z:float32; no point times",
        "  top (sensor)\n    eye_link\n      eye (sensor)",
        "None found.",
        "refine  fits",
        "corner  no: needs a 2D range finder",
        "calibrate 'my bag' --config rig.yaml",
    ):
        assert words in done.stdout
    assert load_settings(tmp_path / "rig.yaml", {}) == Settings(method="sphere")
    (tmp_path / "rig.yaml").write_text("mine")
    assert run("inspect", "my bag", "--rig-file", "rig.yaml", cwd=tmp_path).returncode == 2
    assert "left as it is" in run("inspect", "my bag", cwd=tmp_path).stdout
    assert (tmp_path / "rig.yaml").read_text() == "mine"


def test_every_fault_is_listed_at_once(tmp_path):
    name, sweep = 'x"\nmethod: corner #', np.ones(2, [*((axis, "<f4") for axis in "xyz"), ("t", "<u4")])
    sweep["t"] = 0, TICK
    messages = [
        ("/tf", START, tf(("mast", "a"), ("mast", "c"))),
        ("/tf_static", START, tf(("p", "r"), ("q", "r"))),
    ]
    for index, time in enumerate(range(START, START + 30 * TICK, TICK)):
        damaged = replace(points(header("c", time)), point_step=4)
        messages += [
            ("/a/image_raw", time, picture(header("a", 0))),
            ("/b/points", time, cloud_message(header("base_link", time - 500 * SECOND), sweep)),
            (f"/{name}", time, points(header("base_link", time + (index > 20) * 2 * SECOND))),
            ("/c/points", time, damaged if index == 5 else points(header("c", time))),
        ][: 3 + (index % 4 != 3)]
    inspection = inspect_recording([write(tmp_path / "bag", messages)], Settings())
    problems = "\n".join(inspection.problems)
    for words in (
        "both have the frame 'base_link'",
        "/a/image_raw has no intrinsics",
        "30 stamps are zero",
        "/b/points: its clock is 500.000 s behind",
        "jump forward by 2.00 s after 2.1 s",
        "/c/points: 1 of those tried cannot be read",
        "frames are missing",
        "a and c are joined through /tf",
    ):
        assert words in problems
    text = " ".join(inspection_text(inspection).split())
    assert "'t' is nanoseconds after the stamp; points from +0 to +100 ms" in text and "two parents" in text
    (tmp_path / "rig.yaml").write_text(starting_rig_file(inspection))
    settings = load_settings(tmp_path / "rig.yaml", {})
    assert settings.method == "board" and settings.frames == {"/b/points": "b/points", f"/{name}": name}
    assert "both have" not in "".join(inspect_recording([tmp_path / "bag"], settings).problems)
