"""The `calibrate` and `solve` commands."""

import argparse
import os
from dataclasses import asdict, replace
from pathlib import Path

import cv2
from tqdm import tqdm

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.calibration import Calibration
from extrinsic_calib.io.frame_tree import FrameTree
from extrinsic_calib.io.given import check_given, given_poses
from extrinsic_calib.io.inputs import open_recording
from extrinsic_calib.io.observations import Evidence, read_evidence
from extrinsic_calib.io.recording import Recording, select
from extrinsic_calib.io.rig_file import load_settings
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.detection import detect_all
from extrinsic_calib.methods.solving import choose_reference, solve
from extrinsic_calib.program import exit_status
from extrinsic_calib.report import output
from extrinsic_calib.report.pictures import overlays
from extrinsic_calib.settings import Settings

_MOST_WORKERS = 8


def calibrate(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    return exit_status(calibrate_recording(arguments.input, settings).is_good)


def calibrate_recording(path: Path, settings: Settings) -> Calibration:
    if settings.method == "monitor":
        raise InputError("the monitor is a command of its own: extrinsic-calib monitor INPUT")
    method = method_for(settings)
    output.check_writable(Path(settings.out))
    recording, given = open_for(path, settings)
    evidence, notes = observe_recording(recording, given, settings)
    calibration = solve(evidence, settings)
    calibration = replace(calibration, notes=(*notes, *calibration.notes))
    output.save(calibration, evidence, settings, overlays(recording, evidence, calibration, method))
    print(output.announcement(calibration, settings))
    return calibration


def open_for(path: Path, settings: Settings) -> tuple[Recording, FrameTree]:
    """A recording that suits the method, and the poses that the method starts from."""
    method, given = method_for(settings), FrameTree()
    recording = open_recording(path, settings, method.detectors)
    try:
        choose_reference(recording.sensors, settings)
    except InputError as error:
        raise InputError(". ".join([str(error), *recording.notes[:1]])) from error
    if method.starts_from_given:
        given = given_poses(settings, recording.static_tree)
        check_given(given, [each.frame for each in recording.sensors], settings)
    cv2.setNumThreads(1)
    return recording, given


def observe_recording(
    recording: Recording, given: FrameTree, settings: Settings
) -> tuple[Evidence, list[str]]:
    """The evidence, and notes on what was left out of it."""
    tqdm.monitor_interval = 0  # no thread, so that workers can be forked
    title, total = f"finding the {method_for(settings).target}", sum(recording.counts.values())
    with tqdm(desc=title, total=total, unit=" frames", leave=False, disable=None) as bar:
        workers = min(_cores(), _MOST_WORKERS)
        evidence, notes = detect_all(recording, settings, workers, lambda n: bar.update(n - bar.n))
    return replace(evidence, given=given, tree=recording.static_tree()), [*recording.notes, *notes]


def solve_again(arguments: argparse.Namespace) -> int:
    folder: Path = arguments.result
    saved = load_settings(arguments.config or folder / output.SETTINGS, {"out": str(folder)})
    settings = load_settings(None, {**asdict(saved), **given_settings(arguments)})
    evidence = read_evidence(folder / output.OBSERVATIONS)
    chosen = select(
        evidence.sensors.values(), replace(settings, intrinsics={}), method_for(settings).detectors, []
    )
    sensors = {sensor.frame: sensor for sensor in chosen}
    used = [each for each in evidence.observations if each.frame in sensors]
    if arguments.initial:
        evidence.given = given_poses(settings, FrameTree)
    calibration = solve(replace(evidence, sensors=sensors, observations=used), settings)
    output.save(calibration, evidence, settings, {})
    print(output.announcement(calibration, settings))
    return exit_status(calibration.is_good)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
