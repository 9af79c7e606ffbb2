"""Liao's Tables I and II: the first pose with and without filtering, and its refinement on vertical lines.

python benchmarks/motion_tables.py INPUT TRUTH.yaml      as from `extrinsic-calib simulate --method motion`
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

from extrinsic_calib.methods import method_for

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from extrinsic_calib.estimation.problem import State
from extrinsic_calib.estimation.timing import timeline
from extrinsic_calib.geometry.vectors import dot, norm
from extrinsic_calib.io.files.calibration import read_calibration
from extrinsic_calib.io.recordings.inputs import open_recording
from extrinsic_calib.methods.targetless.hand_eye import hand_eye, same_angles
from extrinsic_calib.methods.targetless.keyframes import choose_keyframes
from extrinsic_calib.methods.targetless.line_factor import LineFactor
from extrinsic_calib.methods.targetless.local_map import LocalMap
from extrinsic_calib.methods.targetless.sensor_data import CameraData, KeyImage
from extrinsic_calib.methods.targetless.terms import BIAS, FOCAL, OFFSET, POSE
from extrinsic_calib.model.settings import Settings
from extrinsic_calib.pipeline.detection import detect_all
from extrinsic_calib.pipeline.solve import solve

GATE, HUBER = 15.0, 3.0  # pixels; the second is the paper's M


def on_vertical_lines(lines, state, huber):
    """As in the paper, each line takes the nearest like segment, and only the translation is refined."""
    pose, seen, focal = state.poses[POSE], lines.seen(state), lines.camera.focal
    slopes, residuals = [], []
    for index in np.flatnonzero(np.abs(seen.across @ pose.rotation[2]) < 0.2):
        segments, ray = lines.segments[lines.frame[index]], seen.ray[index]
        alike = (np.abs(segments.normal @ seen.across[index]) > 0.98) & (
            norm(segments.middle - ray) < segments.half + GATE / focal
        )
        apart = np.where(alike, segments.normal @ ray * focal, np.inf)
        if abs(apart[nearest := np.abs(apart).argmin()]) < GATE:
            slopes.append(-pose.rotation @ segments.normal[nearest] * focal / seen.range[index])
            residuals.append(apart[nearest])
    slopes, residuals, shift = np.array(slopes), np.array(residuals), np.zeros(3)
    for _ in range(20):
        weighted = slopes.T * np.minimum(1, huber / (np.abs(residuals + dot(slopes, shift)) + 1e-9))
        shift = -np.linalg.solve(weighted @ slopes, weighted @ residuals)
    return replace(pose, translation=pose.translation + shift)


truth = read_calibration(Path(sys.argv[2]))
((frame, true),), settings = truth.others.items(), Settings(method="motion", reference=truth.reference)
observed = detect_all(method_for(settings), open_recording(Path(sys.argv[1]), settings), settings, 2)[0]
series, camera = observed.by_sensor(), observed.sensors[frame].camera
times = timeline(series, truth.reference).times
local_map = LocalMap(series[truth.reference], times[truth.reference], False)
sensor_data = CameraData([KeyImage(each, camera) for each in series[frame]], times[frame])
whole = solve(method_for(settings), observed, settings).sensors[frame]
keyframes = choose_keyframes(
    local_map, sensor_data.instants, whole.time_offset
)  # the paper's sensors are in step
strides = sensor_data.strides(keyframes)
lidar = local_map.trajectory.between(strides.starts + keyframes.offset, strides.ends + keyframes.offset)
alike = same_angles(lidar, strides.motions)
first = hand_eye(lidar[alike], strides.motions[alike], False).pose
state = State({POSE: first}, {OFFSET: keyframes.offset, FOCAL: 0.0, BIAS: 0.0}, np.zeros((0, 6)))
lines = LineFactor(
    keyframes, [sensor_data.images[index].segments for index in keyframes.chosen], camera, state, 0.01, 7000
)
rows = {
    "no filtering": hand_eye(lidar, strides.motions, False).pose,
    f"filtering ({alike.sum()} of {len(alike)} pairs)": first,
    "vertical lines, least squares": on_vertical_lines(lines, state, np.inf),
    "vertical lines, Huber": on_vertical_lines(lines, state, HUBER),
    "the whole method": whole.pose,
}
for name, pose in rows.items():
    shift, turn = pose.distance_to(true.pose)
    print(f"{name:32} {1000 * shift:6.1f} mm {np.degrees(turn):6.3f}°")
