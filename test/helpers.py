"""What several test files share."""

import subprocess
import sys
from dataclasses import replace

import numpy as np

from extrinsic_calib.geometry.pose import T_LINK_OPTICAL
from extrinsic_calib.methods import method_for
from extrinsic_calib.model.measurement import SECOND
from extrinsic_calib.pipeline import solve as pipeline
from extrinsic_calib.sim.scenarios import LENS, at
from extrinsic_calib.sim.sensors import EPOCH, SimulatedCamera, SimulatedLidar, SimulatedRangeFinder

COMMAND = [sys.executable, "-m", "extrinsic_calib"]
SPHERE = ["--method", "sphere", "--radius", "0.25"]
BOARD = ["--board", "9x6", "--square", "0.08"]
EYE = "camera_optical_frame"


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)


def solve(observed, settings):
    return pipeline.solve(method_for(settings), observed, settings)


def distance(found, true):
    """Between two poses, in millimetres and degrees."""
    error = found.change_to(true)
    return 1000 * np.linalg.norm(error[:3]), np.degrees(np.linalg.norm(error[3:]))


def assert_close(found, true, millimetres, degrees):
    shift, turn = distance(found, true)
    assert shift < millimetres and turn < degrees, f"off by {shift:.2f} mm, {turn:.4f} degrees"


def camera(name="camera", pose=None, **options):
    pose = (pose or at(0.1, 0.25, 1.2)) @ T_LINK_OPTICAL
    return SimulatedCamera(name=name, pose=pose, **{"camera": LENS, **options})


def lidar(name="lidar", pose=None, **options):
    return SimulatedLidar(name=name, pose=pose or at(0, 0, 1.3), **options)


def still_at(*position):
    return lambda times: np.tile(np.array(position, float), (len(times), 1))


def assert_right(calibration, truth, millimetres, degrees, clock=None):
    """Every sensor is good, close to the truth, and honest about it."""
    for frame, true in truth.others.items():
        found = calibration.sensors[frame]
        assert found.verdict == "good", (frame, found.advice)
        assert_close(found.pose, true.pose, millimetres, degrees)
        assert np.all(np.abs(found.pose.change_to(true.pose)) < 4 * found.sigmas), frame
        assert clock is None or abs(found.time_offset - true.time_offset) < clock


def chi_squared(found, true):
    """Of a result's error, by its own covariance. Chance passes 22.5 once in a thousand times."""
    error = found.pose.change_to(true)
    return error @ np.linalg.solve(found.covariance, error)


def range_finder(name="laser", pose=None, **options):
    return SimulatedRangeFinder(name=name, pose=pose or at(0, -0.1, 1.3), **options)


def without_detections(observed, frame):
    kept = [
        replace(each, table=each.table[:0]) if each.frame == frame else each for each in observed.observations
    ]
    return replace(observed, observations=kept)


def until(observed, seconds):
    return replace(
        observed, observations=[o for o in observed.observations if o.received < EPOCH + seconds * SECOND]
    )


def spliced(earlier, later, seconds):
    """One recording, and from that time on another of the same frames."""
    pairs = zip(earlier.observations, later.observations, strict=True)
    return replace(later, observations=[b if a.received > EPOCH + seconds * SECOND else a for a, b in pairs])
