"""`extrinsic-calib compare`."""

import argparse

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.program import exit_status
from extrinsic_calib.report.comparison import compare_calibrations, comparison_text


def compare(arguments: argparse.Namespace) -> int:
    comparison = compare_calibrations(read_calibration(arguments.first), read_calibration(arguments.second))
    print(comparison_text(comparison))
    return exit_status(comparison.agree)
