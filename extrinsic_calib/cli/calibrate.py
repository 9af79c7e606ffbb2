"""The `calibrate` command."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import cv2
from tqdm import tqdm

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.io.recordings.recording import Recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.base import Method
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.run import run_method
from extrinsic_calib.program import exit_status
from extrinsic_calib.report import output

_MOST_WORKERS = 8


def calibrate(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    return exit_status(calibrate_recording(arguments.input, settings).is_good)


def calibrate_recording(inputs: Sequence[Path], settings: Settings) -> Calibration:
    method = method_for(settings)
    output.check_writable(Path(settings.out))
    recording = open_recording(inputs, settings, method.detectors)
    calibration, observed = run_with_progress(method, recording, settings)
    output.save_with_pictures(calibration, observed, settings, recording, method)
    print(output.announcement(calibration, settings))
    return calibration


def run_with_progress(
    method: Method, recording: Recording, settings: Settings
) -> tuple[Calibration, ObservationSet]:
    cv2.setNumThreads(1)
    tqdm.monitor_interval = 0  # no thread, so that workers can be forked
    title, total = f"finding the {method.target}", sum(recording.counts.values())
    with tqdm(desc=title, total=total, unit=" frames", leave=False, disable=None) as bar:

        def progress(done: int | None) -> None:
            if done is None:
                bar.set_description("solving")
            else:
                bar.update(done - bar.n)

        return run_method(method, recording, settings, workers(), progress)


def workers() -> int:
    return min(cores(), _MOST_WORKERS)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
