"""`extrinsic-calib combine`."""

import argparse
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from extrinsic_calib import combination
from extrinsic_calib.cli.main import given_settings
from extrinsic_calib.errors import InputError
from extrinsic_calib.io.files.calibration import CALIBRATION, calibration_file, read_calibration
from extrinsic_calib.io.files.observations import read_observations
from extrinsic_calib.io.files.rig_file import load_settings
from extrinsic_calib.model.calibration import Calibration
from extrinsic_calib.model.recorded import Recorded
from extrinsic_calib.program import exit_status
from extrinsic_calib.report import output


def combine(arguments: argparse.Namespace) -> int:
    settings = load_settings(arguments.config, given_settings(arguments))
    results, out = [(str(path), _read(path)) for path in arguments.results], Path(settings.out)
    for path in arguments.results:
        if os.path.realpath(calibration_file(path)) == os.path.realpath(out / CALIBRATION):
            raise InputError(f"--out {out} would replace one of the results; name another folder")
    output.check_writable(out)
    calibration, settings = combination.combine(results, settings)
    output.save(calibration, None, settings)
    print(output.announcement(calibration, settings))
    return exit_status(calibration.is_good)


def _read(path: Path) -> Calibration:
    """A result of the first release does not say what it was made from, but its observations do."""
    calibration, file = read_calibration(path), calibration_file(path)
    if not calibration.recorded and file.name == CALIBRATION:
        with suppress(InputError):
            observed = read_observations(file.with_name(output.OBSERVATIONS))
            return replace(calibration, recorded=(Recorded.of(observed),))
    return calibration
