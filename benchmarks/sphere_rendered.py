"""The sphere method from rendered pixels and points to a pose, over balls and rigs that differ."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.solve import solve
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim.recorder import record
from extrinsic_calib.sim.scenarios import LENS, Scenario, at, ball, carrier, near, wander, workshop
from extrinsic_calib.sim.sensors import SimulatedCamera, SimulatedLidar
from extrinsic_calib.sim.world import Scene

FISHEYE = Camera(800, 600, 300.0, 300.0, 402.0, 297.0, "equidistant", (-0.03, 0.01, 0.0, 0.0))
CASES = {
    "white ball": {},
    "black, shiny": {"look": {"colour": (0.06, 0.06, 0.06), "gloss": 1.0}},
    "radius 0.12 m, 32 beams": {"radius": 0.12, "lidar": {"elevations_deg": tuple(np.linspace(-16, 15, 32))}},
    "radius given 20 % too large": {"nominal_radius": 0.3},
    "twice as fast, shaken": {"pace": 2.0, "shake": 0.03},
    "fisheye and Livox": {"camera": {"camera": FISHEYE}, "lidar": {"rosette": True, "noise": 0.02}},
    "focal +2 %, range +30 mm": {"camera": {"focal_error": 0.02}, "lidar": {"bias": 0.03}},
    "blurred, noisy, 30 mm ranges": {"camera": {"blur": 1.5, "noise": 10.0}, "lidar": {"noise": 0.03}},
}


def run(case, seed):
    rng, radius = np.random.default_rng(seed), case.get("radius", 0.25)
    smooth = wander(rng, case.get("pace", 1.0))

    def path(times):
        return smooth(times) + case.get("shake", 0) * np.sin(np.outer(times, [7.0, 9.0, 11.0]))

    scene = Scene([*workshop(rng), ball(path, radius, **case.get("look", {})), *carrier(path, radius)])
    mount = near(at(0.15, 0.25, 1.15), rng) @ T_LINK_OPTICAL
    camera = SimulatedCamera(name="camera", pose=mount, camera=LENS, phase=0.04, lag=0.02)
    lidar = SimulatedLidar(name="lidar", pose=near(at(0, 0, 1.3), rng), **case.get("lidar", {}))
    scenario = Scenario(scene, [lidar, replace(camera, **case.get("camera", {}))], 12.0)
    settings = Settings(method="sphere", radius=case.get("nominal_radius", radius))
    with tempfile.TemporaryDirectory() as scratch:
        record(scenario, Path(scratch, "bag"))
        observed, _ = detect_all(
            method_for(settings), open_recording(Path(scratch, "bag"), settings), settings
        )
    found = solve(method_for(settings), observed, settings).sensors[camera.sensor.frame]
    if found.pose is None:
        return found.verdict, "-", "-", "-", "0"
    error = found.pose.change_to(scenario.truth.sensors[camera.sensor.frame].pose)
    shift, turn = np.linalg.norm(error.reshape(2, 3), axis=1)
    worst = np.max(np.abs(error) / found.sigmas)
    return found.verdict, f"{1000 * shift:.1f}", f"{np.degrees(turn):.3f}", f"{worst:.1f}", str(found.views)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    rows = [(name, *run(case, 100 * seed + index)) for index, (name, case) in enumerate(CASES.items())]
    print(
        *aligned([("case", "verdict", "mm", "degrees", "worst axis, sigmas", "views"), *rows], left=2),
        sep="\n",
    )


if __name__ == "__main__":
    main()
