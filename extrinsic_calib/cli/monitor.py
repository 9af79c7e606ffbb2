"""The `monitor` and `check` commands."""

import argparse
from dataclasses import replace
from pathlib import Path

import cv2

from extrinsic_calib.cli.calibrate import run_with_progress, workers
from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.io.recordings.recording import whole_tree
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.monitor.check import RIGHT, answers_for, answers_text, for_check
from extrinsic_calib.monitor.history import Event, closing_words
from extrinsic_calib.monitor.monitor import Monitor
from extrinsic_calib.pipeline.detection import fault_notes, stream
from extrinsic_calib.pipeline.run import initial_poses_for
from extrinsic_calib.pipeline.solve import choose_reference
from extrinsic_calib.program import exit_status
from extrinsic_calib.report import output


def monitor(arguments: argparse.Namespace) -> int:
    """With no TF to disturb, each new pose is applied, so that the result is that at the recording's end."""
    settings = replace(
        load_settings(arguments.config, given_settings(arguments)), method="monitor", auto_apply=True
    )
    output.check_writable(Path(settings.out))
    method = method_for(settings)
    recording = open_recording(arguments.input, settings, method.detectors)
    initial = initial_poses_for(method, recording, settings)
    cv2.setNumThreads(1)
    faults: dict[str, list[str]] = {}
    stamps: list[float] = []

    def tell(event: Event) -> None:
        print(f"{event.stamp - stamps[0]:7.1f} s  {event.frame}: {event.event}. {event.message}", flush=True)

    watcher = Monitor(
        recording.sensors,
        choose_reference(method, recording.sensors, settings),
        initial,
        settings,
        tell=tell,
        tree=whole_tree(recording),
    )
    for observation in stream(method, recording, settings, faults, workers(), is_busy=True):
        stamps = stamps or [observation.stamp / SECOND]
        watcher.add(observation)
        watcher.advance()
    calibration = watcher.finish()
    calibration = replace(calibration, notes=(*recording.notes, *fault_notes(faults), *calibration.notes))
    print("", closing_words(calibration, settings), sep="\n")
    return exit_status(calibration.is_good)


def check(arguments: argparse.Namespace) -> int:
    method, settings = for_check(load_settings(arguments.config, given_settings(arguments)))
    recording = open_recording(arguments.input, settings, method.detectors)
    found, observed = run_with_progress(method, recording, settings)
    answers = answers_for(observed.initial, found, settings)
    print(answers_text(answers, found))
    return exit_status(all(word == RIGHT for word, _ in answers.values()))
