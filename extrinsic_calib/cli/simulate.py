"""The `simulate` and `demo` commands."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from tqdm import tqdm

from extrinsic_calib.cli.calibrate import calibrate_recording
from extrinsic_calib.errors import InputError, suggestion
from extrinsic_calib.io.files.calibration import calibration_yaml
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.program import GOOD, exit_status, load
from extrinsic_calib.report.output import check_writable
from extrinsic_calib.sim.examples import EXAMPLES
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import RADIUS, Scenario, ball_in_a_workshop


def simulate(arguments: argparse.Namespace) -> int:
    if arguments.method not in EXAMPLES:
        raise InputError(f"unknown method '{arguments.method}'; {suggestion(arguments.method, EXAMPLES)}")
    build, usual, flags = EXAMPLES[arguments.method]
    seconds = usual if arguments.seconds is None else arguments.seconds
    if not 1 <= seconds <= 3600 or arguments.seed < 0:
        raise InputError("--seconds must be between 1 and 3600, and --seed cannot be negative")
    scenario, folder = build(arguments.seed, seconds), arguments.folder
    record_with_progress(scenario, folder / "bag")
    write_atomically(folder / "truth.yaml", calibration_yaml(scenario.truth).encode())
    method = "motion" if arguments.method == "base" else arguments.method
    print(f"Now try: extrinsic-calib calibrate {folder / 'bag'} --method {method} {flags}".strip())
    return GOOD


def demo(arguments: argparse.Namespace) -> int:
    check_writable(Path(arguments.out))
    scenario = ball_in_a_workshop()
    print(f"Simulating {scenario.seconds:g} s of a ball carried before a camera and an upside-down LiDAR.\n")
    with tempfile.TemporaryDirectory() as scratch:
        record_with_progress(scenario, Path(scratch, "bag"))
        settings = Settings(method="sphere", radius=RADIUS, out=arguments.out)
        bag = Path(scratch, "bag")
        calibration = (
            load("ros.demo:calibrate_live")(bag, settings)
            if arguments.live
            else calibrate_recording([bag], settings)
        )
    print_errors(calibration, scenario.truth)
    return exit_status(calibration.is_good)


def record_with_progress(scenario: Scenario, path: Path) -> None:
    frames = sum(len(sensor.times(scenario.seconds)) for sensor in scenario.sensors)
    with tqdm(desc="simulating", total=frames, unit=" frames", leave=False, disable=None) as bar:
        record(scenario, path, tick=bar.update)


def print_errors(calibration: Calibration, truth: Calibration) -> None:
    print("\nError against the simulator's truth:")
    for frame, found in calibration.others.items():
        true = truth.sensors[frame]
        if found.pose is not None and true.pose is not None:
            shift, turn = found.pose.distance_to(true.pose)
            print(
                f"  {frame}: {1000 * shift:.1f} mm, {np.degrees(turn):.3f}°, "
                f"clock {1000 * abs(found.time_offset - true.time_offset):.1f} ms"
            )
