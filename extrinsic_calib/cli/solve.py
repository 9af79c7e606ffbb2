"""The `solve` command."""

import argparse
from dataclasses import asdict, replace
from pathlib import Path

from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import CALIBRATION
from extrinsic_calib.io.files.excerpts import read_excerpts
from extrinsic_calib.io.files.initial_poses import initial_poses
from extrinsic_calib.io.files.journal import JOURNAL, recorded_header
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.io.recordings.live_clocks import on_steady_clocks
from extrinsic_calib.io.recordings.observation_bag import ObservationBag
from extrinsic_calib.io.recordings.selection import select
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.body_frames import as_measured
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import solve
from extrinsic_calib.program import exit_status
from extrinsic_calib.report import output

_DETECTED = ("board", "dictionary", "tag_spacing", "circles")  # the observations hold for these


def solve_again(arguments: argparse.Namespace) -> int:
    file = _observations_file(arguments.result)
    observed, settings = _from_file(file, arguments) if file else _from_bag(arguments)
    output.check_writable(Path(settings.out))
    method = method_for(settings)
    chosen = select(observed.sensors.values(), settings, method.detectors, [])
    sensors = {sensor.frame: sensor for sensor in chosen}
    used = [each for each in observed.observations if each.frame in sensors]
    if arguments.initial or (method.needs_initial_poses and not observed.initial.links):
        observed.initial = initial_poses(settings, lambda: as_measured(observed.tree, chosen))
    calibration = solve(method, replace(observed, sensors=sensors, observations=used), settings)
    try:
        is_saved = file and file.name == output.OBSERVATIONS  # those beside a journal are of another run
        excerpts = read_excerpts(file.with_name(output.CLOSE_UPS)) if file and is_saved else []
    except InputError as error:  # the result does not rest on them
        excerpts, note = [], f"The report has no close-ups, since {error}."
        calibration = replace(calibration, notes=(*calibration.notes, note))
    output.save(calibration, observed, settings, excerpts=excerpts)
    print(output.announcement(calibration, settings))
    return exit_status(calibration.is_good)


def _observations_file(path: Path) -> Path | None:
    """Of a folder that has both a result's observations and a journal, the newer. None for a bag."""
    if path.suffix == ".jsonl":
        return path
    files = [each for name in (output.OBSERVATIONS, JOURNAL) if (each := path / name).is_file()]
    if not files and (path / CALIBRATION).is_file():
        raise InputError(
            f"{path} has no {output.OBSERVATIONS}; a result of combine or monitor cannot be solved again"
        )
    return max(files, key=lambda each: each.stat().st_mtime_ns, default=None)


def _from_file(file: Path, arguments: argparse.Namespace) -> tuple[ObservationSet, Settings]:
    """The run's own settings are in a journal's first line, or else beside the file."""
    observed, beside = read_observations(file), file.with_name(output.SETTINGS)
    recorded = recorded_header(file).get("settings")
    own = {"out": str(file.parent)}
    if arguments.config or (not recorded and beside.is_file()):
        saved = load_settings(arguments.config or beside, own)
    else:
        saved = load_settings(None, (recorded or {"method": observed.method}) | own)
    settings = load_settings(None, {**asdict(saved), **given_settings(arguments)})
    for name in _DETECTED:
        if getattr(saved, name) and getattr(saved, name) != getattr(settings, name):
            raise InputError(
                f"{file} was detected with {name} {getattr(saved, name)}; calibrate again for another"
            )
    if recorded or file.name == JOURNAL:
        print(f"Solving the unfinished run in {file}.")
        observed = on_steady_clocks(observed)
    return observed, settings


def _from_bag(arguments: argparse.Namespace) -> tuple[ObservationSet, Settings]:
    settings = load_settings(arguments.config, given_settings(arguments))
    bag = ObservationBag(arguments.result)  # first, so that a wrong path is named before a missing method
    method = method_for(settings)
    observed = bag.read(settings.method, method.columns, method.sampler() if method.sampler else None)
    return on_steady_clocks(observed), settings
