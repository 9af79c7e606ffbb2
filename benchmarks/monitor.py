"""The monitor on rendered drives.

python benchmarks/monitor.py knocks       how soon it notices knocks of each size, and what it finds
python benchmarks/monitor.py quiet 30     false alarms, memory and time over 30 undisturbed minutes
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import cv2
import numpy as np

from extrinsic_calib.geometry.pose import Pose
from extrinsic_calib.geometry.vectors import norm
from extrinsic_calib.monitor.monitor import Monitor
from extrinsic_calib.settings import Settings
from extrinsic_calib.sim.detecting import stream
from extrinsic_calib.sim.moving_scenarios import car_in_a_street, off_by
from extrinsic_calib.sim.sensors import EPOCH

KNOCK_AT, SEEDS = 14.0, (1, 2, 3)


def watch(scenario):
    """After each observation: the time, the monitor, its events so far, and the seconds it has worked."""
    events, worked = [], 0.0
    with tempfile.TemporaryDirectory() as out:
        settings = Settings(method="monitor", out=out, auto_apply=True)
        sensors = [each.sensor for each in scenario.sensors]
        monitor = Monitor(sensors, "lidar", scenario.given, settings, tell=events.append)
        for observation in stream(scenario, settings, np.random.default_rng(0)):
            start = time.process_time()
            monitor.add(observation)
            monitor.advance()
            worked += time.process_time() - start
            yield (observation.received - EPOCH) / 1e9, monitor, events, worked


def knock(degrees, seed):
    scenario = car_in_a_street(seed, KNOCK_AT + 26)
    camera, change = (
        scenario.sensors[1],
        Pose().change_to(off_by(Pose(), 0, degrees, np.random.default_rng(seed))),
    )
    camera.slip = lambda t: change * (t >= KNOCK_AT)
    for _, monitor, events, _ in watch(scenario):
        delays = {each.event: each.stamp - EPOCH / 1e9 - KNOCK_AT for each in reversed(events)}
        if "updated" in delays:
            error = monitor.calibration.sensors[camera.sensor.frame].pose.change_to(camera.pose_at(99))
            return (
                f"{delays['drift']:4.1f} s, {delays['updated']:4.1f} s, {1000 * norm(error[:3]):2.0f} mm "
                f"{np.degrees(norm(error[3:])):.2f}°"
            )
    return f"{delays['drift']:4.1f} s, no update" if "drift" in delays else "no alarm"


def knocks():
    print("For each seed: the alarm's delay, the update's, and the new pose's error")
    for degrees in (0.2, 0.3, 0.5, 1.0, 3.0):
        print(f"{degrees:3.1f}°", *(knock(degrees, seed).ljust(30) for seed in SEEDS), flush=True)


def quiet(minutes):
    marks, first, before = list(np.linspace(0, 60 * minutes - 1, 7)[1:]), None, 0.0
    print("minute  alarms  cannot tell  memory  time   (the last two against the first row)")
    for now, _, events, worked in watch(car_in_a_street(7, 60 * minutes)):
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
