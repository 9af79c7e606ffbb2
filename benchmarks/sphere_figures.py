"""Repeats Figs. 6 to 9 of Kümmerle, Kühner and Lauer, as tables.

As in the paper: two 2000x974 cameras of focal length 1222 px and two 16-beam LiDARs, at 10 Hz; a ball at
about 0.4 m/s, 2 to 8 m away; and its sizes of each error. Filled in here: a radius of 0.25 m, the mounts, the
path, and a rendered workshop where the paper has photographs. The paper's solver is its pairwise least
squares on linearly interpolated detections, without outliers and initialised at the truth.
"""

import argparse
import os
from dataclasses import replace
from itertools import combinations

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import cv2
import numpy as np
from scipy.optimize import least_squares

from extrinsic_calib.geometry.camera import Camera
from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.geometry.vectors import cross, norm, unit
from extrinsic_calib.methods import method_for
from extrinsic_calib.methods.sphere import table as columns
from extrinsic_calib.model.measurement import SECOND, Image
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.solve import solve
from extrinsic_calib.report.table import aligned
from extrinsic_calib.sim.detection import detect
from extrinsic_calib.sim.scenarios import RADIUS, Scenario, at, ball, near, workshop
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera, SimulatedLidar
from extrinsic_calib.sim.sphere_detections import sphere_observations
from extrinsic_calib.sim.world import Room, Scene, Sphere

LENS = Camera(2000, 974, 1222.0, 1222.0, 999.5, 486.5)
SETTINGS = Settings(method="sphere", radius=RADIUS, reference="lidar0")
REALISTIC = {"blur": 0.5, "noise": 4.0}


class Glowing(Sphere):
    """A ball without shading, for the white-on-black case."""

    def normals(self, spots):
        return 0 * spots


def course(rng):
    """A random path of the ball, as a function of time."""
    a, b, c = rng.uniform(0, 2 * np.pi, 3)

    def path(t):
        x = 2.4 + 2.9 * np.sin(0.11 * t + a)
        return np.stack(
            [x, (x + 2.6) * 0.3 * np.sin(0.23 * t + b), 1.3 + 0.08 * (x + 2.6) * np.sin(0.5 * t + c)], 1
        )

    return path


def rig(rng, of_cameras=(), of_lidars=()):
    """At the back of the workshop, triggered together."""
    lidars = [
        SimulatedLidar(name=f"lidar{i}", pose=near(at(-2.7, y, 1.35), rng), columns=1800, **dict(of_lidars))
        for i, y in enumerate((0.45, -0.45))
    ]
    return lidars + [
        SimulatedCamera(
            name=f"camera{i}",
            pose=near(at(-2.6, y, 1.2), rng) @ T_LINK_OPTICAL,
            camera=LENS,
            **dict(of_cameras),
        )
        for i, y in enumerate((0.28, -0.28))
    ]


def room(rng, path):
    solids = [each for each in workshop(rng) if isinstance(each, Room) or each.pose.translation[0] > -2]
    return Scene([*solids, ball(path)])


def detector_errors(sensor, scene, places, rng):
    """In mm from the point or the ray, and for a camera in pixels. The ball is at the nth place at 10n s."""
    errors = []
    detector = method_for(SETTINGS).detectors[sensor.sensor.kind](sensor.sensor, SETTINGS)
    for index, true in enumerate(sensor.pose.inverse().apply(places)):
        measurement = sensor.capture(scene, 10.0 * index, rng)
        found = detector.detect(measurement)[:, columns.CENTRE]
        if len(found) and norm(centre := found[norm(found - true).argmin()] - true) < RADIUS:
            if isinstance(measurement, Image):
                pixels = norm(np.diff(LENS.project(np.stack([true, true + centre])), axis=0))[0]
                errors.append((1000 * norm(cross(unit(true + centre), true)), pixels))
            else:
                errors.append((1000 * norm(centre), np.nan))
    return np.array(errors)


def figures_6_and_7():
    rng = np.random.default_rng(0)
    places = course(rng)(np.linspace(0, 57, 60))
    lit = room(rng, lambda times: places[(times // 10).astype(int)])
    black, white = Room(at(2.5, 0, 1.5), (6, 4.5, 1.9), (0, 0, 0)), lit.solids[-1]
    dark = Scene([black, Glowing(white.pose, white.half, (1.4, 1.4, 1.4), path=white.path)])
    cases = {
        "(a) camera, white on black": (dark, 2, {"blur": 0.0, "noise": 0.0}),
        "(b) background and lighting": (lit, 2, {"blur": 0.0, "noise": 0.0}),
        "(c) and defocus and noise": (lit, 2, REALISTIC),
        "(d) and 0.3 % of focal length": (lit, 2, {**REALISTIC, "focal_error": 0.003}),
        "(e) LiDAR, ideal": (lit, 0, {"noise": 0.0}),
        "(f) 12.5 mm of range noise": (lit, 0, {"noise": 0.0125}),
    }
    rows = [("Figs. 6 and 7", "found of 60", "median mm", "90 % mm", "mean px")]
    for name, (scene, index, options) in cases.items():
        sensor = replace(rig(np.random.default_rng(1))[index], **options)
        mm, pixels = detector_errors(sensor, scene, places, rng).T
        figures = (*np.quantile(mm, [0.5, 0.9]), pixels.mean())
        rows.append((name, str(len(mm)), *(f"{each:.2f}".replace("nan", "-") for each in figures)))
    print(*aligned(rows, left=1), "", sep="\n", flush=True)


def synthetic(sensors, path, rng, noise=0.0):
    """Exact detections, or with the paper's noise on each axis: 5 mm for a camera and 10 mm for a LiDAR."""
    observed = sphere_observations(sensors, [path], 60, rng, excess=0.0)
    for each in observed.observations:
        is_camera = observed.sensors[each.frame].kind == "camera"
        each.table[:, columns.CENTRE] += rng.normal(
            0, noise * (0.005 if is_camera else 0.01), (len(each.table), 3)
        )
    return observed


def the_papers_solver(observed, truth, to_ray=True):
    """Poses by frame, from the paper's Eq. 2.

    Without `to_ray`, a camera's own distance to the ball counts against a LiDAR too.
    """
    tracks, frames = {}, list(truth.sensors)
    for frame, series in observed.by_sensor().items():
        rows = [
            ((each.stamp - EPOCH) / SECOND + each.table[0, 3], *each.table[0, :3])
            for each in series
            if len(each.table)
        ]
        tracks[frame] = np.array(rows)
    pairs = []
    for a, b in combinations(frames, 2):
        times, known = tracks[b][:, 0], tracks[a][:, 0]
        after = np.searchsorted(known, times).clip(1, len(known) - 1)
        close = (times >= known[0]) & (times <= known[-1]) & (known[after] - known[after - 1] < 0.35)
        between = np.stack([np.interp(times[close], known, each) for each in tracks[a].T[1:]], 1)
        pairs.append((a, b, between, tracks[b][close, 1:]))

    def poses_at(changes):
        moves = np.append(np.zeros(6), changes).reshape(-1, 6)
        return {f: truth.sensors[f].pose.moved(each) for f, each in zip(frames, moves, strict=True)}

    def residuals(changes):
        poses, parts = poses_at(changes), []
        for a, b, in_a, in_b in pairs:  # the cameras come last
            moved = (poses[b].inverse() @ poses[a]).apply(in_a)
            by_ray = to_ray and "lidar" in a and "camera" in b
            parts.append(cross(moved, unit(in_b)) if by_ray else moved - in_b)
        return np.concatenate(parts).ravel()

    return poses_at(least_squares(residuals, np.zeros(6 * len(frames) - 6), method="lm").x)


def errors_of(poses, truth):
    return [
        np.multiply(poses[f].distance_to(each.pose), (1000, 180 / np.pi)) for f, each in truth.others.items()
    ]


def medians(errors):
    return "{:.2f} mm, {:.4f}°".format(*np.median(errors, 0))


def ours(observed):
    return {
        frame: each.pose for frame, each in solve(method_for(SETTINGS), observed, SETTINGS).sensors.items()
    }


def only_the_ball(observed, sensors, path):
    """Drops the outliers, using the true path."""
    poses = {each.sensor.frame: each.pose for each in sensors}
    kept = []
    for each in observed.observations:
        true = poses[each.frame].inverse().apply(path(np.array([(each.stamp - EPOCH) / SECOND])))
        kept.append(replace(each, table=each.table[norm(each.table[:, columns.CENTRE] - true) < RADIUS]))
    return replace(observed, observations=kept)


def figures_8_and_9(rigs, rendered):
    sources = {
        "(a) noise on the positions": lambda each, rng: each,
        "(c) interpolation": lambda each, rng: replace(each, phase=rng.uniform(0, 0.1)),
        "(d) stamps up to 30 ms late, ±10": lambda each, rng: replace(
            each, lag=rng.uniform(0, 0.03), jitter=0.01
        ),
        "(e) 10 mm of range bias": lambda each, rng: (
            replace(each, bias=0.01) if "lidar" in each.name else each
        ),
        "(f) 0.3 % of focal length": lambda each, rng: (
            each if "lidar" in each.name else replace(each, focal_error=0.003)
        ),
    }
    results = {}
    for seed in range(rigs):
        for name, change in sources.items():
            rng = np.random.default_rng(seed)
            path, sensors = course(rng), [change(each, rng) for each in rig(rng)]
            observed = synthetic(sensors, path, rng, name.startswith("(a)"))
            truth, found = Scenario(Scene([]), sensors, 60).truth, results.setdefault(name, ([], [], []))
            found[0].extend(errors_of(the_papers_solver(observed, truth), truth))
            found[2].extend(errors_of(ours(observed), truth))
    found = results["(b) rendered data and the detectors"] = [], [], []
    for seed in range(rendered):
        rng = np.random.default_rng(seed)
        path, sensors = course(rng), rig(rng, {**REALISTIC, "rate": 10 / 3}, {"noise": 0.0125})
        scenario = Scenario(room(rng, path), sensors, 60)
        observed, truth = detect(scenario, SETTINGS, rng), scenario.truth
        for errors, to_ray in zip(found, (True, False), strict=False):
            errors += errors_of(
                the_papers_solver(only_the_ball(observed, sensors, path), truth, to_ray), truth
            )
        found[2].extend(errors_of(ours(observed), truth))
    rows = [("Figs. 8 and 9, medians", "the paper's, point to ray", "point to point", "this project's")]
    rows += [(name, *(medians(each) if each else "" for each in results[name])) for name in sorted(results)]
    print(*aligned(rows, left=1), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=12, help="of a minute each, with synthetic detections")
    parser.add_argument("--rendered", type=int, default=3, help="the same, with every third image rendered")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    figures_6_and_7()
    figures_8_and_9(arguments.rigs, arguments.rendered)


if __name__ == "__main__":
    main()
