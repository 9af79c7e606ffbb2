"""Whether combined results are more accurate than their parts, and still know their error.

Each rig has a flawed camera, LiDAR and range finder. The LiDAR has several sittings with one badly printed
board, so they share every systematic error. The range finder has one sitting in a corner. For the last row,
the LiDAR is moved by 5 cm before one of three sittings.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from error_bars import is_gross, start_worker
from rigs import DEFAULTS, camera, ranger
from scipy.stats import chi2

from extrinsic_calib import api
from extrinsic_calib.methods import method_for
from extrinsic_calib.pipeline.solve import solve
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim import board_scenarios as boards
from extrinsic_calib.sim.board_detections import board_observations
from extrinsic_calib.sim.corner_detections import corner_observations
from extrinsic_calib.sim.corner_scenarios import Corner, corner_poses
from extrinsic_calib.sim.scenarios import at, near
from extrinsic_calib.sim.sensors import SimulatedLidar, SimulatedRangeFinder

SITTINGS = 4


def sittings(seed):
    """The board's results, the corner's, the moved LiDAR's, and the true poses."""
    rng, size = np.random.default_rng(seed), 3.0 if is_gross(seed) else 1.0
    eye = camera(rng, size, at(0.1, 0.15, 1.2))
    lidar = ranger(rng, size, SimulatedLidar, near(at(0, 0, 1.3, 0, 0, rng.uniform(-90, 90)), rng))
    laser = ranger(rng, size, SimulatedRangeFinder, at(0, 0, 1.2, 0, 0, rng.uniform(-40, 40)), columns=1081)
    square = boards.PATTERN.square * rng.normal(1, DEFAULTS.square_tolerance)
    truth = {each.sensor.frame: each.pose for each in (eye, lidar, replace(laser, name="laser"))}

    def solved(observed, settings):
        return replace(solve(method_for(settings), observed, settings), recorded=())  # the stamps recur

    def with_a_board(sensor):
        scenario = boards.held_board(
            boards.snapshots([eye, sensor]), boards.held_poses(rng, 14, (40, 35, 35))
        )
        settings = api.Settings(method="board", board="9x6", square=square)
        return solved(board_observations(scenario, settings, rng), settings)

    lowered = [replace(x, pose=at(0, 0, -1.2) @ x.pose) for x in (eye, replace(laser, name="laser"))]
    room, settings = (
        Corner(rng.normal(0, DEFAULTS.angle_tolerance_deg, 3), 0.0),
        api.Settings(method="corner"),
    )
    scenario = boards.carried_rig(boards.snapshots(lowered), corner_poses(rng, 14, lowered[0]), room.solids)
    corner = solved(corner_observations(scenario, room, settings, rng), settings)
    moved = replace(lidar, pose=at(0, 0.05, 0) @ lidar.pose)
    return [with_a_board(lidar) for _ in range(SITTINGS)], corner, with_a_board(moved), truth


def scored(results, reference, frame, truth):
    combined = api.combine(results, api.Settings(reference=reference))
    found = combined.sensors[frame]
    if found.pose is None:
        return np.full(5, np.nan)
    error = found.pose.change_to(truth[reference].inverse() @ truth[frame])
    inside = chi2.cdf(error @ np.linalg.solve(found.covariance, error), 6) < 0.95
    is_named = any("disagrees" in each for each in combined.notes)
    return *np.linalg.norm(error.reshape(2, 3), axis=1), inside, found.verdict == "good", is_named


def trial(made):
    board, corner, moved, truth = made
    eye, lidar, laser = truth
    return {
        **{f"{n} of the board": scored(board[:n], lidar, eye, truth) for n in (1, 2, SITTINGS)},
        "the corner alone": scored([corner], laser, eye, truth),
        "the corner, with the board's lens": scored([corner, board[0]], laser, eye, truth),
        "the range finder on the LiDAR": scored([corner, board[0]], lidar, laser, truth),
        "2 of the board, and 1 moved": scored([*board[:2], moved], lidar, eye, truth),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(initializer=start_worker) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.rigs)
        report(list(map(trial, pool.map(sittings, seeds))))


def report(trials):
    rows = [("results", "median mm", "median °", "inside 95 %", "good", "one is said to disagree")]
    for name in trials[0]:
        shift, turn, *shares = np.array([each[name] for each in trials], float).T
        errors = f"{1000 * np.nanmedian(shift):.1f}", f"{np.degrees(np.nanmedian(turn)):.3f}"
        rows.append((name, *errors, *(f"{100 * np.nanmean(each):.0f} %" for each in shares)))
    print(*aligned(rows, left=1), sep="\n")


if __name__ == "__main__":
    main()
