"""How `refine` does from random initial poses, on a recording whose calibration is known.

python benchmarks/refine_offsets.py INPUT KNOWN.yaml [--rate HZ] [--metres 0.1] [--degrees 2] [--starts 20]
"""

import argparse
import os
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.solve import solve
from extrinsic_calib.sim.moving_scenarios import off_by

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", type=Path)
parser.add_argument("known", type=Path)
for name, default in (("rate", None), ("metres", 0.1), ("degrees", 2.0), ("starts", 20)):
    parser.add_argument(f"--{name}", type=float, default=default)
arguments = parser.parse_args()

known = read_calibration(arguments.known)
settings = Settings(method="refine", rate=arguments.rate, reference=known.reference)
method, rng = method_for(settings), np.random.default_rng(100)
observed = detect_all(method, open_recording(arguments.input, settings), settings)[0]
for frame, true in known.others.items():
    errors, good = [], []
    for _ in range(int(arguments.starts)):
        initial = Link(known.reference, frame, off_by(true.pose, arguments.metres, arguments.degrees, rng))
        found = solve(method, replace(observed, initial=FrameTree({frame: initial})), settings).sensors[frame]
        errors.append(np.multiply(found.pose.distance_to(true.pose), (1000, 180 / np.pi)))
        good += errors[-1:] * (found.verdict == "good")
    figures = {
        "median": np.median(errors, 0),
        "worst": np.max(errors, 0),
        f"worst of the {len(good)} good": np.max([(0, 0), *good], 0),
    }
    print(frame, *(f"{name} {mm:.0f} mm {degrees:.2f}°" for name, (mm, degrees) in figures.items()), sep="; ")
