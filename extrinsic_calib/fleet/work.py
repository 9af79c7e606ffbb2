"""Does one job, where its bag is."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2

from extrinsic_calib.fleet.outcome import ANSWERS, OUTCOME, Finding, Outcome
from extrinsic_calib.io.files.calibration import parse_calibration
from extrinsic_calib.io.files.digest import files_digest
from extrinsic_calib.io.files.initial_poses import tree_of
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.monitor.check import answers_for, answers_text, for_check
from extrinsic_calib.pipeline.run import run_method
from extrinsic_calib.report import output


def work(request: dict[str, Any], folder: Path) -> None:
    started, settings = time.monotonic(), load_settings(None, request["settings"])
    is_check, inputs = request["command"] == "check", [Path(each) for each in request["inputs"]]
    method, settings = for_check(settings) if is_check else (method_for(settings), settings)
    initial = tree_of(parse_calibration(request["initial"], settings.initial)) if request["initial"] else None
    cv2.setNumThreads(1)
    recording = open_recording(inputs, settings, method.detectors)
    found, observed = run_method(method, recording, settings, initial=initial)
    if is_check:
        answers = answers_for(observed.initial, found, settings)
        write_atomically(folder / ANSWERS, f"{answers_text(answers, found)}\n".encode())
    else:
        answers = {frame: (each.verdict, " ".join(each.advice)) for frame, each in found.others.items()}
        output.save_with_pictures(found, observed, settings, recording, method, folder)
    outcome = Outcome(
        inputs=files_digest(inputs),
        reference=found.reference,
        date=found.recorded[0].date,
        sensors={frame: Finding.of(found.sensors[frame], *each) for frame, each in answers.items()},
    )
    write_atomically(folder / OUTCOME, replace(outcome, seconds=time.monotonic() - started).as_json())
