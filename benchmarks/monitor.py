"""The monitor on rendered drives, with the flaws of real sensors.

python benchmarks/monitor.py knocks       how soon it notices knocks of each size, and what it finds
python benchmarks/monitor.py quiet 30     false alarms, memory and time over 30 undisturbed minutes

`knocks` starts from the true pose, lens and readout. `quiet` starts as a user would, from what `motion` finds
on another street.
"""

import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.rotations import exp
from extrinsic_calib.geometry.vectors import unit
from extrinsic_calib.io.files.initial_poses import tree_of
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.observation import ObservationSet
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.monitor.monitor import Monitor
from extrinsic_calib.sim.detection import detect, stream
from extrinsic_calib.sim.flaws import with_flaws
from extrinsic_calib.sim.knocks import turned
from extrinsic_calib.sim.moving_scenarios import car_in_a_street
from extrinsic_calib.sim.sensors import EPOCH

KNOCK_AT, SEEDS = 14.0, (1, 2, 3)
EYE, SETTINGS = "camera_optical_frame", Settings(method="monitor", auto_apply=True)


def flawed_car(seed, seconds):
    return with_flaws(car_in_a_street(seed, seconds), np.random.default_rng(seed))


def watch(scenario, initial, observations):
    """After each observation: the time, the monitor, its events so far, and the seconds it has worked."""
    events, worked = [], 0.0
    with tempfile.TemporaryDirectory() as out:
        sensors = [each.sensor for each in scenario.sensors]
        monitor = Monitor(sensors, "lidar", tree_of(initial), replace(SETTINGS, out=out), tell=events.append)
        for observation in observations:
            start = time.process_time()
            monitor.add(observation)
            monitor.advance()
            worked += time.process_time() - start
            yield (observation.received - EPOCH) / 1e9, monitor, events, worked


def knock(scenario, drive, degrees, rng):
    axis = unit(rng.normal(size=3))
    true = scenario.on_tf[EYE] @ Pose(exp(np.radians(degrees) * axis))
    camera, initial = scenario.sensors[1], scenario.truth
    initial.sensors[EYE] = replace(initial.sensors[EYE], camera=camera.actual, readout=camera.readout)
    knocked = turned(drive, [EYE], lambda t: degrees * (t >= KNOCK_AT), axis)
    for _, monitor, events, _ in watch(scenario, initial, knocked.observations):
        delays = {each.event: each.stamp - EPOCH / 1e9 - KNOCK_AT for each in reversed(events)}
        if "updated" in delays:
            shift, turn = monitor.calibration.sensors[EYE].pose.distance_to(true)
            return (
                f"{delays['drift']:4.1f} s, {delays['updated']:4.1f} s, {1000 * shift:2.0f} mm "
                f"{np.degrees(turn):.2f}°"
            )
    return f"{delays['drift']:4.1f} s, no update" if "drift" in delays else "no alarm"


def knocks():
    print("For each seed: the alarm's delay, the update's, and the new pose's error")
    rng, scenarios = np.random.default_rng(0), [flawed_car(seed, KNOCK_AT + 28) for seed in SEEDS]
    drives = [ObservationSet("monitor", {}, list(stream(each, SETTINGS, rng))) for each in scenarios]
    for degrees in (0.2, 0.3, 0.5, 1.0, 3.0):
        cells = (knock(*each, degrees, rng).ljust(30) for each in zip(scenarios, drives, strict=True))
        print(f"{degrees:3.1f}°", *cells, flush=True)


def quiet(minutes):
    marks, first, before = list(np.linspace(0, 60 * minutes - 1, 7)[1:]), None, 0.0
    print("minute  alarms  cannot tell  memory  time   (the last two against the first row)")
    scenario, rng, motion = flawed_car(7, 60 * minutes), np.random.default_rng(0), Settings(method="motion")
    elsewhere = replace(car_in_a_street(8, 40), sensors=scenario.sensors)
    initial = method_for(motion).solve(detect(elsewhere, motion, rng), "lidar", motion)
    for now, _, events, worked in watch(scenario, initial, stream(scenario, SETTINGS, rng)):
        if marks and now >= marks[0]:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            first, names = first or (pages, worked), [each.event for each in events]
            counts = f"{names.count('drift'):6}  {names.count('cannot_tell'):11}"
            print(
                f"{marks.pop(0) / 60:6.0f}  {counts}  {pages / first[0]:6.2f}  "
                f"{(worked - before) / first[1]:4.2f}",
                flush=True,
            )
            before = worked
    print(*(each for each in events if each.event == "drift"), sep="\n")


if __name__ == "__main__":
    cv2.setNumThreads(1)
    quiet(float(sys.argv[2])) if sys.argv[1] == "quiet" else knocks()
