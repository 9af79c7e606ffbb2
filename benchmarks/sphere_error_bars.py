"""How often the truth lies inside the sphere method's reported 95 % region.

Observations are made up directly, so this tests the solver and not the detectors. Every rig has its
own mounting, motion, clock offsets, and errors of focal length and range drawn from their tolerances.
"""

import argparse

import error_bars
import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.methods.solving import solve
from extrinsic_calib.settings import Settings
from extrinsic_calib.sim.scenarios import LENS, RADIUS, Scenario, at, near, wander
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar
from extrinsic_calib.sim.sightings import sight
from extrinsic_calib.sim.world import Scene

SETTINGS = Settings(method="sphere", radius=RADIUS)
# name: seconds, frames a second, pace, real noise over claimed noise, seconds that an error lasts
CONDITIONS = {
    "moving, 15 s": (15, 10.0, 1.0, 1.0, 0.0),
    "noise 3x the claim": (15, 10.0, 1.0, 3.0, 0.0),
    "errors last 1 s": (15, 10.0, 1.0, 1.0, 1.0),
    "moving, 3 s": (3, 10.0, 1.0, 1.0, 0.0),
    "12 still views": (120, 0.1, 0.17, 1.0, 0.0),
    "7 still views, noise 3x": (70, 0.1, 0.17, 3.0, 0.0),
}


def trial(seed, seconds, rate, pace, excess, memory):
    rng, moving = np.random.default_rng(seed), rate > 1
    lidar = SimulatedLidar(
        name="lidar",
        pose=near(at(0, 0, 1.4, *rng.uniform(-180, 180, 3)), rng),
        rate=rate,
        bias=rng.normal(0, SETTINGS.range_tolerance),
    )
    camera = SimulatedCamera(
        name="camera",
        pose=near(at(0.1, 0.3, 1.2), rng) @ T_LINK_OPTICAL,
        camera=LENS,
        rate=rate,
        phase=moving * rng.uniform(0, 0.1),
        lag=rng.normal(0, 0.03),
        jitter=0.002,
        focal_error=rng.normal(0, SETTINGS.focal_tolerance),
    )
    evidence = sight([lidar, camera], [wander(rng, pace)], seconds, rng, excess, memory)
    found = solve(evidence, SETTINGS).sensors[camera.sensor.frame]
    truth = Scenario(Scene([]), [lidar, camera], seconds).truth.sensors[camera.sensor.frame]
    return error_bars.judged(found, truth, SETTINGS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=100, help="for each condition")
    rigs = parser.parse_args().rigs
    error_bars.show({name: [trial(seed, *each) for seed in range(rigs)] for name, each in CONDITIONS.items()})


if __name__ == "__main__":
    main()
