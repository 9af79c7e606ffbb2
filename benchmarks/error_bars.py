"""How often the truth lies inside the reported 95 % region, and how far off a good result can be.

Every rig has its own mounting, motion and errors; rigs.py says which. With a target, the camera's detections
are made up, as are the LiDAR's of a ball; other range data is traced and detected. A row marked rendered,
and all rows of motion and refine, come from images and the real detectors. refine starts up to 30 cm and 5°
off. A result that has no pose is not counted as inside or outside. `base` holds the rigs with wheels
or an IMU.
"""

import argparse
import os
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from zlib import crc32

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import cv2
import numpy as np
from rigs import CONDITIONS
from scipy.stats import chi2

from extrinsic_calib.io.files.observations import observation_lines, read_observations
from extrinsic_calib.io.files.text import write_atomically
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.calibration import AXES
from extrinsic_calib.model.frame_tree import FrameTree, Link
from extrinsic_calib.pipeline.solve import solve
from extrinsic_calib.program import keep_freed_memory
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.moving_scenarios import off_by


def is_gross(seed):
    """Every tenth rig's errors are three times the priors."""
    return seed % 10 == 9


def solved(method, condition, seed, rendered, folder):
    """The result, the true pose and the settings."""
    rng = np.random.default_rng([crc32(condition.encode()), seed])
    rig = CONDITIONS[method][condition](rng, 3.0 if is_gross(seed) else 1.0)
    path = Path(folder, f"{rig.settings.method} {condition} {seed} {rendered}.jsonl")
    if not path.exists():
        observed = rig.made_up() if rig.made_up and not rendered else detect(rig.scenario, rig.settings, rng)
        write_atomically(path, map(str.encode, observation_lines(observed)))
    method, tree = (rig.settings.method, rig.scenario.given) if method == "base" else (method, FrameTree())
    observed, truth = replace(read_observations(path), method=method, tree=tree), rig.scenario.truth
    ((frame, true),), rng = truth.others.items(), np.random.default_rng(seed)
    if method == "refine":
        initial = off_by(true.pose, rng.uniform(0, 0.3), rng.uniform(0, 5), rng)
        observed.initial = FrameTree({frame: Link(truth.reference, frame, initial)})
    settings = replace(rig.settings, method=method, reference=truth.reference)
    return solve(method_for(settings), observed, settings).sensors[frame], true.pose, settings


def trial(job):
    """The error's quantile by its covariance, whether the verdict is good, the error over the limits, and
    whether that is beyond them and also beyond what any advice said it could reach.
    """
    found, true, settings = solved(*job)
    if found.pose is None:
        return np.nan, False, np.nan, False
    error, limits = (
        found.pose.change_to(true),
        (settings.position_limit, np.radians(settings.rotation_limit_deg)),
    )
    sizes = np.divide(found.pose.distance_to(true), limits)
    said = re.search(r"could reach (\S+) mm and (\S+)°", " ".join(found.advice))
    reach = np.array(said.groups(), float) * (1e-3, np.pi / 180) / limits if said else 0.0
    is_unwarned = np.any(sizes > np.maximum(reach, 1))
    # The simulator's TF is exact on the axes that no drive shows, so those would flatter the region.
    axes = [axis for axis, name in enumerate(AXES) if name not in found.excused]
    squared = error[axes] @ np.linalg.solve(found.covariance[np.ix_(axes, axes)], error[axes])
    return chi2.cdf(squared, len(axes)), found.verdict == "good", sizes.max(), is_unwarned


def row(name, outcomes):
    quantile, good, size, unwarned = np.array(outcomes).T
    quantile, size = quantile[np.isfinite(quantile)], size[good > 0]
    inside = f"{100 * np.mean(quantile < 0.95):.1f} %" if len(quantile) else "-"
    figures = len(outcomes), len(quantile), inside, len(size), np.sum(size > 1), int(unwarned @ good)
    return name, *map(str, figures), f"{size.max(initial=0):.2f}"


def start_worker():
    keep_freed_memory()
    cv2.setNumThreads(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(CONDITIONS), metavar="METHOD")
    parser.add_argument("--rigs", type=int, default=50, help="for each condition")
    parser.add_argument("--rendered", type=int, default=20, help="more, of each target's first condition")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--keep", metavar="DIR", help="saves the observations, and uses those that it holds")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(initializer=start_worker) as pool:

        def trials(method, condition, count, rendered):
            seeds = range(arguments.first_seed, arguments.first_seed + count)
            jobs = [(method, condition, seed, rendered, arguments.keep or scratch) for seed in seeds]
            return list(pool.map(trial, jobs))

        for method in arguments.methods:
            names = list(CONDITIONS[method])
            results = {name: trials(method, name, arguments.rigs, False) for name in names}
            results["all of these"] = [each for outcomes in results.values() for each in outcomes]
            seeds = range(arguments.first_seed, arguments.first_seed + arguments.rigs)
            results["those with 3 times the errors"] = [
                each
                for name in names
                for seed, each in zip(seeds, results[name], strict=True)
                if is_gross(seed)
            ]
            results = {name: outcomes for name, outcomes in results.items() if outcomes}
            if arguments.rendered and method not in ("motion", "refine", "base"):
                results[f"{names[0]}, rendered"] = trials(method, names[0], arguments.rendered, True)
            headings = (
                method,
                "rigs",
                "solved",
                "inside 95 %",
                "good",
                "beyond the limit",
                "unwarned",
                "worst, in limits",
            )
            print(
                *aligned([headings, *map(row, results, results.values())], left=1), "", sep="\n", flush=True
            )


if __name__ == "__main__":
    main()
