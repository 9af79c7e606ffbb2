"""How often the truth lies inside the 95 % region of the board, wall and corner methods.

Range sensors are traced and detected in full; what the camera sees is made up, with 0.1 px of noise.
Every rig has its own mounting and 14 still views, and errors of focal length, range, square and
squareness drawn from their tolerances.
"""

import argparse
from dataclasses import replace

import error_bars
import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.methods.solving import solve
from extrinsic_calib.settings import Settings
from extrinsic_calib.sim import board_scenarios as boards
from extrinsic_calib.sim.board_sightings import sight_board
from extrinsic_calib.sim.corner_scenarios import Corner, corner_poses
from extrinsic_calib.sim.corner_sightings import sight_corner
from extrinsic_calib.sim.scenarios import LENS, at, near
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar, SimulatedRangeFinder

VIEWS, DEFAULTS = 14, Settings(reference="camera_optical_frame")


def sensors(rng, kind, pose, height=0.0, **options):
    mount = near(at(0.1, 0.15, height), rng) @ T_LINK_OPTICAL
    camera = SimulatedCamera(
        name="camera", pose=mount, camera=LENS, focal_error=rng.normal(0, DEFAULTS.focal_tolerance)
    )
    ranger = kind(name="ranger", pose=pose, bias=rng.normal(0, DEFAULTS.range_tolerance), **options)
    return boards.snapshots([camera, ranger])


def with_a_board(method, scenario, rng):
    square = boards.PATTERN.square * (1 + rng.normal(0, DEFAULTS.square_tolerance))
    settings = replace(DEFAULTS, method=method, board="9x6", square=square)
    return scenario, settings, sight_board(scenario, settings, rng)


def board(rng, kind, tilts=(40, 35, 35)):
    rig = sensors(rng, kind, near(at(0, 0, 1.3, rng.choice([0, 180]), 0, rng.uniform(-90, 90)), rng), 1.2)
    return with_a_board("board", boards.held_board(rig, boards.held_poses(rng, VIEWS, tilts)), rng)


def wall(rng, kind, tilts=(30, 25, 35)):
    rig = sensors(rng, kind, at(*rng.uniform(-0.3, 0.3, 3), *rng.uniform(-180, 180, 3)))
    room = boards.office(at(0, 0, 0, *rng.uniform(-2, 2, 3)))
    return with_a_board("wall", boards.carried_rig(rig, boards.aimed_poses(rng, VIEWS, tilts), room), rng)


def corner(rng, skirting):
    pose = at(0, 0, 0, rng.choice([0, 180]), 0, rng.uniform(-40, 40))
    rig, settings = (
        sensors(rng, SimulatedRangeFinder, pose, noise=0.03, columns=1081),
        replace(DEFAULTS, method="corner"),
    )
    room = Corner(rng.normal(0, DEFAULTS.angle_tolerance_deg, 3), skirting)
    scenario = boards.carried_rig(rig, corner_poses(rng, VIEWS, rig[0]), room.solids)
    return scenario, settings, sight_corner(scenario, room, settings, rng)


CONDITIONS = {
    "board, LiDAR": lambda rng: board(rng, SimulatedLidar),
    "board, range finder": lambda rng: board(rng, SimulatedRangeFinder),
    "board, range finder, within 3° of upright": lambda rng: board(rng, SimulatedRangeFinder, (3, 3, 35)),
    "wall, LiDAR": lambda rng: wall(rng, SimulatedLidar),
    "wall, range finder": lambda rng: wall(rng, SimulatedRangeFinder),
    "wall, range finder, within 3° of level": lambda rng: wall(rng, SimulatedRangeFinder, (3, 3, 35)),
    "corner": lambda rng: corner(rng, 0.0),
    "corner, 8 cm skirting boards": lambda rng: corner(rng, 0.08),
}


def trial(build, seed):
    scenario, settings, evidence = build(np.random.default_rng(seed))
    return error_bars.judged(
        solve(evidence, settings).sensors["ranger"], scenario.truth.sensors["ranger"], settings
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=40, help="for each condition")
    parser.add_argument("--only", default="", help="the conditions whose names start with this")
    arguments = parser.parse_args()
    chosen = {name: build for name, build in CONDITIONS.items() if name.startswith(arguments.only)}
    error_bars.show(
        {
            name: [trial(build, 1000 + seed) for seed in range(arguments.rigs)]
            for name, build in chosen.items()
        }
    )


if __name__ == "__main__":
    main()
